"""Which nodes and tones a schedule has taken, for those who would add to it."""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.model.schedule import NONE, Schedule
from fadecast.controller.network.hypergraph import Graph, Hypergraph


class Occupancy(NamedTuple):
    graph: Graph
    secondary: bool
    busy: Flags  # (nodes,) sending or receiving
    senders_near: Ints  # (nodes, tones)
    receivers_near: Ints  # (nodes, tones)


def empty_occupancy(network: Hypergraph) -> Occupancy:
    secondary, nodes = network.scenario.radio.interference != "primary", len(network.nodes)
    senders_near, receivers_near = np.zeros((2, nodes * secondary, network.tones), np.int64)
    return Occupancy(network.graph, secondary, np.zeros(nodes, bool), senders_near, receivers_near)


@kernel
def vacate(occupancy: Occupancy) -> None:
    for i in range(len(occupancy.busy)):
        occupancy.busy[i] = False
    for i in range(len(occupancy.senders_near)):
        for f in range(occupancy.senders_near.shape[1]):
            occupancy.senders_near[i, f] = occupancy.receivers_near[i, f] = 0


@kernel
def occupy(occupancy: Occupancy, schedule: Schedule, n: int) -> None:
    _take(occupancy, occupancy.senders_near, schedule, n, schedule.sender[n])
    for arc in schedule.arcs[n]:
        if arc != NONE:
            _take(occupancy, occupancy.receivers_near, schedule, n, occupancy.graph.head[arc])


@kernel
def _take(occupancy: Occupancy, counts: Ints, schedule: Schedule, n: int, i: int) -> None:
    graph, occupancy.busy[i] = occupancy.graph, True
    if occupancy.secondary:
        for f in range(schedule.power.shape[1]):
            if schedule.power[n, f] > 0:
                for j in graph.near[graph.first_near[i] : graph.first_near[i + 1]]:
                    counts[j, f] += 1
