"""From Algorithm 1's iterates to what a radio can send in this slot.

The broadcast flows z jump between 0 and their box whatever the channel does, so they are no schedule. Each is banked
as credit for its hyperarc and session, and spent when the hyperarc is really on the air.
"""

import fadecast.controller.policies.algorithm1.constants as c
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.model.schedule import Schedule
from fadecast.controller.model.slot import SlotView
from fadecast.controller.policies.guesses import served_sinks


@kernel
def admitted_share(slot: SlotView, m: int, usual_rate: float, peak_rate: float) -> float:
    """Steps that adapt let about 1% more in than the radio carries. Without this, the queues would grow for ever.

    A backlog that grows all the same closes the source step by step, so it is bounded whatever the cause. That
    goes by the `peak_rate`, or a channel that has become worse would close the source for its old backlog.
    Past its `delay_max`, a session holds back more, and the capacity that is left over shortens its queues.
    """
    graph, backlog, waiting = slot.problem.graph, slot.backlog, 0.0
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        held = 0.0
        for i in range(backlog.shape[1]):
            held += backlog[k, i]
        waiting = max(waiting, held * slot.reach.served[k])
    slots = c.BACKLOG_A_NODE * max(backlog.shape[1], c.FEWEST_NODES)
    allowed = slots * usual_rate
    held_back = min(c.HOLD_BACK * waiting / allowed, c.MOST_HELD_BACK) if allowed else 0.0
    share = 1 - max(held_back, c.HELD_BACK_FOR_DELAY * (1 - slot.stretch[m]))
    most = c.CLOSING_BACKLOG * slots * peak_rate
    return float(share * min(max(2 - waiting / most, 0.0), 1.0) if waiting > most else share)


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
