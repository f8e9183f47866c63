"""Sessions that admit only what their source has been offered.

Such a session is *prompt* (see `prompt`), unless it is *heavy* (see `heavy`). This file joins the two to the slot loop.
"""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

import fadecast.controller.traffic.prompt.constants as c
from fadecast.controller.basics.arrays import Flags, Floats
from fadecast.controller.compiler import bind, entry, kernel
from fadecast.controller.model.queues import Queues, worst_backlog
from fadecast.controller.model.reach import FAR
from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.tables import kept, scratch
from fadecast.controller.policies.policy import Policy
from fadecast.controller.traffic.delay import TOLERANCE
from fadecast.controller.traffic.heavy import PATIENT, Handover, Heavy, classify, trim
from fadecast.controller.traffic.prompt import cost_to_go, prices
from fadecast.controller.traffic.prompt.cost_to_go import LinkModel, link_model
from fadecast.controller.traffic.prompt.forwarding import Forwarding, forward
from fadecast.controller.traffic.prompt.link import empty_link
from fadecast.controller.traffic.prompt.state import Prompt, Sessions

SOURCE_BURSTS = 2.0
"""A prompt source admits data until it holds this many full transmissions, and what it sends within its delay."""
NETWORK_AIMS = 3.0
"""It also stops once the network holds this many times that delay, or the usual aim if that is longer."""
IN_ORDER_SLOTS_A_HOP = 75.0
"""The `delay_max` of a heavy session that has none, if its sinks put data out in order.

Such a sink waits for the slowest path, and the policy's usual queues are very slow on side paths.
"""
_SAMPLES_TO_JUDGE = 10
"""Independent ones of the delay, before a limit counts as missed."""
_PACKET_ROUNDING = 1e-6


class OfferCalls(NamedTuple):
    offer: Callable[[Floats], None]
    divide: Callable[[int], None]
    """(seq): say which sessions are prompt in this slot, and leave the others to the policy."""
    admit: Callable[[], None]
    """Once the policy has decided."""
    send: Callable[[], None]
    """Once the slot's data is in the queues."""


class Offers(NamedTuple):
    waiting: Annotated[Floats, kept("sessions")]  # at the source
    offered: Annotated[Floats, kept("sessions")]  # so far
    fresh: Annotated[Floats, kept("sessions")]  # offered since the last slot
    in_order: Annotated[Flags, scratch(1)]  # whether the sinks put data out in order, by this slot's message
    heavy: Heavy
    prompt: Prompt


class OfferWorkspace(NamedTuple):
    state: Offers
    limited: Flags  # (sessions,) to what is offered
    unhurried: Flags  # (sessions,) whether the scenario gives it no `delay_max`
    queues: Queues
    links: LinkModel
    forwarding: Forwarding
    handover: Handover
    policy_price: Floats  # (nodes,) the policy's mu while it has a session, or else 0


def offer_calls(
    network: Hypergraph, state: Offers, limited: Flags, slot: SlotView, queues: Queues, policy: Policy, lateness: Floats
) -> OfferCalls:
    """`lateness` is that of the reports, in slots."""
    sessions, nodes, band = len(network.sessions), len(network.nodes), slot.problem.band
    forwarding = Forwarding(
        state=state.prompt,
        slot=slot,
        objective=network.objective,
        link=empty_link(network, band, policy.layer.schedule),
        capacity_price=policy.layer.hyperarcs.price,
        policy_power_price=policy.power_price,
        accounts=policy.accounts,
        queue=np.zeros((sessions, nodes)),
        lift=np.zeros_like(slot.level),
        paid=np.zeros(sessions),
        spent=np.zeros(nodes),
    )
    radio, links = network.scenario.radio, link_model(network, band, lateness)
    handover = Handover(
        state=state.heavy,
        sessions=state.prompt.sessions,
        slot=slot,
        objective=network.objective,
        patient=np.array([(session.delay_max or PATIENT) >= PATIENT for session in network.session_specs], bool),
        potential=policy.potential,
        schedule=policy.layer.schedule,
        continuous=not (radio.modes or radio.power_levels),
    )
    unhurried = np.array([not session.delay_max for session in network.session_specs], bool)
    work = OfferWorkspace(state, limited, unhurried, queues, links, forwarding, handover, np.zeros(nodes))
    return OfferCalls(bind(_offer, work, np.zeros(0)), bind(_divide, work, 0), bind(_admit, work), bind(_send, work))


@entry
def _offer(work: OfferWorkspace, amounts: Floats) -> None:
    state, packet = work.state, work.state.prompt.sessions.packet
    for m in range(len(amounts)):
        if work.limited[m] and amounts[m] > 0:
            share = max(amounts[m] / (state.offered[m] + amounts[m]), 1 / c.PACKET_MEMORY)
            packet[m] += share * (amounts[m] - packet[m])
            state.waiting[m] += amounts[m]
            state.offered[m] += amounts[m]
            state.fresh[m] += amounts[m]


@entry
def _divide(work: OfferWorkspace, seq: int) -> None:
    """Write `slot.prompt`, `slot.waiting` and `reach.served`, the prices of prompt data, and the policy's budgets."""
    state, slot, own = work.state, work.forwarding.slot, work.forwarding.objective
    sessions, nodes, graph, reach = state.prompt.sessions, state.prompt.nodes, slot.problem.graph, slot.reach
    worth, policy_has_work = 0.0, False
    for m in range(len(slot.prompt)):
        if work.limited[m]:
            slot.waiting[m] = state.waiting[m]
            was_heavy = state.heavy.heavy[m]
            classify(work.handover, m, state.fresh[m])
            if state.heavy.heavy[m] and not was_heavy:  # The policy must not price its own session's power twice.
                for i in range(len(nodes.power)):
                    nodes.recent_power[i] = 0.0
            slot.prompt[m] = not state.heavy.heavy[m]
            if work.unhurried[m]:
                ordered = state.in_order[0] and state.heavy.heavy[m]
                slot.delay_max[m] = IN_ORDER_SLOTS_A_HOP * max(_depth(slot, m), 1) if ordered else math.inf
            worth += prices.worth_of(sessions, own, m) * slot.prompt[m]
        for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
            reach.served[k] = reach.reachable[k] and not slot.prompt[m]
            policy_has_work |= reach.served[k]
    for i in range(len(nodes.power)):
        work.policy_price[i] = work.forwarding.policy_power_price[i] * policy_has_work
        slot.problem.objective.power_max[i] = max(
            own.power_max[i] - nodes.recent_power[i], c.LEAST_BUDGET_LEFT * own.power_max[i]
        )
        slot.problem.objective.linear_cost[i] = own.linear_cost[i] + 2 * own.quadratic_cost[i] * nodes.recent_power[i]
    prices.set_power_prices(nodes, own, worth, work.policy_price)
    cost_to_go.measure_links(work.links, slot)
    for m in range(len(slot.prompt)):
        hops = _depth(slot, m)
        if work.limited[m] and hops:
            if seq % c.RESURVEY == 0 or sessions.patience[m] == 0 or state.fresh[m] == state.offered[m] > 0:
                cost_to_go.survey(state.prompt, work.links, slot, m)
            if sessions.burst[m] > 0:
                prices.set_holding_price(sessions, slot, m, hops)


@kernel
def _depth(slot: SlotView, m: int) -> int:
    """Hops to the session's farthest sink within reach, or 0 if there is none."""
    graph, most = slot.problem.graph, 0
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        hops = slot.reach.hops[k, graph.source[m]]
        most = max(most, hops * (hops < FAR))
    return most


@entry
def _admit(work: OfferWorkspace) -> None:
    """Write the prompt sessions' `slot.admit`, and take what each session admits from what is waiting."""
    state, slot, sessions = work.state, work.forwarding.slot, work.state.prompt.sessions
    own = work.forwarding.objective
    for m in range(len(slot.prompt)):
        if slot.prompt[m]:
            slot.admit[m] = 0.0
            if _depth(slot, m):
                most = min(own.rate_max[m], prices.affordable_rate(sessions, slot, m))
                slot.admit[m] = max(min(state.waiting[m], _room(work, m), most), 0.0)
        if work.limited[m]:
            state.waiting[m] -= slot.admit[m]


@kernel
def _room(work: OfferWorkspace, m: int) -> float:
    """How much more of prompt session m fits: at its source, and in the whole network."""
    slot, sessions, graph, at_source = (
        work.forwarding.slot,
        work.state.prompt.sessions,
        work.forwarding.slot.problem.graph,
        0.0,
    )
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        at_source = max(at_source, slot.backlog[k, graph.source[m]] * slot.reach.reachable[k])
    aim, stock = prices.aim_of(slot, m), SOURCE_BURSTS * sessions.burst[m]
    longest, in_all = NETWORK_AIMS * max(aim, prices.usual_aim(slot)), worst_backlog(work.queues, slot, m)
    return float(
        min(
            stock + _passed_on(sessions, m, at_source) * aim - at_source,
            stock * slot.backlog.shape[1] + _passed_on(sessions, m, in_all) * longest - in_all,
        )
    )


@kernel
def _passed_on(sessions: Sessions, m: int, held: float) -> float:
    """The rate admitted, less what is still `held`, so that an overloaded source does not make its own room."""
    return float(max(sessions.rate[m] - held / max(sessions.slots[m], c.FIRST_MEMORY), 0.0))


@entry
def _send(work: OfferWorkspace) -> None:
    """Add the prompt data to the schedule, and follow its costs and its delay."""
    state, forwarding, slot = work.state, work.forwarding, work.forwarding.slot
    prompt, graph = state.prompt, slot.problem.graph
    for m in range(len(slot.prompt)):
        forwarding.paid[m] = 0.0
        if slot.prompt[m] and prompt.sessions.patience[m] > 0:
            cost_to_go.price_links(prompt, work.links, slot, m)
            for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
                cost_to_go.update_routes(prompt, work.links, slot, k)
    for i in range(len(forwarding.spent)):
        forwarding.spent[i] = 0.0
    trim(work.handover)
    forward(forwarding)
    _follow(work)


@kernel
def _follow(work: OfferWorkspace) -> None:
    """Write the means and the next prices. A packet counts as waiting until the whole of it has arrived."""
    state, forwarding, slot = work.state, work.forwarding, work.forwarding.slot
    sessions, memory = state.prompt.sessions, float(c.FIRST_MEMORY)
    for m in range(len(slot.prompt)):
        if state.offered[m] > 0 and sessions.patience[m] > 0 and work.limited[m] and _depth(slot, m):
            backlog = (worst_backlog(work.queues, slot, m) + state.waiting[m]) * slot.prompt[m]
            backlog = sessions.packet[m] * np.ceil(backlog / sessions.packet[m] - _PACKET_ROUNDING)
            prices.follow_means(sessions, slot, m, backlog, forwarding.paid[m])
            if slot.prompt[m]:
                prices.follow_delay(sessions, slot, m, state.fresh[m], backlog, max(work.links.latency[0] - 1, 0.0))
                prices.bear_with_budgets(sessions, state.prompt.nodes, forwarding.objective, slot, m)
        state.fresh[m], memory = 0.0, max(memory, sessions.slots[m])
    for i in range(len(forwarding.spent)):
        prices.follow_power(state.prompt.nodes, forwarding.objective, i, forwarding.spent[i], 1 / memory)


def misses_limit(state: Offers, m: int, limit: float, lateness: float) -> bool:
    """Whether a prompt session's mean delay is past its limit, once the loop has had its time."""
    sessions = state.prompt.sessions
    allowed = (TOLERANCE * limit + max(lateness - 1, 0)) * sessions.rate[m]
    return bool(sessions.samples[m] > _SAMPLES_TO_JUDGE and sessions.backlog[m] > allowed)
