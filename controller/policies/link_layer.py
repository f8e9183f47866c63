"""From Algorithm 1's iterates to what a radio can send in this slot.

The broadcast flows z jump between 0 and their box whatever the channel does, so they are no schedule. Each is banked
as credit for its hyperarc and session, and spent when the hyperarc is really on the air.
"""

from controller.arrays import Floats
from controller.compiled import kernel
from controller.network.hypergraph import Graph
from controller.physical.layer import Schedule
from controller.policies.reach import Reach


@kernel
def spend_credit(
    credit: Floats, broadcast: Floats, graph: Graph, reach: Reach, schedule: Schedule, send: Floats
) -> None:
    """Share each transmission's whole rate among the served sessions, in proportion to their credit."""
    sessions = len(credit)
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
