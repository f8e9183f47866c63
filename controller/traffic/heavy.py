"""Offered sessions that are too heavy for prompt delivery, and that the policy carries.

A session is *heavy* while it is offered more than prompt delivery admits. One that can wait is also heavy while its
power and air time are a large part of its worth, since problem (14) is then what matters. The policy is asked for

    rate_max = HEADROOM * E[offered] + waiting / CLEARING

and its transmissions are cut down to the data that exists.
"""

import math
from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.model.queues import next_hop
from fadecast.controller.model.reach import any_sink
from fadecast.controller.model.schedule import NONE, Schedule
from fadecast.controller.model.slot import Potential, SlotView
from fadecast.controller.network.hypergraph import Objective
from fadecast.controller.network.tables import kept
from fadecast.controller.physical.preemption import remove_row
from fadecast.controller.policies.guesses import source_price
from fadecast.controller.traffic.prompt.prices import blend, usual_rate, worth_of
from fadecast.controller.traffic.prompt.state import Sessions

HEADROOM = 1.05
MEMORY, CLEARING = 300, 150
"""Slots."""
USUAL_WAIT = 25.0
"""Slots of offers that may wait at the source of a session that keeps up, besides two transmissions."""
BLOCKED_SLOTS, FLOOD_BURSTS = 300, 100.0
"""It becomes heavy once more has been waiting for this many slots in a row, or this many transmissions wait."""
PATIENT = 1000.0
"""Slots. A session can wait if its `delay_max` is at least this long, or if it has none."""
SLOW, COSTLY, CHEAP = 80.0, 0.08, 0.015
"""Such a one becomes heavy at a delay of this many slots and this share of its worth, and light again at that share."""
VERY_COSTLY = 0.3
"""At this share it becomes heavy whatever its delay, once the mean covers PATIENT slots."""
MORE_PATIENT = 3.0
"""If the policy finds it cheap, then haste had made it dear, and its patience grows by this factor."""
DRY_SLOTS, DRY_GAPS = 30.0, 8.0
"""It is also light again once nothing has been offered for this many slots, plus this many mean gaps between offers."""
_LOSS_ROOM = 2.0
"""With feedback, how many times a sender's data a transmission may carry."""


class Heavy(NamedTuple):
    heavy: Annotated[Flags, kept("sessions")]
    mean: Annotated[Floats, kept("sessions")]  # offered in a slot
    blocked: Annotated[Ints, kept("sessions")]  # slots in a row with more waiting than is usual
    dry: Annotated[Ints, kept("sessions")]  # slots in a row with nothing to admit


class Handover(NamedTuple):
    state: Heavy
    sessions: Sessions
    slot: SlotView
    objective: Objective  # the scenario's own
    patient: Flags  # (sessions,) by the scenario's `delay_max`, since a heavy session may be given a shorter one
    potential: Potential
    schedule: Schedule
    continuous: bool  # whether any power and rate will do


@kernel
def classify(work: Handover, m: int, offered: float) -> None:
    """Write whether session m is `heavy` in this slot, and what the policy is asked for. `slot.waiting` must be set."""
    state, sessions, slot, waiting = work.state, work.sessions, work.slot, work.slot.waiting[m]
    state.mean[m] = min(
        blend(state.mean[m], offered, 1 / min(sessions.slots[m] + 1, MEMORY)), work.objective.rate_max[m]
    )
    usual = 2 * sessions.burst[m] + USUAL_WAIT * state.mean[m]
    blocked = waiting > usual and any_sink(slot.reach.reachable, slot.problem.graph, m)
    state.blocked[m] = state.blocked[m] + 1 if blocked else 0
    state.dry[m] = 0 if waiting > 0 else state.dry[m] + 1
    rate, worth = usual_rate(sessions, m), worth_of(sessions, work.objective, m)
    patient, flooded = work.patient[m], waiting > FLOOD_BURSTS * sessions.burst[m] > 0
    if flooded or state.blocked[m] >= BLOCKED_SLOTS:
        state.heavy[m] = True
    elif not state.heavy[m]:
        slow_and_costly = sessions.backlog[m] > SLOW * rate and sessions.paid[m] > COSTLY * worth
        very_costly = sessions.slots[m] > PATIENT and sessions.paid[m] > VERY_COSTLY * worth
        state.heavy[m] = patient and (slow_and_costly or very_costly)
    elif state.blocked[m] == 0:
        cheap = source_price(slot.problem.graph, slot.reach, work.potential.price, m) * rate < CHEAP * worth
        if not patient or cheap or state.dry[m] > DRY_SLOTS + DRY_GAPS * min(sessions.packet[m] / rate, DRY_SLOTS):
            state.heavy[m], sessions.paid[m] = False, 0.0
            sessions.patience[m] *= MORE_PATIENT if patient and cheap else 1.0
    demand = min(max(HEADROOM * state.mean[m] + waiting / CLEARING, 1e-30), work.objective.rate_max[m])
    slot.problem.objective.rate_max[m] = demand
    slot.problem.objective.rate_min[m] = min(slot.problem.objective.rate_min[m], demand)


@kernel
def trim(work: Handover) -> None:
    """Cut the heavy sessions' sends in the policy's schedule down to their data, and drop what is then empty."""
    schedule = work.schedule
    for n in range(schedule.size[0] - 1, -1, -1):
        before = load = 0.0
        for m in range(schedule.send.shape[1]):
            before += schedule.send[n, m]
            if work.slot.waiting[m] < math.inf and schedule.send[n, m] > 0:
                schedule.send[n, m] = min(schedule.send[n, m], _needed(work, n, m)) * work.state.heavy[m]
            load += schedule.send[n, m]
        if load == 0:
            remove_row(schedule, n)
        elif work.continuous and load < before:
            _scale(schedule, n, load / schedule.rate[n])


@kernel
def _needed(work: Handover, n: int, m: int) -> float:
    """The most of transmission n that session m's data there could fill, with room for losses."""
    slot, graph, held = work.slot, work.slot.problem.graph, 0.0
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        if next_hop(slot, work.potential, work.schedule, n, k) != NONE:
            held = max(held, slot.backlog[k, work.schedule.sender[n]])
    return held * (_LOSS_ROOM if len(slot.channel.spread) else 1.0)


@kernel
def _scale(schedule: Schedule, n: int, share: float) -> None:
    """Shannon's rate is concave in the power, so a share of the rate needs no more than that share of the power."""
    schedule.rate[n] *= share
    schedule.goodput[n] *= share
    for table in (schedule.power, schedule.rates):
        for f in range(table.shape[1]):
            table[n, f] *= share
