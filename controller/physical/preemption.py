"""Putting one more transmission into a finished schedule, at the expense of those in its way."""

from typing import NamedTuple

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.model.schedule import NONE, Schedule, open_row
from fadecast.controller.network.hypergraph import Graph, Hypergraph


class Preemption(NamedTuple):
    graph: Graph
    secondary: bool
    alone: bool  # Under SINR, anyone may be in the way.
    slot_power_max: Floats  # (nodes,)


def preemption(network: Hypergraph) -> Preemption:
    model = network.scenario.radio.interference
    return Preemption(network.graph, model == "secondary", model == "sinr", network.node_setting("slot_power_max"))


@kernel
def preempt(rules: Preemption, schedule: Schedule, arc: int) -> int:
    """Add a transmission on this arc that has no power and sends nothing yet, and return its row."""
    graph, i, j = rules.graph, rules.graph.tail[arc], rules.graph.head[arc]
    for n in range(schedule.size[0] - 1, -1, -1):
        conflicts = rules.alone or _disturbs(rules, schedule.sender[n], j, i)
        for other in schedule.arcs[n]:
            conflicts |= other != NONE and _disturbs(rules, graph.head[other], i, j)
        if conflicts:
            remove_row(schedule, n)
    n = open_row(schedule, i)
    schedule.arcs[n, 0], schedule.hyperarc[n] = arc, NONE
    for m in range(schedule.send.shape[1]):
        schedule.send[n, m] = 0.0
    return n


@kernel
def remove_row(schedule: Schedule, n: int) -> None:
    """The last transmission takes its place."""
    last = schedule.size[0] = schedule.size[0] - 1
    schedule.sender[n], schedule.hyperarc[n] = schedule.sender[last], schedule.hyperarc[last]
    schedule.rate[n], schedule.goodput[n] = schedule.rate[last], schedule.goodput[last]
    for place in range(schedule.arcs.shape[1]):
        schedule.arcs[n, place] = schedule.arcs[last, place]
    for table in (schedule.power, schedule.rates, schedule.send):
        for column in range(table.shape[1]):
            table[n, column] = table[last, column]


@kernel
def _disturbs(rules: Preemption, node: int, opposite: int, alike: int) -> bool:
    """Whether a scheduled node is one of the new link's ends, or is near the end with the `opposite` role."""
    found = node in (opposite, alike)
    for near in rules.graph.near[rules.graph.first_near[node] : rules.graph.first_near[node + 1]]:
        found |= rules.secondary and near == opposite
    return found
