"""The learned policy: coded backpressure around prices that it learns from the samples seen so far.

It solves problem (14), as Algorithm 1 does. There, prices are queues, so accurate prices mean long ones. Here
`learner` finds the prices with no real data at stake, and `queue_feedback` adds the little that the real queues have to
say.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

import fadecast.controller.policies.learned.constants as c
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import bind, entry, kernel, unsigned
from fadecast.controller.model.channel import Channel, empty_channel
from fadecast.controller.model.slot import Potential, SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.tables import kept, make, scratch
from fadecast.controller.physical.layer import Layer
from fadecast.controller.policies.guesses import source_price
from fadecast.controller.policies.learned.learner import (
    Learner,
    learn,
    lengthen_steps,
    rate_at,
    start_again,
    start_new_nodes,
    start_new_sinks,
)
from fadecast.controller.policies.learned.queue_feedback import (
    QueueFeedback,
    charge,
    is_just_in_time,
    set_flow_prices,
    set_power_prices,
    slowing,
    source_stock,
    stiffness,
    write_off,
)
from fadecast.controller.policies.learned.replay import Replay, fit_ring, remember, samples_kept
from fadecast.controller.policies.learned.scales import burst_of, update_scales
from fadecast.controller.policies.options import Options
from fadecast.controller.policies.policy import NO_ACCOUNTS, capacity_prices, flow_prices, named
from fadecast.controller.policies.pressure import backpressure_layer, find_falls, worth_of


class Learned(NamedTuple):
    learner: Learner
    replay: Replay
    feedback: QueueFeedback
    power_price: Annotated[Floats, kept("nodes", new="inherit")]  # the mu that decides
    burst_price: Annotated[Floats, scratch("sessions")]  # the rise in nu for one more burst in a queue
    worth: Annotated[Floats, scratch("sessions")]
    bid: Annotated[Floats, scratch("nodes")]  # a factor on one commodity's falls


class LearningWorkspace(NamedTuple):
    state: Learned
    sample: Channel
    slot: SlotView
    layer: Layer


class DecisionWorkspace(NamedTuple):
    state: Learned
    slot: SlotView
    layer: Layer


class LearnedPolicy:
    def __init__(self, network: Hypergraph, options: Options, slot: SlotView) -> None:
        self._network, self._slot, uncertain = network, slot, network.tones * network.scenario.radio.feedback
        self.state = make(Learned, network, samples=samples_kept(network), uncertain_tones=uncertain)
        self.layer = backpressure_layer(network, slot.reach, options.scheduler)
        self.potential = Potential(self.state.feedback.flow_price, np.zeros_like(slot.backlog))
        self.power_price, self.accounts = self.state.power_price, NO_ACCOUNTS
        self.plan_ahead = bind(_learn, LearningWorkspace(self.state, empty_channel(network), slot, self.layer))
        self.decide = bind(_decide, DecisionWorkspace(self.state, slot, self.layer))

    def configure(self, changed: bool) -> None:
        network, state = self._network, self.state
        fit_ring(state.replay)
        work = network.arcs * (len(network.commodities) + network.tones + c.WORK_AN_ARC) + c.WORK_A_NODE * len(
            network.nodes
        )
        state.learner.steps[0] = max(
            min(c.MOST_STEPS, c.WORK // max(work, 1)) // (1 + network.scenario.radio.feedback), 1
        )
        if changed:
            lengthen_steps(state.learner)

    def describe(self, multipliers: bool) -> dict[str, Any]:
        network = self._network
        shown: dict[str, Any] = {"a": named(network.sessions, self._slot.admit)}
        if multipliers:
            shown["multipliers"] = {
                "nu": flow_prices(network, self.potential.price),
                "lambda": capacity_prices(network, self.layer),
                "mu": named(network.nodes, self.power_price),
            }
        return shown


@entry
def _learn(tables: LearningWorkspace) -> None:
    """Keep the last slot's gains, and take the subgradient steps for the next one."""
    state, slot, learner = tables.state, tables.slot, tables.state.learner
    stride = _stride(state, slot)
    remember(state.replay, slot, stride, tables.sample)
    if update_scales(learner.scales, learner.learnt, slot.problem, slot.reach):
        learn(learner, state.replay, tables.sample, slot, tables.layer, stride)


@entry
def _decide(tables: DecisionWorkspace) -> None:
    state, slot, layer = tables.state, tables.slot, tables.layer
    learner, problem, reach, schedule = state.learner, slot.problem, slot.reach, layer.schedule
    if slot.fading.new_channel[0]:
        start_again(learner)
        write_off(state.feedback, slot.backlog)
    start_new_sinks(learner, problem, reach, slot.channel.gains)
    if update_scales(learner.scales, learner.learnt, problem, reach):
        start_new_nodes(learner)
        _set_prices(state, slot, _stride(state, slot), layer.hyperarcs.fall)
        layer.allocate(slot.channel, state.power_price, False)
        charge(state.feedback, schedule)
    for n in range(schedule.size[0]):
        _share_out(state, slot, layer, n)


@kernel
def _stride(state: Learned, slot: SlotView) -> int:
    """Slots for each sample kept. A session that can wait out the fades needs prices that average over many."""
    longest = 1.0
    for m in range(len(slot.admit)):
        longest = max(longest, state.feedback.factor[m] * (slot.delay_max[m] < math.inf))
    return int(max(min(2 * longest - 1, slot.coherence[0] / 2), 1.0))


@kernel
def _set_prices(state: Learned, slot: SlotView, stride: int, fall: Floats) -> None:
    """Write nu and the rates (19a) that follow from it, and then the falls and mu for (19f)."""
    graph, reach, feedback, learner, scales = (
        slot.problem.graph,
        slot.reach,
        state.feedback,
        state.learner,
        state.learner.scales,
    )
    for k in range(len(graph.sink)):
        if learner.started[k] and reach.served[k]:
            set_flow_prices(feedback, scales, learner.learnt.flow[k], slot, k)
    for m in range(len(graph.source)):
        if scales.price[m] > 0:
            state.burst_price[m] = (
                c.PROPORTIONAL
                * stiffness(scales, m)
                * scales.hop_price[m]
                / slowing(max(feedback.factor[m], c.LEAST_FACTOR))
            )
            rate = min(
                rate_at(scales, slot.problem, m, source_price(graph, reach, feedback.flow_price, m)), slot.waiting[m]
            )
            slot.admit[m] = rate
            if is_just_in_time(slot, m):
                lacking = source_stock(scales, slot, m) - _held(slot, m, graph.source[m])
                slot.admit[m] = min(rate, max(lacking, slot.problem.objective.rate_min[m]))
            feedback.tokens[m] = (feedback.tokens[m] + rate - slot.admit[m]) * is_just_in_time(slot, m)
    find_falls(fall, graph, reach, feedback.flow_price, state.burst_price, c.LEAST_FALL)
    for k in range(len(graph.sink)):
        if not reach.served[k]:
            continue
        m, trust = graph.session[k], learner.started[k] * min(feedback.age[k] / c.SETTLING, 1.0)
        for i in range(len(scales.power)):
            held = slot.backlog[k, i] + _admissible(slot, m) * (i == graph.source[m])
            state.bid[i] = trust * math.sqrt(min(held / (c.FULL_BID * burst_of(scales, i, m)), 1.0)) if trust else 0.0
        for arc in range(fall.shape[1]):
            fall[k, arc] *= state.bid[unsigned(graph.tail[arc])]
    set_power_prices(feedback, scales, learner.learnt, slot, stride, state.power_price)


@kernel
def _held(slot: SlotView, m: int, i: int) -> float:
    """The most that node i has for any of session m's sinks."""
    held = 0.0
    for k in range(slot.problem.graph.first_commodity[m], slot.problem.graph.first_commodity[m + 1]):
        held = max(held, slot.backlog[k, i] * slot.reach.served[k])
    return held


@kernel
def _admissible(slot: SlotView, m: int) -> float:
    return float(min(slot.problem.objective.rate_max[m], slot.waiting[m]))


@kernel
def _share_out(state: Learned, slot: SlotView, layer: Layer, n: int) -> None:
    """Give a transmission to the sessions by their worth, each up to what it holds. The best takes what is left.

    A source that has run dry admits the difference at once, so that it needs no long queue.
    """
    graph, schedule, worth = slot.problem.graph, layer.schedule, state.worth
    i, rate, send = schedule.sender[n], schedule.rate[n], schedule.send[n]
    m = best = layer.hyperarcs.session[schedule.hyperarc[n]]
    for other in range(len(send)):
        send[other], worth[other] = 0.0, worth_of(layer.hyperarcs.fall, graph, other, schedule.arcs[n])
    useful = min(schedule.goodput[n] / rate, 1.0) if rate > 0 else 0.0
    while rate > 0 and useful > 0 and worth[m] > 0:
        held = _held(slot, m, i)
        if i == graph.source[m]:
            # A frame arrives whole or not at all, so a source with no stock must fill all of it.
            wanted = rate if is_just_in_time(slot, m) else useful * rate
            more = max(min(wanted - held, _admissible(slot, m)) - slot.admit[m], 0.0)
            state.feedback.tokens[m] -= more * is_just_in_time(slot, m)
            slot.admit[m] += more
            held += slot.admit[m]
        send[m] = min(rate, held / useful)
        rate, worth[m] = rate - send[m], 0.0
        for other in range(len(send)):
            m = other if worth[other] > worth[m] else m
    send[best] += rate
