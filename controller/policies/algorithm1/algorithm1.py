"""Algorithm 1 of Rajawat, Gatsis and Giannakis (2011): the asynchronous subgradient method.

`iterate_ahead` and `iterate_on_gains` are the listing, and the functions after them are its equations. Steps and boxes
are data here, one for each multiplier and variable: `printed` fills them as the paper does, and `tuning` from the
stream. Two misprints are put right: the index sets of (22a) are swapped, and line 4 follows (29), not (31).

Which hyperarcs (i, J) and cuts (i, K) the tables hold is data too. Only the four `Sums` know: `subset_sums` takes them
over all subsets, and `working_set` over those that matter just now.
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel, unsigned
from fadecast.controller.model.channel import Channel
from fadecast.controller.model.reach import Reach, leads_to_sink
from fadecast.controller.model.schedule import Schedule, spent
from fadecast.controller.model.slot import Problem
from fadecast.controller.network.hypergraph import Graph, Objective
from fadecast.controller.network.tables import kept, scratch
from fadecast.controller.physical.layer import Layer
from fadecast.controller.policies.utility import DEAREST, best_power, best_rate


class Multipliers(NamedTuple):
    """The paper's zeta, or anything with one value for each of its entries."""

    flow: Annotated[Floats, kept("commodities", "nodes", new="inherit")]  # nu, for (14b)
    cut: Annotated[Floats, kept("commodities", "cuts", new="pool")]  # eta, for (14c)
    link: Annotated[Floats, kept("receiver_sets", new="inherit")]  # xi, for (14d)
    capacity: Annotated[Floats, kept("receiver_sets", new="inherit")]  # lambda, for (14e)
    power: Annotated[Floats, kept("nodes", new="inherit")]  # mu, for (14f)


class Variables(NamedTuple):
    """The paper's y, or anything with one value for each of its entries."""

    rate: Annotated[Floats, kept("sessions")]  # a
    virtual: Annotated[Floats, kept("commodities", "arcs")]  # x
    broadcast: Annotated[Floats, kept("sessions", "receiver_sets")]  # z
    capacity: Annotated[Floats, kept("receiver_sets")]  # c
    power: Annotated[Floats, kept("nodes")]  # p


class Usage(NamedTuple):
    """What the radio gave and took."""

    capacity: Annotated[Floats, kept("receiver_sets")]  # C
    power: Annotated[Floats, kept("nodes")]  # P


class RadioPrices(NamedTuple):
    capacity: Annotated[Floats, kept("receiver_sets", new="inherit")]  # lambda
    power: Annotated[Floats, kept("nodes", new="inherit")]  # mu


class Sums(NamedTuple):
    """The sums over receiver sets in (19b), (19c) and (22b). Each fills its last argument."""

    worth: Callable[[int, Flags, Floats, Floats], None]  # (m, served, eta): over m's sinks and the K that meet each J
    toll: Callable[[int, Floats, Floats], None]  # (k, eta[k]): over the K that contain each j
    virtual: Callable[[int, Floats, Floats], None]  # (k, x[k]): over the j in each K
    broadcast: Callable[[int, Floats, Floats], None]  # (m, z[m]): over the J that meet each K, in m's sinks' rows


class Algorithm1(NamedTuple):
    prices: Multipliers
    steps: Multipliers
    subgradient: Multipliers  # the subgradient (22)
    iterates: Variables
    boxes: Variables  # the upper bounds of (13)
    frozen: RadioPrices  # as they stood when the window began
    gathered: Usage  # so far in this window
    averages: Usage  # (29), of the last whole window
    window: Annotated[Ints, kept(2)]  # S, and the slots of it that have passed
    by_receiver_set: Annotated[Floats, scratch("receiver_sets")]
    by_cut: Annotated[Floats, scratch("cuts")]
    by_arc: Annotated[Floats, scratch("arcs")]


@kernel
def iterate_ahead(state: Algorithm1, sums: Sums, problem: Problem, reach: Reach, layer: Layer) -> None:
    """Lines 3, 5 and 9 of one pass of the loop. They need nothing of the slot's gains."""
    if state.window[1] == 0:
        _freeze(state.prices, state.frozen, layer.hyperarcs.price)
    solve_upper_layers(state, sums, problem, reach)  # Line 3
    update_upper_prices(state, sums, problem.graph, reach)  # Line 5
    update_radio_prices(state)  # Line 9, with the averages of the window before


@kernel
def iterate_on_gains(state: Algorithm1, channel: Channel, layer: Layer) -> None:
    """Lines 4 and 6 to 8 of the same pass."""
    window = state.window
    layer.allocate(channel, state.frozen.power, False)  # Line 4: (19f)
    gather(state.gathered, layer.schedule)
    window[1] += 1
    if window[1] >= window[0]:  # Lines 6 to 8, ready for the first slot of the next window
        average(state.gathered, window[1], state.averages)
        window[1] = 0


@kernel
def solve_upper_layers(state: Algorithm1, sums: Sums, problem: Problem, reach: Reach) -> None:
    _choose_rates(state, problem.graph, problem.objective, reach)
    _choose_broadcast_flows(state, sums, problem.graph, reach)
    _choose_virtual_flows(state, sums, problem.graph, reach)
    _choose_capacities(state)
    _choose_powers(state, problem.objective)


@kernel
def _choose_rates(state: Algorithm1, graph: Graph, objective: Objective, reach: Reach) -> None:
    """(19a): maximise U(a) - a * (the sum over sinks of nu at the source)."""
    for m in range(len(graph.source)):
        price, served = 0.0, False
        for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
            if reach.served[k]:
                price, served = price + state.prices.flow[k, graph.source[m]], True
        state.iterates.rate[m] = best_rate(objective, m, price, state.boxes.rate[m]) if served else 0.0


@kernel
def _choose_broadcast_flows(state: Algorithm1, sums: Sums, graph: Graph, reach: Reach) -> None:
    """(19b): z is at its box where the eta of the cuts that J meets add up to more than xi."""
    worth = state.by_receiver_set
    for m in range(len(graph.source)):
        sums.worth(m, reach.served, state.prices.cut, worth)
        for h in range(len(worth)):
            state.iterates.broadcast[m, h] = state.boxes.broadcast[m, h] * (worth[h] > state.prices.link[h])


@kernel
def _choose_virtual_flows(state: Algorithm1, sums: Sums, graph: Graph, reach: Reach) -> None:
    """(19c): x is at its box where nu falls along the arc by more than the eta of the cuts that it crosses."""
    for k in range(len(graph.sink)):
        price, toll, flow = state.prices.flow[k], state.by_arc, state.iterates.virtual[k]
        sums.toll(k, state.prices.cut[k], toll)
        for arc in range(len(toll)):
            fall = price[unsigned(graph.tail[arc])] - price[unsigned(graph.head[arc])]
            flow[arc] = state.boxes.virtual[k, arc] * (fall > toll[arc])
        for arc in range(len(toll)):
            if flow[arc] > 0 and not (reach.served[k] and leads_to_sink(reach, graph, k, arc)):
                flow[arc] = 0.0


@kernel
def _choose_capacities(state: Algorithm1) -> None:
    """(19d): c is at its box where xi is more than lambda."""
    for h in range(len(state.iterates.capacity)):
        state.iterates.capacity[h] = state.boxes.capacity[h] * (state.prices.link[h] > state.prices.capacity[h])


@kernel
def _choose_powers(state: Algorithm1, objective: Objective) -> None:
    """(19e): maximise mu * p - V(p)."""
    for i in range(len(state.iterates.power)):
        state.iterates.power[i] = min(best_power(objective, i, state.prices.power[i]), state.boxes.power[i])


@kernel
def update_upper_prices(state: Algorithm1, sums: Sums, graph: Graph, reach: Reach) -> None:
    """(21a) to (21c). The multipliers of a sink that is left out stand still."""
    y, prices, steps, subgradient = state.iterates, state.prices, state.steps, state.subgradient
    for h in range(len(subgradient.link)):
        subgradient.link[h] = -y.capacity[h]
    for m in range(len(graph.source)):
        for h in range(len(subgradient.link)):
            subgradient.link[h] += y.broadcast[m, h]  # (22c)
        sums.broadcast(m, y.broadcast[m], subgradient.cut)
        for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
            if reach.served[k]:
                _flow_subgradient(graph, k, y.rate[m], y.virtual[k], subgradient.flow[k])
                _cut_subgradient(state, sums, k)
                _ascend(prices.flow[k], steps.flow[k], subgradient.flow[k])
                _ascend(prices.cut[k], steps.cut[k], subgradient.cut[k])
    _ascend(prices.link, steps.link, subgradient.link)


@kernel
def _flow_subgradient(graph: Graph, k: int, rate: float, virtual: Floats, subgradient: Floats) -> None:
    """(22a): the source's rate, plus inflow, less outflow. The sink has no constraint, so its nu stays 0."""
    for i in range(len(subgradient)):
        subgradient[i] = 0.0
    subgradient[graph.source[graph.session[k]]] = rate
    for arc in range(len(virtual)):
        if virtual[arc] > 0:
            subgradient[graph.head[arc]] += virtual[arc]
            subgradient[graph.tail[arc]] -= virtual[arc]
    subgradient[graph.sink[k]] = 0.0


@kernel
def _cut_subgradient(state: Algorithm1, sums: Sums, k: int) -> None:
    """(22b): the virtual flow into K, less the broadcast flow that meets K, which the subgradient holds so far."""
    subgradient, virtual = state.subgradient.cut[k], state.by_cut
    sums.virtual(k, state.iterates.virtual[k], virtual)
    for n in range(len(subgradient)):
        subgradient[n] = virtual[n] - subgradient[n]


@kernel
def update_radio_prices(state: Algorithm1) -> None:
    """(21d) and (21e), with the averages (29) for the expectations in (22d) and (22e)."""
    y, subgradient = state.iterates, state.subgradient
    for h in range(len(subgradient.capacity)):
        subgradient.capacity[h] = y.capacity[h] - state.averages.capacity[h]
    for i in range(len(subgradient.power)):
        subgradient.power[i] = state.averages.power[i] - y.power[i]
    _ascend(state.prices.capacity, state.steps.capacity, subgradient.capacity)
    _ascend(state.prices.power, state.steps.power, subgradient.power)


@kernel
def _ascend(price: Floats, step: Floats, subgradient: Floats) -> None:
    """(18b): a step along the subgradient, projected onto the prices of at least 0."""
    for n in range(len(price)):
        price[n] = min(max(price[n] + step[n] * subgradient[n], 0.0), DEAREST)


@kernel
def _freeze(prices: Multipliers, frozen: RadioPrices, offered: Floats) -> None:
    for h in range(len(frozen.capacity)):
        frozen.capacity[h] = offered[h] = prices.capacity[h]
    for i in range(len(frozen.power)):
        frozen.power[i] = prices.power[i]


@kernel
def gather(sums: Usage, schedule: Schedule) -> None:
    """One term of the sums in (29)."""
    for n in range(schedule.size[0]):
        sums.capacity[schedule.hyperarc[n]] += schedule.goodput[n]
        sums.power[schedule.sender[n]] += spent(schedule, n)


@kernel
def average(sums: Usage, slots: int, means: Usage) -> None:
    """(29), which leaves the sums at zero for the next window."""
    for h in range(len(sums.capacity)):
        means.capacity[h], sums.capacity[h] = sums.capacity[h] / slots, 0.0
    for i in range(len(sums.power)):
        means.power[i], sums.power[i] = sums.power[i] / slots, 0.0
