"""From Algorithm 1's iterates to what a radio can send in this slot.

The broadcast flows z jump between 0 and their box whatever the channel does, so they are no schedule. Each is banked
as credit for its hyperarc and session, and spent when the hyperarc is really on the air.
"""

from typing import Annotated, NamedTuple

import fadecast.controller.policies.algorithm1.constants as c
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.model.schedule import Schedule
from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.tables import kept
from fadecast.controller.policies.guesses import served_sinks


class Outflow(NamedTuple):
    """Of each session's slowest sink."""

    rate: Annotated[Floats, kept("sessions")]  # a running mean
    backlog: Annotated[Floats, kept("sessions")]  # after the last admission


@kernel
def admit(outflow: Outflow, slot: SlotView, m: int, rate: float, usual_rate: float) -> None:
    """Write what session m admits of its iterate a, which is `rate`, and follow its `outflow`."""
    graph, backlog, waiting = slot.problem.graph, slot.backlog, 0.0
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        held = 0.0
        for i in range(backlog.shape[1]):
            held += backlog[k, i]
        waiting = max(waiting, held * slot.reach.served[k])
    fades = c.OUTFLOW_FADES * slot.coherence[0]
    outflow.rate[m] += (outflow.backlog[m] - waiting - outflow.rate[m]) / (c.OUTFLOW_MEMORY + fades)
    outflow.rate[m] *= outflow.rate[m] > 1e-100
    share = _admitted_share(slot, m, waiting, usual_rate, outflow.rate[m]) if usual_rate else 1.0
    slot.admit[m] = max(share * rate, min(rate, slot.problem.objective.rate_min[m]))
    outflow.backlog[m] = waiting + min(slot.admit[m], slot.waiting[m])


@kernel
def _admitted_share(slot: SlotView, m: int, waiting: float, usual_rate: float, outflow: float) -> float:
    """Steps that adapt let about 1% more in than the radio carries. Without this, the queues would grow for ever.

    If the backlog is long all the same, the source admits less than leaves, so it is bounded whatever the cause.
    Past its `delay_max`, a session holds back more, and the capacity that is left over shortens its queues.
    """
    slots = c.BACKLOG_A_NODE * max(slot.backlog.shape[1], c.FEWEST_NODES)
    held_back = min(c.HOLD_BACK * waiting / (slots * usual_rate), c.MOST_HELD_BACK)
    share = 1 - max(held_back, c.HELD_BACK_FOR_DELAY * (1 - slot.stretch[m]))
    longest = c.LONG_BACKLOG * slots + c.OUTFLOW_FADES * slot.coherence[0]
    if waiting > longest * max(outflow, c.LEAST_OUTFLOW * usual_rate):
        return float(min(share, (1 - c.HOLD_BACK) * outflow / usual_rate))
    return float(share)


@kernel
def earn_credit(credit: Floats, broadcast: Floats) -> None:
    for m in range(len(credit)):
        for h in range(credit.shape[1]):
            credit[m, h] += broadcast[m, h]


@kernel
def spend_credit(credit: Floats, slot: SlotView, schedule: Schedule) -> None:
    """Write each transmission's sends: its whole rate, shared among the served sessions in proportion to their credit.

    Credit is in goodput, like z. If no session has any, they share by the data that they have at the sender.
    """
    graph, sessions, send = slot.problem.graph, len(credit), schedule.send
    for n in range(schedule.size[0]):
        h, claims = schedule.hyperarc[n], 0.0
        for m in range(sessions):
            send[n, m] = credit[m, h] * (served_sinks(graph, slot.reach, m) > 0)
            claims += send[n, m]
        if claims == 0:
            for m in range(sessions):
                for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
                    send[n, m] = max(send[n, m], slot.backlog[k, schedule.sender[n]] * slot.reach.served[k])
                claims += send[n, m]
        if claims > 0:
            for m in range(sessions):
                share = send[n, m] / claims
                send[n, m], credit[m, h] = (
                    share * schedule.rate[n],
                    max(credit[m, h] - share * schedule.goodput[n], 0.0),
                )
