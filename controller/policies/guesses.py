"""First guesses at the size of things, from the network's shape and one slot's gains, in whatever units they come.

They need only be right to a factor of ten or so: both policies correct them in proportion, and fast at first.
"""

import math

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.model.reach import FAR, Reach
from fadecast.controller.model.slot import Problem
from fadecast.controller.network.hypergraph import Graph
from fadecast.controller.policies.utility import marginal_utility

_DUTY = 0.25
"""The share of slots in which a node is guessed to transmit."""
_REUSE_HOPS = 4
"""Hops this far apart can send at once."""
_NODES_A_SINK = 8
_HIGHEST_SNR = 1e9
_SWEEPS = 30
"""Of the Gauss-Seidel iteration for the first nu."""


@kernel
def served_sinks(graph: Graph, reach: Reach, m: int) -> int:
    count = 0
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        count += reach.served[k]
    return count


@kernel
def source_price(graph: Graph, reach: Reach, flow_price: Floats, m: int) -> float:
    """What it costs to admit a unit of the session: nu at its source, summed over its served sinks."""
    price = 0.0
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        if reach.served[k]:
            price += flow_price[k, graph.source[m]]
    return price


@kernel
def depth(graph: Graph, reach: Reach, m: int) -> int:
    """Hops to the session's farthest served sink."""
    most = 0
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        if reach.served[k]:
            most = max(most, reach.hops[k, graph.source[m]])
    return most


@kernel
def _busy_nodes(problem: Problem) -> int:
    """In a large network with few sinks, most nodes send nothing."""
    return min(len(problem.objective.power_max), _NODES_A_SINK * (len(problem.graph.sink) + 1))


@kernel
def guess_power(problem: Problem, i: int, worth: float) -> float:
    """The average power at which node i spends its share of `worth`, the sum over sessions of a * U'(a)."""
    objective = problem.objective
    share, power = worth / _busy_nodes(problem) / 2, objective.power_max[i]
    if objective.quadratic_cost[i] > 0:
        power = min(power, math.sqrt(share / (2 * objective.quadratic_cost[i])))
    if objective.linear_cost[i] > 0:
        power = min(power, share / objective.linear_cost[i])
    return float(max(power, 1e-100))


@kernel
def guess_power_price(problem: Problem, i: int, worth: float) -> float:
    return worth / _busy_nodes(problem) / 2 / guess_power(problem, i, worth)


@kernel
def guess_burst(problem: Problem, reach: Reach, gains: Floats) -> float:
    """The rate of a typical transmission in this slot, or 0 if no link is heard.

    It is Shannon's rate on as many tones as the radio uses at once, up to its fastest mode.
    """
    graph, band, worth = problem.graph, problem.band, 0.0
    for m in range(len(graph.source)):
        worth += problem.objective.weight[m]
    total, heard = 0.0, 0
    for arc in range(len(reach.silence)):
        if reach.silence[arc] == 0:
            power, rate = guess_power(problem, graph.tail[arc], worth) / _DUTY / band.tones_at_once, 0.0
            for f in range(len(band.mask)):
                snr = min(gains[arc, f] * min(power, band.mask[f]) / band.noise[graph.head[arc]], _HIGHEST_SNR)
                rate += min(math.log1p(snr) / math.log(2), band.top_rate)
            if rate > 1e-30:
                total, heard = total + rate * band.tones_at_once / len(band.mask), heard + 1
    return total / heard if heard else 0.0


@kernel
def guess_rate(problem: Problem, reach: Reach, m: int, burst: float) -> float:
    """Sessions take turns on the air, and each needs a turn for each hop until its hops stop interfering."""
    turns = 0
    for other in range(len(problem.graph.source)):
        turns += min(depth(problem.graph, reach, other), _REUSE_HOPS)
    return float(min(burst / max(turns, 1), problem.objective.rate_max[m]))


@kernel
def guess_flow_prices(problem: Problem, reach: Reach, k: int, rate: float, prices: Floats) -> None:
    """Write nu. It falls from the sink's share of U'(rate) at the source, like voltage in a network of resistors.

    Convex power costs spread a flow over many paths in much the same way.
    """
    graph, hops = problem.graph, reach.hops[k]
    m, total = graph.session[k], 0
    source = graph.source[m]
    for other in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        if reach.served[other]:
            total += reach.hops[other, source]
    fall = marginal_utility(problem.objective, m, rate) / total
    for i in range(len(prices)):
        prices[i] = fall * min(hops[i], hops[source])
    for _ in range(_SWEEPS):
        for i in range(len(prices)):
            if i != source and 0 < hops[i] < FAR:
                around = 0.0
                for arc in range(graph.first_arc[i], graph.first_arc[i + 1]):
                    around += prices[graph.head[arc]]
                prices[i] = around / (graph.first_arc[i + 1] - graph.first_arc[i])
