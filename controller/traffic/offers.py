"""Sessions that admit only what their source has been offered.

Policies solve (14) for sources that never run dry. Here each such session's objective is set so that they ask for its
*demand* and no more, and what they then send is cut down to the data that exists:

    rate_max = HEADROOM * E[offered] + waiting / CLEARING + backlog / EMPTYING
    weight   = the session's own, or less, so that U'(rate_max) stays within a few times the source's price

The second line changes no optimum. It keeps a light session's scales, which come from U', near its real prices.
A policy leaves a residual backlog at nodes that it seldom uses, so the last of the data is *drained* here, along the
fewest hops.
"""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import bind, entry, kernel
from fadecast.controller.model.queues import Queues, height, next_hop
from fadecast.controller.model.schedule import NONE, Schedule
from fadecast.controller.model.slot import Potential, SlotView
from fadecast.controller.network.hypergraph import Hypergraph, Objective
from fadecast.controller.network.tables import kept
from fadecast.controller.physical.layer import empty_hyperarcs
from fadecast.controller.physical.preemption import Preemption, preempt, preemption, remove_row
from fadecast.controller.physical.radio import Radio, adapt, empty_radio, measure, transmit, weight_of
from fadecast.controller.policies.guesses import source_price
from fadecast.controller.policies.policy import Policy
from fadecast.controller.policies.utility import DEAREST, marginal_utility

HEADROOM = 1.1
MEMORY, CLEARING, EMPTYING = 300, 150, 1000
"""Slots."""
_PRICE_ROOM, _LEAST_WEIGHT = 3.0, 1e-6
_DRY_AFTER, _IDLE_AFTER = 100, 500
"""Slots with nothing at the source, before it may be drained; and with nothing anywhere, before it is left alone."""
_STALLED = 1500
"""Slots that the backlog would take at the present pace."""
_DRAIN_DOUBLING = 40
"""Slots without a transmission in which the price of draining doubles."""
_SIDEWAYS = 0.3
"""What a move is worth that saves no hop."""
_LOSS_ROOM = 2.0
_ROUNDING = 1e-10
"""A share of all that was admitted, which is only rounding."""


class OfferCalls(NamedTuple):
    offer: Callable[[Floats], None]
    set_demand: Callable[[], None]
    trim: Callable[[], None]
    """Once the slot's data has been admitted."""


class Offers(NamedTuple):
    waiting: Annotated[Floats, kept("sessions")]  # at the source
    offered: Annotated[Floats, kept("sessions")]  # so far
    mean: Annotated[Floats, kept("sessions")]  # offered in a slot
    discount: Annotated[Floats, kept("sessions")]  # ln(its own weight / the weight in use)
    dry: Annotated[Ints, kept("sessions")]  # slots in a row with nothing waiting
    busy: Annotated[Ints, kept("sessions")]  # slots until it counts as idle
    left: Annotated[Floats, kept("commodities")]  # the backlog a slot ago
    pace: Annotated[Floats, kept("commodities")]  # at which it falls
    drain_price: Annotated[Floats, kept("sessions")]  # 0 unless it is being drained


class OfferWorkspace(NamedTuple):
    state: Offers
    limited: Flags  # (sessions,)
    own: Objective
    slot: SlotView
    queues: Queues
    potential: Potential
    power_price: Floats
    schedule: Schedule
    radio: Radio
    mask: Floats
    preemption: Preemption
    continuous: bool  # whether any power and rate will do


def offer_calls(
    network: Hypergraph, state: Offers, limited: Flags, slot: SlotView, queues: Queues, policy: Policy
) -> OfferCalls:
    radio = empty_radio(network, empty_hyperarcs(network, 0, 0))
    radio.audience.size[0], radio.audience.session[0] = 1, NONE
    settings = network.scenario.radio
    tables = OfferWorkspace(
        state=state,
        limited=limited,
        own=network.objective,
        slot=slot,
        queues=queues,
        potential=policy.potential,
        power_price=policy.power_price,
        schedule=policy.layer.schedule,
        radio=radio,
        mask=network.tone_power_max,
        preemption=preemption(network),
        continuous=not (settings.modes or settings.power_levels),
    )
    return OfferCalls(bind(_offer, tables, np.zeros(0)), bind(_set_demand, tables), bind(_trim, tables))


@entry
def _offer(tables: OfferWorkspace, amounts: Floats) -> None:
    state = tables.state
    for m in range(len(amounts)):
        amount = amounts[m] * tables.limited[m]
        state.waiting[m] += amount
        state.offered[m] += amount
        state.mean[m] = min(state.mean[m] + amount / MEMORY, tables.own.rate_max[m])


@entry
def _set_demand(tables: OfferWorkspace) -> None:
    state, slot, own = tables.state, tables.slot, tables.own
    graph, reach, objective = slot.problem.graph, slot.reach, slot.problem.objective
    for m in range(len(state.waiting)):
        if not tables.limited[m]:
            continue
        backlog, stalled = _follow_backlog(tables, m)
        state.mean[m] *= (1 - 1 / MEMORY) * (state.mean[m] > 1e-100)
        state.dry[m] = 0 if state.waiting[m] > 0 else state.dry[m] + 1
        state.busy[m] = _IDLE_AFTER if state.waiting[m] + backlog > 0 else max(state.busy[m] - 1, 0)
        for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
            reach.served[k] = reach.reachable[k] and state.busy[m] > 0

        demand = HEADROOM * state.mean[m] + state.waiting[m] / CLEARING + backlog / EMPTYING
        objective.rate_max[m] = demand = min(max(demand, 1e-30), own.rate_max[m])
        objective.rate_min[m] = min(objective.rate_min[m], demand)
        worth, price = marginal_utility(own, m, demand), source_price(graph, reach, tables.potential.price, m)
        if price > 0:
            surplus = min(max(math.log(worth / (_PRICE_ROOM * price)), 0.0), -math.log(_LEAST_WEIGHT))
            state.discount[m] = min(state.discount[m] + (surplus - state.discount[m]) / MEMORY, surplus)
        objective.weight[m] = own.weight[m] * math.exp(-state.discount[m])

        if state.dry[m] < _DRY_AFTER or backlog == 0:
            state.drain_price[m] = 0.0
        elif stalled and state.drain_price[m] == 0:
            state.drain_price[m] = max(price, worth / 1000, 1e-100)
        slot.waiting[m], slot.draining[m] = state.waiting[m], state.drain_price[m] > 0


@kernel
def _follow_backlog(tables: OfferWorkspace, m: int) -> tuple[float, bool]:
    """The greatest among the session's sinks, and whether that one has all but stopped falling."""
    state, queues, graph, most, stalled = tables.state, tables.queues, tables.slot.problem.graph, 0.0, False
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        left = queues.in_flight[k]
        for i in range(queues.backlog.shape[1]):
            left += queues.backlog[k, i] * (height(tables.slot, tables.potential, k, i) < math.inf)
        left *= tables.slot.reach.reachable[k] and left > _ROUNDING * queues.admitted[m]
        pace = state.pace[k] + (max(state.left[k] - left, 0.0) - state.pace[k]) / _DRY_AFTER
        state.left[k], state.pace[k] = left, pace * (pace > 1e-100)
        if left > most:
            most, stalled = left, pace < max(left / _STALLED, state.mean[m] / 4)
    return most, stalled


@entry
def _trim(tables: OfferWorkspace) -> None:
    state, slot, schedule = tables.state, tables.slot, tables.schedule
    for n in range(schedule.size[0] - 1, -1, -1):
        for m in range(len(slot.admit)):
            if tables.limited[m] and schedule.send[n, m] > 0:
                schedule.send[n, m] = 0.0 if slot.draining[m] else min(schedule.send[n, m], _needed(tables, n, m))
        _fit_to_load(tables, n)
    for m in range(len(slot.admit)):
        if tables.limited[m]:
            state.waiting[m] -= slot.admit[m]
        if slot.draining[m]:
            _drain(tables, m)


@kernel
def _needed(tables: OfferWorkspace, n: int, m: int) -> float:
    """The most of transmission n that session m's data there could fill, with room for losses."""
    slot, schedule, graph, held = tables.slot, tables.schedule, tables.slot.problem.graph, 0.0
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        if tables.state.left[k] + slot.admit[m] > 0 and next_hop(slot, tables.potential, schedule, n, k) != NONE:
            held = max(held, slot.backlog[k, schedule.sender[n]])
    return held * (_LOSS_ROOM if len(slot.channel.spread) else 1.0)


@kernel
def _fit_to_load(tables: OfferWorkspace, n: int) -> None:
    """Drop a transmission that is empty. Shannon's rate is concave, so a share of it needs no more of the power."""
    schedule, load = tables.schedule, 0.0
    for amount in schedule.send[n]:
        load += amount
    if load == 0:
        remove_row(schedule, n)
    elif tables.continuous and load < schedule.rate[n]:
        share = load / schedule.rate[n]
        schedule.rate[n] = load
        for table in (schedule.power, schedule.rates):
            for f in range(table.shape[1]):
                table[n, f] *= share


@kernel
def _drain(tables: OfferWorkspace, m: int) -> None:
    """Send on the one link where that is worth most, if any pays at the present price."""
    state, slot, radio, graph = tables.state, tables.slot, tables.radio, tables.slot.problem.graph
    best, best_price, heaviest, stuck = NONE, 0.0, 0.0, False
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        if state.left[k] == 0:
            continue
        for arc in range(len(slot.reach.dead)):
            i, j = graph.tail[arc], graph.head[arc]
            if slot.backlog[k, i] > 0 and height(slot, tables.potential, k, j) < height(slot, tables.potential, k, i):
                price = state.drain_price[m] * (1.0 if slot.reach.hops[k, j] < slot.reach.hops[k, i] else _SIDEWAYS)
                weight, stuck = weight_of(radio, _adapt(tables, arc, price), price, tables.power_price[i]), True
                if weight > heaviest:
                    best, best_price, heaviest = arc, price, weight
    if best != NONE:
        goodput, n = _adapt(tables, best, best_price), preempt(tables.preemption, tables.schedule, best)
        transmit(radio, tables.schedule, n, goodput)
        tables.schedule.send[n, m] = min(tables.schedule.rate[n], _needed(tables, n, m))
        _fit_to_load(tables, n)
    elif stuck:
        state.drain_price[m] = min(state.drain_price[m] * 2 ** (1 / _DRAIN_DOUBLING), DEAREST)


@kernel
def _adapt(tables: OfferWorkspace, arc: int, price: float) -> float:
    radio, i = tables.radio, tables.slot.problem.graph.tail[arc]
    for f in range(len(radio.mask)):
        radio.mask[f] = min(tables.mask[f], tables.preemption.slot_power_max[i] / len(radio.mask))
    radio.audience.arcs[0] = arc
    measure(radio, tables.slot.channel, arc)
    return adapt(radio, i, price, tables.power_price[i])
