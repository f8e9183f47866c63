"""Algorithm 1 with its steps, boxes and starting prices taken from the stream."""

import math
from typing import Annotated, NamedTuple

from controller.arrays import Flags, Floats, Ints
from controller.compiled import kernel
from controller.network.hypergraph import Hypergraph
from controller.network.tables import kept, scratch
from controller.physical.layer import Layer
from controller.policies.algorithm1 import Algorithm1, Multipliers, Variables, iterate, price_broadcasts
from controller.policies.link_layer import spend_credit
from controller.policies.policy import Problem, decide, potential
from controller.policies.reach import Reach, leads_to_sink
from controller.policies.scales import (
    guess_burst,
    guess_flow_prices,
    guess_power,
    guess_power_price,
    guess_rate,
    served_sinks,
)
from controller.policies.utility import marginal_utility

PERIOD = 16
KNOBS = [3e-3, 10.0, 3.0, 0.1, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 0.1, 0.1, 0.1, 0.1, 0.1, 0.2] + [1.0] * 8


class Tuned(NamedTuple):
    core: Algorithm1
    credit: Annotated[Floats, kept("sessions", "masks")]
    size: Multipliers
    spread: Multipliers
    squares: Multipliers
    use: Variables
    sums: Variables
    started: Annotated[Flags, kept("commodities")]
    clock: Annotated[Ints, kept(2)]
    burst: Annotated[Floats, kept(1)]
    price: Annotated[Floats, kept("sessions")]
    knobs: Annotated[Floats, scratch(24)]


def configure(policy: Tuned, network: Hypergraph, window: int | None) -> None:
    policy.core.window[0] = window or 1
    policy.knobs[:] = KNOBS
    policy.core.boxes.capacity[~network.graph.is_hyperarc] = 0


@kernel
def _start(policy: Tuned, problem: Problem, reach: Reach, gains: Floats) -> bool:
    graph, core, fresh = problem.graph, policy.core, False
    first = policy.burst[0] == 0
    for k in range(len(graph.sink)):
        if policy.started[k] or not reach.served[k]:
            continue
        if policy.burst[0] == 0:
            policy.burst[0] = guess_burst(problem, reach, gains)
            if policy.burst[0] == 0:
                return False
        m = graph.session[k]
        if policy.use.rate[m] == 0:
            policy.use.rate[m] = guess_rate(problem, reach, m, policy.burst[0])
            policy.price[m] = marginal_utility(problem.objective, m, policy.use.rate[m])
        fall = guess_flow_prices(problem, reach, k, policy.use.rate[m], core.prices.flow[k])
        for i in range(len(graph.first_arc) - 1):
            nearer = 0
            for arc in range(graph.first_arc[i], graph.first_arc[i + 1]):
                if leads_to_sink(reach, graph, k, arc) and reach.hops[k, graph.head[arc]] < reach.hops[k, i]:
                    nearer |= 1 << (arc - graph.first_arc[i])
            if nearer:
                core.prices.cut[k, graph.first_mask[i] + nearer] = fall
        policy.started[k] = fresh = True
    if fresh:
        worth = 0.0
        for m in range(len(graph.source)):
            worth += policy.price[m] * policy.use.rate[m]
            price_broadcasts(core.prices.cut, graph, reach, m, core.by_mask)
            for h in range(len(core.by_mask)):
                if graph.is_hyperarc[h] and first:
                    core.prices.link[h] = core.prices.capacity[h] = max(core.prices.link[h], core.by_mask[h])
        for i in range(len(core.prices.power)):
            if first:
                core.prices.power[i] = policy.size.power[i] = guess_power_price(problem, i, worth)
                policy.use.power[i] = guess_power(problem, i, worth)
    return fresh


@kernel
def _add(total: Floats, term: Floats) -> None:
    for n in range(len(total)):
        total[n] += term[n]


@kernel
def _add_squares(total: Floats, term: Floats) -> None:
    for n in range(len(total)):
        total[n] += term[n] * term[n]


@kernel
def _observe(policy: Tuned) -> None:
    y, slopes = policy.core.iterates, policy.core.slopes
    _add(policy.sums.rate, y.rate)
    for k in range(len(y.virtual)):
        _add(policy.sums.virtual[k], y.virtual[k])
        _add_squares(policy.squares.flow[k], slopes.flow[k])
        _add_squares(policy.squares.cut[k], slopes.cut[k])
    for m in range(len(y.broadcast)):
        _add(policy.sums.broadcast[m], y.broadcast[m])
    _add(policy.sums.capacity, y.capacity)
    _add(policy.sums.power, policy.core.averages.power)
    _add_squares(policy.squares.link, slopes.link)
    _add_squares(policy.squares.capacity, slopes.capacity)
    _add_squares(policy.squares.power, slopes.power)


@kernel
def _step(step, price, size, spread, squares, a, b, blend, pace, least_price, least_slope):
    for n in range(a, b):
        size[n] += blend * (price[n] - size[n])
        spread[n] += blend * (squares[n] / PERIOD - spread[n])
        squares[n] = 0.0
        step[n] = pace * (size[n] + least_price) / math.sqrt(spread[n] + least_slope * least_slope)


@kernel
def _box(box, use, sums, a, b, blend, room, least):
    for n in range(a, b):
        use[n] += blend * (sums[n] / PERIOD - use[n])
        sums[n] = 0.0
        box[n] = room * use[n] + least


@kernel
def _retune(policy: Tuned, problem: Problem, reach: Reach, everything: bool) -> None:
    graph, core, knobs = problem.graph, policy.core, policy.knobs
    size, spread, squares, use, sums, prices, steps = policy.size, policy.spread, policy.squares, policy.use, policy.sums, core.prices, core.steps
    pace = max(knobs[0], min(knobs[15], knobs[1] / (policy.clock[1] + 1)))
    blend = 0.0 if everything else min(0.5, knobs[4] * pace * PERIOD)
    worth = rate = 0.0
    active = 0
    for m in range(len(graph.source)):
        if served_sinks(graph, reach, m) and use.rate[m] > 0:
            if policy.clock[0] % PERIOD == 0:
                price = 0.0
                for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
                    if reach.served[k]:
                        price += prices.flow[k, graph.source[m]]
                use.rate[m] += blend * (sums.rate[m] / PERIOD - use.rate[m])
                sums.rate[m] = 0.0
                policy.price[m] = marginal_utility(problem.objective, m, use.rate[m])
            core.boxes.rate[m] = min(problem.objective.rate_max[m], 4 * use.rate[m])
            worth += policy.price[m] * use.rate[m]
            rate += use.rate[m]
            active += 1
    if active == 0:
        return
    for i in range(0 if everything else policy.clock[0] % PERIOD, len(prices.power), 1 if everything else PERIOD):
        a, b = graph.first_mask[i], graph.first_mask[i + 1]
        degree = graph.first_arc[i + 1] - graph.first_arc[i]
        thin = (degree + 1) / (b - a)
        for m in range(len(graph.source)):
            sinks = served_sinks(graph, reach, m)
            if sinks == 0 or use.rate[m] == 0:
                continue
            r, p = use.rate[m], policy.price[m] / sinks
            _box(core.boxes.broadcast[m], use.broadcast[m], sums.broadcast[m], a, b, blend, knobs[2], knobs[3] * r * thin)
            for h in range(a, b):
                core.boxes.broadcast[m, h] *= graph.is_hyperarc[h]
            for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
                if reach.served[k]:
                    _box(core.boxes.virtual[k], use.virtual[k], sums.virtual[k], graph.first_arc[i], graph.first_arc[i + 1], blend, knobs[2], knobs[3] * r)
                    _step(steps.flow[k], prices.flow[k], size.flow[k], spread.flow[k], squares.flow[k], i, i + 1, blend, pace * knobs[5], knobs[10] * p, knobs[14] * r)
                    _step(steps.cut[k], prices.cut[k], size.cut[k], spread.cut[k], squares.cut[k], a, b, blend, pace * knobs[6], knobs[11] * p * thin, knobs[14] * r)
        r, p = rate / active, worth / rate
        _box(core.boxes.capacity, use.capacity, sums.capacity, a, b, blend, knobs[2], knobs[3] * rate * thin)
        for h in range(a, b):
            core.boxes.capacity[h] *= graph.is_hyperarc[h]
        _step(steps.link, prices.link, size.link, spread.link, squares.link, a, b, blend, pace * knobs[7], knobs[12] * p, knobs[14] * r * thin)
        _step(steps.capacity, prices.capacity, size.capacity, spread.capacity, squares.capacity, a, b, blend, pace * knobs[8], knobs[12] * p, knobs[14] * r * knobs[16])
        _step(steps.power, prices.power, size.power, spread.power, squares.power, i, i + 1, blend, pace * knobs[9], knobs[13] * guess_power_price(problem, i, worth), guess_power(problem, i, worth))


@decide.register(Tuned)
@kernel
def _decide(
    policy: Tuned,
    problem: Problem,
    reach: Reach,
    backlog: Floats,
    layer: Layer,
    gains: Floats,
    admit: Floats,
    send: Floats,
) -> None:
    core = policy.core
    _retune(policy, problem, reach, _start(policy, problem, reach, gains))
    iterate(core, problem, reach, layer, gains)
    for m in range(len(admit)):
        admit[m] = core.iterates.rate[m]
    spend_credit(policy.credit, core.iterates.broadcast, problem.graph, reach, layer.schedule, send)
    _observe(policy)
    policy.clock[0] += 1
    policy.clock[1] += policy.burst[0] > 0


@potential.register(Tuned)
@kernel
def _potential(policy: Tuned, k: int, i: int, backlog: Floats) -> float:
    return float(policy.core.prices.flow[k, i] + policy.core.steps.flow[k, i] * backlog[k, i])
