"""From Algorithm 1's iterates to what a radio can send in this slot.

The broadcast flows z jump between 0 and their box whatever the channel does, so they are no schedule. Each is banked
as credit for its hyperarc and session, and spent when the hyperarc is really on the air.
"""

import fadecast.controller.policies.algorithm1.constants as c
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.model.reach import Reach
from fadecast.controller.model.schedule import Schedule
from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.hypergraph import Graph


@kernel
def admitted_share(slot: SlotView, m: int, usual_rate: float) -> float:
    """Steps that adapt let about 1% more in than the radio carries. Without this, the queues would grow for ever.

    Past its `delay_max`, a session holds back more, and the capacity that is left over shortens its queues.
    """
    graph, backlog, waiting = slot.problem.graph, slot.backlog, 0.0
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        held = 0.0
        for i in range(backlog.shape[1]):
            held += backlog[k, i]
        waiting = max(waiting, held * slot.reach.served[k])
    allowed = c.BACKLOG_A_NODE * max(backlog.shape[1], c.FEWEST_NODES) * usual_rate
    held_back = min(c.HOLD_BACK * (waiting / allowed - 1), c.MOST_HELD_BACK) if waiting > allowed else 0.0
    return float(1 - max(held_back, c.HELD_BACK_FOR_DELAY * (1 - slot.stretch[m])))


@kernel
def spend_credit(credit: Floats, broadcast: Floats, graph: Graph, reach: Reach, schedule: Schedule) -> None:
    """Share each transmission's whole rate among the served sessions, in proportion to their credit."""
    sessions, send = len(credit), schedule.send
    for m in range(sessions):
        for h in range(credit.shape[1]):
            credit[m, h] += broadcast[m, h]
    for n in range(schedule.size[0]):
        h, claims = schedule.hyperarc[n], 0.0
        for m in range(sessions):
            send[n, m] = 0.0
            for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
                if reach.served[k]:
                    send[n, m] = credit[m, h]
            claims += send[n, m]
        if claims > 0:
            for m in range(sessions):
                send[n, m] = schedule.rate[n] * (send[n, m] / claims)
                credit[m, h] = max(credit[m, h] - send[n, m], 0.0)
