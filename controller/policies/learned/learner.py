"""Learning nu and mu by sample replay: stochastic dual subgradient steps, in a network that carries no real data.

Its queues cost no delay, so the steps can be as small as accuracy asks. Each replay solves (19a), (19e) and (19f) on
one sample, and takes (21a) and (21e) with a relative step size epsilon:

    nu_i += epsilon * price scale * (admitted + inflow - outflow) / burst
    mu_i += POWER_STEP * epsilon * mu_i * (power spent - power allowed) / usual power
    epsilon = max(LAST_STEP, FIRST_STEP / sqrt(1 + replays / STEP_DECAY))

The learnt prices are the running mean of these iterates (Polyak-Ruppert averaging).
"""

import math
from typing import Annotated, NamedTuple

import fadecast.controller.policies.learned.constants as c
from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.model.channel import Channel
from fadecast.controller.model.reach import FAR, Reach
from fadecast.controller.model.schedule import NONE, Schedule, spent
from fadecast.controller.model.slot import Problem, SlotView
from fadecast.controller.network.hypergraph import Graph
from fadecast.controller.network.tables import kept, scratch
from fadecast.controller.physical.layer import Layer
from fadecast.controller.physical.rates.outage import share_of
from fadecast.controller.policies.guesses import guess_burst, guess_flow_prices, guess_rate, source_price
from fadecast.controller.policies.learned.replay import Replay, recall
from fadecast.controller.policies.learned.scales import Prices, Scales, allowed_power, forget, note_burst
from fadecast.controller.policies.pressure import find_falls
from fadecast.controller.policies.utility import DEAREST, best_rate, rate_box


class Learner(NamedTuple):
    iterate: Prices
    learnt: Prices
    scales: Scales
    started: Annotated[Flags, kept("commodities")]
    served: Annotated[Flags, kept("commodities")]  # in the slot before
    age: Annotated[Ints, kept(1)]  # in slots
    steps: Annotated[Ints, scratch(1)]  # in each slot, at first
    excess_power: Annotated[Floats, scratch("nodes")]
    undelivered: Annotated[Floats, scratch("commodities")]  # admitted less delivered, in this slot's steps
    unpaid: Annotated[Floats, scratch("commodities")]  # what was paid at the source, less the falls that were crossed


@kernel
def lengthen_steps(learner: Learner) -> None:
    """The network has changed: take longer steps and a shorter mean for a while."""
    learner.age[0] = min(learner.age[0], c.AGE_AFTER_CHANGE)


@kernel
def start_again(learner: Learner) -> None:
    """On a wholly new channel, a fresh guess is nearer than anything learnt."""
    learner.age[0] = 0
    for i in range(len(learner.learnt.power)):
        learner.learnt.power[i] = learner.scales.sent_by[i, 0] = learner.scales.sent_by[i, 1] = 0.0
        for k in range(len(learner.started)):
            learner.started[k], learner.learnt.flow[k, i], learner.scales.flow[k, i] = False, 0.0, 0.0


@kernel
def start_new_sinks(learner: Learner, problem: Problem, reach: Reach, gains: Floats) -> None:
    """Guess the prices of each sink that has just come within reach."""
    graph, scales = problem.graph, learner.scales
    for k in range(len(graph.sink)):
        if learner.served[k] != reach.served[k]:
            learner.served[k] = reach.served[k]
            lengthen_steps(learner)
        if learner.started[k] == (reach.reachable[k] if learner.started[k] else reach.served[k]):
            continue
        m = graph.session[k]
        if reach.served[k]:
            if source_price(graph, reach, learner.learnt.flow, m) == 0:
                burst = guess_burst(problem, reach, gains)
                scales.rate[m] = scales.sent[m, 0] = guess_rate(problem, reach, m, burst)
                scales.sent[m, 1] = scales.rate[m] * burst
            if scales.rate[m] == 0:
                continue
            guess_flow_prices(problem, reach, k, scales.rate[m], learner.iterate.flow[k])
        for i in range(len(scales.power)):
            learner.learnt.flow[k, i] = learner.iterate.flow[k, i] * reach.served[k]
        learner.started[k] = reach.served[k]
        lengthen_steps(learner)


@kernel
def start_new_nodes(learner: Learner) -> None:
    """Guess the mu of each node that has none."""
    for i in range(len(learner.learnt.power)):
        if learner.learnt.power[i] == 0:
            learner.learnt.power[i] = learner.iterate.power[i] = learner.scales.power_price[i]


@kernel
def learn(learner: Learner, replay: Replay, sample: Channel, slot: SlotView, layer: Layer, stride: int) -> None:
    """One slot's replays: the first on its own gains, and the rest on remembered ones."""
    problem, reach, iterate, learnt, scales = slot.problem, slot.reach, learner.iterate, learner.learnt, learner.scales
    learner.age[0] += 1
    graph, age = problem.graph, learner.age[0]
    steps = learner.steps[0] if age < c.SETTLED else max(learner.steps[0] // 2, 1)
    epsilon = max(c.LAST_STEP, c.FIRST_STEP / math.sqrt(1 + age * learner.steps[0] / c.STEP_DECAY))
    share = max(1 / (c.LONGEST_MEAN * stride), c.MEAN_ORDER / (age + c.MEAN_ORDER + c.GUESS_WEIGHT / steps))
    forget(scales, share)

    for step in range(steps):
        if step or stride > 1:
            recall(replay, sample)
        find_falls(layer.hyperarcs.fall, graph, reach, iterate.flow, scales.hop_price, c.REPLAY_LEAST_FALL * epsilon)
        layer.allocate(sample, iterate.power, True)
        _admit(learner, problem, reach, epsilon, share / steps)
        _forward(learner, graph, layer, epsilon, share / steps)
        _pay(learner, problem, layer.schedule, c.POWER_STEP * epsilon)

    for k in range(len(graph.sink)):
        if learner.started[k] and reach.served[k]:
            _move_together(learner, graph, reach, k, epsilon)
            _blend(learnt.flow[k], iterate.flow[k], share)
    _blend(learnt.power, iterate.power, share)


@kernel
def rate_at(scales: Scales, problem: Problem, m: int, price: float) -> float:
    """(19a), in a box that even a starved session can climb out of."""
    usual = scales.rate[m] + scales.burst[m] / c.BURST_OVER_FLOOR
    return best_rate(problem.objective, m, price, rate_box(problem.objective, m, usual, price))


@kernel
def _admit(learner: Learner, problem: Problem, reach: Reach, epsilon: float, share: float) -> None:
    """(19a), and the rise in nu at each source."""
    graph, scales, prices = problem.graph, learner.scales, learner.iterate.flow
    for m in range(len(graph.source)):
        if scales.price[m] > 0:
            price, source = source_price(graph, reach, prices, m), graph.source[m]
            rate = rate_at(scales, problem, m, price)
            scales.rate[m] += share * rate
            for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
                if reach.served[k]:
                    learner.undelivered[k] += rate
                    learner.unpaid[k] += rate * prices[k, source]
                    prices[k, source] += epsilon * scales.hop_price[m] * min(rate / scales.burst[m], c.MOST_BURSTS)


@kernel
def _forward(learner: Learner, graph: Graph, layer: Layer, epsilon: float, share: float) -> None:
    """Each transmission moves some nu from its sender to the lowest receiver that gets it, for each sink."""
    scales, prices, schedule, fall = learner.scales, learner.iterate.flow, layer.schedule, layer.hyperarcs.fall
    for n in range(schedule.size[0]):
        i, m, arcs, count = schedule.sender[n], layer.hyperarcs.session[schedule.hyperarc[n]], schedule.arcs[n], 0
        while count < len(arcs) and arcs[count] != NONE:
            count += 1
        note_burst(scales, i, m, min(schedule.goodput[n], schedule.rate[n]), share)
        step = epsilon * scales.hop_price[m] / max(scales.burst[m], schedule.rate[n] / c.MOST_BURSTS)
        for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
            for r in range(count):
                rate = _taken(schedule, n, fall[k], count, r) if fall[k, arcs[r]] > 0 else 0.0
                if rate > 0:
                    scales.flow[k, i] += share * rate
                    learner.unpaid[k] -= rate * (fall[k, arcs[r]] + c.REPLAY_LEAST_FALL * epsilon * scales.hop_price[m])
                    prices[k, i] = max(prices[k, i] - step * rate, 0.0)
                    if graph.head[arcs[r]] == graph.sink[k]:
                        learner.undelivered[k] -= rate
                    else:
                        prices[k, graph.head[arcs[r]]] += step * rate


@kernel
def _taken(schedule: Schedule, n: int, fall: Floats, count: int, r: int) -> float:
    """What receiver r is expected to take on of transmission n."""
    arcs, rate = schedule.arcs[n], 0.0
    if schedule.chance.shape[2] == 0:
        for other in range(count):
            if fall[arcs[other]] > fall[arcs[r]] or (fall[arcs[other]] == fall[arcs[r]] and other < r):
                return 0.0
        return float(schedule.rate[n])
    for f in range(schedule.rates.shape[1]):
        rate += schedule.rates[n, f] * share_of(fall, arcs, schedule.chance[n, f], count, r)
    return rate


@kernel
def _pay(learner: Learner, problem: Problem, schedule: Schedule, epsilon: float) -> None:
    """mu rises with the power spent and falls with the power allowed, in proportion to its own size."""
    scales, prices, excess = learner.scales, learner.iterate.power, learner.excess_power
    for i in range(len(prices)):
        excess[i] = -allowed_power(problem, i, prices[i])
    for n in range(schedule.size[0]):
        excess[schedule.sender[n]] += spent(schedule, n)
    for i in range(len(prices)):
        size = learner.learnt.power[i] + scales.power_price[i] / c.PRICE_OVER_FLOOR
        least = max(problem.objective.linear_cost[i], scales.power_price[i] / c.GUESS_OVER_LEAST_PRICE)
        prices[i] = min(max(prices[i] + size * min(epsilon * excess[i] / scales.power[i], 1.0), least), DEAREST)


@kernel
def _move_together(learner: Learner, graph: Graph, reach: Reach, k: int, epsilon: float) -> None:
    """Subgradient steps along two directions that single nodes follow only slowly, by diffusion.

    One stretches all of a commodity's prices in proportion, and the other lifts them all alike.
    """
    m, prices = graph.session[k], learner.iterate.flow[k]
    unit = learner.scales.price[m]
    step, top = epsilon * unit / learner.scales.burst[m], prices[graph.source[m]] + unit / c.PRICE_OVER_FLOOR
    stretch = 1 + min(max(c.STRETCH_STEP * step * (learner.unpaid[k] / top) / top, -c.MOST_STRETCH), c.MOST_STRETCH)
    lift = min(max(c.LIFT_STEP * step * learner.undelivered[k], -unit / c.PRICE_OVER_LIFT), unit / c.PRICE_OVER_LIFT)
    learner.unpaid[k] = learner.undelivered[k] = 0.0
    for i in range(len(prices)):
        if 0 < reach.hops[k, i] < FAR:
            prices[i] = min(max(prices[i] * stretch + lift, 0.0), DEAREST)


@kernel
def _blend(mean: Floats, latest: Floats, share: float) -> None:
    for n in range(len(mean)):
        mean[n] += share * (latest[n] - mean[n])
