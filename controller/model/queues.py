"""The virtual queues: what data waits where, and what has reached each sink. They are a model, unless radios report.

A broadcast serves each of a session's sinks at once, through one receiver for each. Following one such choice gives a
flow that a network code can achieve, so `delivered` is never more than the sinks could decode.
"""

import math
from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.model.reach import FAR
from fadecast.controller.model.schedule import NONE, Schedule
from fadecast.controller.model.slot import Potential, SlotView
from fadecast.controller.network.hypergraph import Graph
from fadecast.controller.network.tables import kept, scratch


class Queues(NamedTuple):
    backlog: Annotated[Floats, kept("commodities", "nodes")]
    in_flight: Annotated[Floats, kept("commodities")]  # sent, and not yet reported
    admitted: Annotated[Floats, kept("sessions")]
    delivered: Annotated[Floats, kept("commodities")]
    missed: Annotated[Floats, kept("commodities")]  # admitted while the sink was out of reach
    energy: Annotated[Floats, kept("nodes")]
    arriving: Annotated[Floats, scratch("commodities", "nodes")]


@kernel
def admit(queues: Queues, slot: SlotView) -> None:
    """Add what each session admits to its source's backlog, for each sink that is within reach."""
    graph = slot.problem.graph
    for m in range(len(slot.admit)):
        queues.admitted[m] += slot.admit[m]
        for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
            queues.backlog[k, graph.source[m]] += slot.admit[m] * slot.reach.reachable[k]
            queues.missed[k] += slot.admit[m] * (not slot.reach.reachable[k])


@kernel
def forward(queues: Queues, slot: SlotView, potential: Potential, schedule: Schedule) -> None:
    """Move the backlog that was sent: without feedback, all arrives. A node can pass it on in the next slot."""
    graph = slot.problem.graph
    for k in range(len(graph.sink)):
        m, backlog, arriving = graph.session[k], queues.backlog[k], queues.arriving[k]
        for n in range(schedule.size[0]):
            i = schedule.sender[n]
            to = next_hop(slot, potential, schedule, n, k) if schedule.send[n, m] > 0 and backlog[i] > 0 else NONE
            if to != NONE:
                amount = min(schedule.send[n, m], backlog[i])
                backlog[i] -= amount
                arriving[to] += amount
        for j in range(len(backlog)):
            if arriving[j]:
                arrive(queues, graph, k, j, arriving[j])
                arriving[j] = 0.0


@kernel
def arrive(queues: Queues, graph: Graph, k: int, j: int, amount: float) -> None:
    if j == graph.sink[k]:
        queues.delivered[k] += amount
    else:
        queues.backlog[k, j] += amount


@kernel
def next_hop(slot: SlotView, potential: Potential, schedule: Schedule, n: int, k: int) -> int:
    """The lowest of transmission n's receivers for commodity k, or NONE if none is below the sender."""
    lowest, to = height(slot, potential, k, schedule.sender[n]), NONE
    for place in range(schedule.arcs.shape[1] - 1, -1, -1):
        if schedule.arcs[n, place] != NONE:
            j = slot.problem.graph.head[schedule.arcs[n, place]]
            level = height(slot, potential, k, j)
            if level < lowest:
                lowest, to = level, j
    return to


@kernel
def height(slot: SlotView, potential: Potential, k: int, i: int) -> float:
    """Data moves only downhill."""
    hops = slot.reach.hops[k, i]
    if hops == 0 or hops == FAR:
        return math.inf if hops else -math.inf
    if slot.prompt[slot.problem.graph.session[k]]:
        return float(slot.level[k, i])
    return float(potential.price[k, i] + potential.step[k, i] * slot.backlog[k, i])


@kernel
def worst_backlog(queues: Queues, slot: SlotView, m: int) -> float:
    """That of the session's reachable sink with the most."""
    graph, most = slot.problem.graph, 0.0
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        held = queues.in_flight[k]
        for i in range(queues.backlog.shape[1]):
            held += queues.backlog[k, i]
        most = max(most, held * slot.reach.reachable[k])
    return most
