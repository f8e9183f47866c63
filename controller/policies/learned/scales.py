"""The learned policy's normalisation scales for data, price and power, measured from its own replays.

Every constant of the policy is a pure number of these, which is why it needs no tuning.
"""

import math
from typing import Annotated, NamedTuple

import fadecast.controller.policies.learned.constants as c
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.model.reach import Reach
from fadecast.controller.model.slot import Problem
from fadecast.controller.network.tables import kept, scratch
from fadecast.controller.policies.guesses import depth, guess_power, guess_power_price, served_sinks, source_price
from fadecast.controller.policies.utility import best_power, marginal_utility


class Prices(NamedTuple):
    flow: Annotated[Floats, kept("commodities", "nodes", new="inherit")]  # nu
    power: Annotated[Floats, kept("nodes", new="inherit")]  # mu


class Scales(NamedTuple):
    """A *burst* is the size of the transmission that carries a typical bit: the mean square rate over the mean."""

    rate: Annotated[Floats, kept("sessions")]  # admitted
    sent: Annotated[Floats, kept("sessions", 2)]  # the mean and the mean square of what is sent
    sent_by: Annotated[Floats, kept("nodes", 2, new="inherit")]
    flow: Annotated[Floats, kept("commodities", "nodes")]  # passed on by each node
    burst: Annotated[Floats, scratch("sessions")]
    price: Annotated[Floats, scratch("sessions")]  # a sink's share of the session's price, or 0 if it is idle
    hop_price: Annotated[Floats, scratch("sessions")]  # the price scale: that, over the root of the path's hops
    power: Annotated[Floats, scratch("nodes")]
    power_price: Annotated[Floats, scratch("nodes")]


@kernel
def update_scales(scales: Scales, learnt: Prices, problem: Problem, reach: Reach) -> bool:
    """Bring the scales up to date. Return whether any session has something to send."""
    graph, worth = problem.graph, 0.0
    for m in range(len(graph.source)):
        sinks, rate = served_sinks(graph, reach, m), scales.rate[m]
        scales.price[m] = scales.hop_price[m] = 0.0
        if sinks and rate > 0:
            price = max(source_price(graph, reach, learnt.flow, m), marginal_utility(problem.objective, m, rate))
            scales.burst[m] = max(scales.sent[m, 1] / scales.sent[m, 0], 1e-100)
            scales.price[m] = price / sinks
            scales.hop_price[m] = price / sinks / math.sqrt(depth(graph, reach, m))
            worth += price * rate
    if worth == 0:
        return False
    for i in range(len(scales.power)):
        scales.power_price[i] = guess_power_price(problem, i, worth)
        scales.power[i] = (
            allowed_power(problem, i, learnt.power[i]) + guess_power(problem, i, worth) / c.POWER_OVER_FLOOR
        )
    return True


@kernel
def allowed_power(problem: Problem, i: int, price: float) -> float:
    """(19e), for a price that is kept at or above any linear cost."""
    objective = problem.objective
    return best_power(objective, i, price) if objective.quadratic_cost[i] > 0 else objective.power_max[i]


@kernel
def forget(scales: Scales, share: float) -> None:
    """Make room in the means for `share` of new observations. What has long been idle keeps its last burst."""
    for m in range(len(scales.rate)):
        if scales.price[m] > 0:
            scales.rate[m] = max(scales.rate[m] * (1 - share), c.LEAST_RATE * scales.burst[m])
            scales.sent[m, 0] = max(scales.sent[m, 0] * (1 - share), scales.rate[m] / c.RATE_OVER_LEAST_SENT)
            scales.sent[m, 1] = scales.sent[m, 0] * scales.burst[m]
    for i in range(len(scales.sent_by)):
        if scales.sent_by[i, 0] > 1e-100:
            scales.sent_by[i, 0] *= 1 - share
            scales.sent_by[i, 1] *= 1 - share
    for k in range(len(scales.flow)):
        for i in range(len(scales.sent_by)):
            scales.flow[k, i] *= (1 - share) * (scales.flow[k, i] > 1e-100)  # Subnormal numbers are slow.


@kernel
def note_burst(scales: Scales, i: int, m: int, rate: float, share: float) -> None:
    """Add one transmission to the means of its session and of its sender."""
    scales.sent[m, 0] += share * rate
    scales.sent[m, 1] += share * rate * rate
    scales.sent_by[i, 0] += share * rate
    scales.sent_by[i, 1] += share * rate * rate


@kernel
def burst_of(scales: Scales, i: int, m: int) -> float:
    """Node i's own burst, or the session's while the node has none."""
    sent, squares = scales.sent_by[i, 0], scales.sent_by[i, 1]
    return float(squares / sent if squares > 0 else scales.burst[m])
