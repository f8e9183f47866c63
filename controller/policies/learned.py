"""The learned policy."""

import math
from typing import Annotated, NamedTuple

from controller.arrays import Floats, Ints
from controller.compiled import kernel
from controller.network.hypergraph import Hypergraph
from controller.network.tables import kept, scratch
from controller.physical.layer import Layer, allocate
from controller.policies.backpressure import Pressure, find_falls, keenest_session, price_hyperarcs
from controller.policies.learner import Learner, learn, source_price, start, take_units, target_power
from controller.policies.memory import Memory, fit_ring, remember
from controller.policies.policy import Problem, RadioPrices, decide, potential
from controller.policies.reach import Reach
from controller.policies.utility import best_rate

KNOBS = dict(floor=0.03, pace=0.2, anneal=100, average=150, by_sinks=1, by_depth=0, punit=0.1, polyak=3, mupace=0.3, mufloor=0.05,
  gamma=0.01, hold=4.0, hold_src=3.0, shape=0.3, ramp=500, ramp_pow=0.5, fill=1.0, fill_pow=0.5, T=1000, most_delay=250, low=0.5, steps=16, gshape=0.0, gramp=0.0, jit=1, passes=0, rho=1.0, integral=0.0, leak=1e-3, hopbias=0.0)


class Learned(NamedTuple):
    learner: Learner
    memory: Memory
    pressure: Pressure
    radio: RadioPrices
    flow_price: Annotated[Floats, kept("commodities", "nodes", new="inherit")]
    debt: Annotated[Floats, kept("nodes")]
    age: Annotated[Ints, kept("sessions")]
    rate: Annotated[Floats, kept("sessions")]


def configure(policy: Learned, network: Hypergraph) -> None:
    fit_ring(policy.memory)
    policy.learner.knobs[: len(KNOBS)] = list(KNOBS.values())
    work = network.masks * (len(network.commodities) + 2 * network.tones + 20)
    policy.learner.steps[0] = max(1, min(KNOBS["steps"], KNOBS["steps"] * 6000 // max(work, 1)))


@decide.register(Learned)
@kernel
def _decide(
    policy: Learned,
    problem: Problem,
    reach: Reach,
    backlog: Floats,
    layer: Layer,
    gains: Floats,
    admit: Floats,
    send: Floats,
) -> None:
    learner, graph, pressure, schedule, knobs = policy.learner, problem.graph, policy.pressure, layer.schedule, policy.learner.knobs
    remember(policy.memory, reach, gains)
    start(learner, problem, reach, gains)
    for m in range(len(admit)):
        admit[m] = 0.0
    if not take_units(learner, problem, reach):
        schedule.size[0] = 0
        return
    learn(learner, pressure, policy.memory, problem, reach, layer, gains)

    nodes = len(policy.debt)
    for m in range(len(admit)):
        if learner.unit[m] == 0:
            continue
        policy.age[m] += 1
        ramp = min(1.0, policy.age[m] / knobs[14]) ** knobs[15]
        burst, rate = learner.burst[m], learner.rate[m]
        for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
            if not reach.served[k]:
                continue
            total = 0.0
            for i in range(nodes):
                total += (knobs[12] if i == graph.source[m] else knobs[11]) * min(learner.flow[k, i] / rate, 1.0) ** knobs[13]
            size = burst * min(1.0, knobs[19] * rate / (total * burst + 1e-300))
            for i in range(nodes):
                share = min(learner.flow[k, i] / rate, 1.0)
                slope = knobs[10] * learner.unit[m] / size / max(share, 0.05) ** knobs[22] / max(ramp, 0.3) ** knobs[23]
                hold = (knobs[12] if i == graph.source[m] else knobs[11]) * size * ramp * share ** knobs[13]
                base = learner.learnt.flow[k, i]
                policy.flow_price[k, i] = base + slope * backlog[k, i] - min(slope * hold, knobs[20] * base)
        admit[m] = policy.rate[m] = best_rate(problem.objective, m, source_price(problem, reach, policy.flow_price, m), min(problem.objective.rate_max[m], 4 * rate + 0.1 * burst))
    find_falls(pressure, graph, reach, policy.flow_price)
    for k in range(len(graph.sink)):
        m = graph.session[k]
        for i in range(nodes):
            held = backlog[k, i]
            if i == graph.source[m]:
                held += problem.objective.rate_max[m] if knobs[24] else admit[m]
            burst = learner.node_squares[i] / learner.node_sent[i] if learner.node_sent[i] > 0 else learner.burst[m]
            full = min(1.0, held / (knobs[16] * burst + 1e-300)) ** knobs[17]
            for arc in range(graph.first_arc[i], graph.first_arc[i + 1]):
                pressure.fall[k, arc] *= full
    price_hyperarcs(pressure, graph, policy.radio.capacity)
    for i in range(nodes):
        base = learner.learnt.power[i]
        policy.radio.power[i] = max(base + (base + 0.1 * learner.least_power_price[i]) * math.expm1(min(policy.debt[i] / knobs[18], 30.0)), base / 2, problem.objective.linear_cost[i])
    allocate(layer, graph, gains, policy.radio.capacity, policy.radio.power, False)

    for n in range(schedule.size[0]):
        h, left = schedule.hyperarc[n], schedule.rate[n]
        i, first = graph.sender[h], keenest_session(pressure, h)
        for m in range(len(admit)):
            send[n, m] = 0.0
        for _ in range(len(admit)):
            m = keenest_session(pressure, h)
            if left <= 0 or pressure.worth[m, h] <= 0:
                break
            held = 0.0
            for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
                if reach.served[k]:
                    held = max(held, backlog[k, i])
            if i == graph.source[m]:
                least = held
                for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
                    if reach.served[k]:
                        least = min(least, backlog[k, i])
                if knobs[24]:
                    admit[m] = min(max(admit[m], left - (least if knobs[24] == 2 else held)), problem.objective.rate_max[m])
                held += admit[m]
            send[n, m] = min(left, held)
            left -= send[n, m]
            pressure.worth[m, h] = 0.0
        send[n, first] += left
        for f in range(schedule.power.shape[1]):
            policy.debt[i] += schedule.power[n, f] / learner.power_unit[i]
    for i in range(nodes):
        if policy.radio.power[i] > max(learner.learnt.power[i] / 2, problem.objective.linear_cost[i]):
            policy.debt[i] -= target_power(problem, i, policy.radio.power[i]) / learner.power_unit[i]


@potential.register(Learned)
@kernel
def _potential(policy: Learned, k: int, i: int, backlog: Floats) -> float:
    return float(policy.flow_price[k, i])
