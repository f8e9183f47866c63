"""Learning nu and mu: subgradient steps on remembered samples, in a network that carries no real data."""

import math
from typing import Annotated, NamedTuple

from controller.arrays import Flags, Floats, Ints
from controller.compiled import kernel
from controller.network.tables import kept, scratch
from controller.physical.layer import Layer, allocate
from controller.policies.backpressure import Pressure, find_falls, keenest_session, price_hyperarcs, steepest_arc
from controller.policies.memory import Memory, recall
from controller.policies.policy import Problem
from controller.policies.reach import FAR, Reach
from controller.policies.scales import (
    depth,
    guess_burst,
    guess_flow_prices,
    guess_power,
    guess_power_price,
    guess_rate,
    served_sinks,
)
from controller.policies.utility import DEAREST, best_power, best_rate, marginal_utility


class Prices(NamedTuple):
    flow: Annotated[Floats, kept("commodities", "nodes", new="inherit")]  # nu
    power: Annotated[Floats, kept("nodes", new="inherit")]  # mu


class Learner(NamedTuple):
    trial: Prices
    learnt: Prices
    rate: Annotated[Floats, kept("sessions")]
    flow: Annotated[Floats, kept("commodities", "nodes")]
    sent: Annotated[Floats, kept("sessions")]
    squares: Annotated[Floats, kept("sessions")]
    node_sent: Annotated[Floats, kept("nodes", new="inherit")]
    node_squares: Annotated[Floats, kept("nodes", new="inherit")]
    started: Annotated[Flags, kept("commodities")]
    age: Annotated[Ints, kept(1)]
    steps: Annotated[Ints, scratch(1)]
    burst: Annotated[Floats, scratch("sessions")]
    unit: Annotated[Floats, scratch("sessions")]
    power_unit: Annotated[Floats, scratch("nodes")]
    least_power_price: Annotated[Floats, scratch("nodes")]
    capacity_price: Annotated[Floats, scratch("masks")]
    knobs: Annotated[Floats, scratch(32)]


@kernel
def start(learner: Learner, problem: Problem, reach: Reach, gains: Floats) -> None:
    graph = problem.graph
    for k in range(len(graph.sink)):
        if learner.started[k] or not reach.served[k]:
            continue
        m = graph.session[k]
        if learner.rate[m] == 0:
            burst = guess_burst(problem, reach, gains)
            if burst == 0:
                return
            learner.rate[m] = learner.sent[m] = guess_rate(problem, reach, m, burst)
            learner.squares[m] = learner.sent[m] * burst
        guess_flow_prices(problem, reach, k, learner.rate[m], learner.trial.flow[k])
        for i in range(len(learner.trial.power)):
            learner.learnt.flow[k, i] = learner.trial.flow[k, i]
        learner.started[k] = True
        learner.age[0] = min(learner.age[0], 20)


@kernel
def take_units(learner: Learner, problem: Problem, reach: Reach) -> bool:
    graph, worth, knobs = problem.graph, 0.0, learner.knobs
    for m in range(len(graph.source)):
        sinks, learner.unit[m] = served_sinks(graph, reach, m), 0.0
        if sinks and learner.rate[m] > 0:
            price = max(source_price(problem, reach, learner.learnt.flow, m), marginal_utility(problem.objective, m, learner.rate[m]))
            learner.burst[m] = learner.squares[m] / learner.sent[m]
            learner.unit[m] = price / sinks ** knobs[4] / depth(graph, reach, m) ** knobs[5]
            worth += price * learner.rate[m]
    if worth == 0:
        return False
    for i in range(len(learner.power_unit)):
        guess = guess_power_price(problem, i, worth)
        if learner.learnt.power[i] == 0:
            learner.learnt.power[i] = learner.trial.power[i] = guess
        learner.least_power_price[i] = guess
        learner.power_unit[i] = target_power(problem, i, learner.learnt.power[i]) + knobs[6] * guess_power(problem, i, worth)
    return True


@kernel
def target_power(problem: Problem, i: int, price: float) -> float:
    objective = problem.objective
    return best_power(objective, i, price) if objective.quadratic_cost[i] > 0 else objective.power_max[i]


@kernel
def source_price(problem: Problem, reach: Reach, flow_price: Floats, m: int) -> float:
    graph, price = problem.graph, 0.0
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        if reach.served[k]:
            price += flow_price[k, graph.source[m]]
    return price


@kernel
def learn(learner: Learner, pressure: Pressure, memory: Memory, problem: Problem, reach: Reach, layer: Layer, gains: Floats) -> None:
    knobs, steps, graph = learner.knobs, learner.steps[0], problem.graph
    learner.age[0] += 1
    n = learner.age[0] * steps
    pace = max(knobs[0], knobs[1] / math.sqrt(1 + n / knobs[2]))
    blend = max(1 / knobs[3], knobs[7] / (learner.age[0] + knobs[7] + 30 / steps))
    for m in range(len(learner.rate)):
        if learner.unit[m] > 0:
            learner.rate[m] *= 1 - blend
            burst = learner.burst[m]
            learner.sent[m] = max(learner.sent[m] * (1 - blend), 1e-3 * learner.rate[m])
            learner.squares[m] = learner.sent[m] * burst
    for i in range(len(learner.node_sent)):
        if learner.node_sent[i] > 1e-100:
            learner.node_sent[i] *= 1 - blend
            learner.node_squares[i] *= 1 - blend
    for k in range(len(graph.sink)):
        for i in range(len(learner.node_sent)):
            learner.flow[k, i] *= (1 - blend) * (learner.flow[k, i] > 1e-100)
    for step in range(steps):
        recall(memory)
        _step(learner, pressure, problem, reach, layer, memory.sample if step else gains, pace, blend / steps)
    for k in range(len(graph.sink)):
        for i in range(len(learner.node_sent)):
            learner.learnt.flow[k, i] += blend * (learner.trial.flow[k, i] - learner.learnt.flow[k, i])
    for i in range(len(learner.node_sent)):
        learner.learnt.power[i] += blend * (learner.trial.power[i] - learner.learnt.power[i])


@kernel
def _step(learner: Learner, pressure: Pressure, problem: Problem, reach: Reach, layer: Layer, gains: Floats, pace: float, blend: float) -> None:
    graph, trial, schedule, knobs = problem.graph, learner.trial, layer.schedule, learner.knobs
    find_falls(pressure, graph, reach, trial.flow)
    price_hyperarcs(pressure, graph, learner.capacity_price)
    allocate(layer, graph, gains, learner.capacity_price, trial.power, True)
    for m in range(len(graph.source)):
        if learner.unit[m] > 0:
            most = min(problem.objective.rate_max[m], 4 * learner.rate[m] + 0.1 * learner.burst[m])
            rate = best_rate(problem.objective, m, source_price(problem, reach, trial.flow, m), most)
            learner.rate[m] += blend * rate
            for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
                if reach.served[k]:
                    trial.flow[k, graph.source[m]] += pace * learner.unit[m] * rate / learner.burst[m]
    for n in range(schedule.size[0]):
        h, rate = schedule.hyperarc[n], schedule.rate[n]
        i, m = graph.sender[h], keenest_session(pressure, h)
        learner.sent[m] += blend * rate
        learner.squares[m] += blend * rate * rate
        learner.node_sent[i] += blend * rate
        learner.node_squares[i] += blend * rate * rate
        move = pace * learner.unit[m] * min(rate / learner.burst[m], 10.0)
        for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
            arc = steepest_arc(pressure, graph, k, h)
            if arc >= 0:
                learner.flow[k, i] += blend * rate
                trial.flow[k, i] = max(trial.flow[k, i] - move, 0.0)
                if graph.head[arc] != graph.sink[k]:
                    trial.flow[k, graph.head[arc]] += move
        power = 0.0
        for f in range(schedule.power.shape[1]):
            power += schedule.power[n, f]
        trial.power[i] += (learner.learnt.power[i] + knobs[9] * learner.least_power_price[i]) * min(knobs[8] * pace * power / learner.power_unit[i], 1.0)
    for i in range(len(trial.power)):
        down = (learner.learnt.power[i] + knobs[9] * learner.least_power_price[i]) * knobs[8] * pace * target_power(problem, i, trial.power[i]) / learner.power_unit[i]
        trial.power[i] = min(max(trial.power[i] - down, problem.objective.linear_cost[i], 1e-4 * learner.least_power_price[i]), DEAREST)
