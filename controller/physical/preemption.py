"""Putting one more transmission into a finished schedule, at the expense of those in its way.

Under SINR, any sender that a receiver hears counts as in the way, so the transmissions that stay keep their rates.
"""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.model.schedule import NONE, Schedule, open_row
from fadecast.controller.network.hypergraph import Hypergraph


class Preemption(NamedTuple):
    tail: Ints  # (rows,)
    head: Ints  # (rows,)
    disturbs: Flags  # (nodes, nodes) by sender and receiver
    by_tone: bool  # whether transmissions on different tones leave each other alone
    slot_power_max: Floats  # (nodes,)


def preemption(network: Hypergraph) -> Preemption:
    radio, graph, nodes = network.scenario.radio, network.graph, len(network.nodes)
    disturbs = np.zeros((nodes, nodes), bool)
    if radio.interference != "primary":
        disturbs[np.repeat(np.arange(nodes), np.diff(graph.first_near)), graph.near] = True
        disturbs[graph.tail, graph.head] = True
    by_tone = radio.tones_at_once is not None
    return Preemption(graph.tail, graph.head, disturbs, by_tone, network.node_setting("slot_power_max"))


@kernel
def shares_node(rules: Preemption, schedule: Schedule, n: int, arc: int) -> bool:
    """Whether either end of the arc takes part in transmission n."""
    i, j = rules.tail[arc], rules.head[arc]
    shared = schedule.sender[n] == i or schedule.sender[n] == j
    for other in schedule.arcs[n]:
        if other == NONE:
            break
        shared |= rules.head[other] == i or rules.head[other] == j
    return bool(shared)


@kernel
def interferes(rules: Preemption, schedule: Schedule, n: int, arc: int) -> bool:
    """Whether the arc and transmission n would disturb each other on one tone."""
    found = rules.disturbs[schedule.sender[n], rules.head[arc]]
    for other in schedule.arcs[n]:
        if other == NONE:
            break
        found |= rules.disturbs[rules.tail[arc], rules.head[other]]
    return bool(found)


@kernel
def conflicts(rules: Preemption, schedule: Schedule, n: int, arcs: Ints, power: Floats) -> bool:
    """Whether transmission n excludes one on these arcs, with this power on each tone."""
    overlap = not rules.by_tone
    for f in range(len(power)):
        overlap |= power[f] > 0 and schedule.power[n, f] > 0
    for arc in arcs:
        if arc != NONE and (shares_node(rules, schedule, n, arc) or (overlap and interferes(rules, schedule, n, arc))):
            return True
    return False


@kernel
def preempt(rules: Preemption, schedule: Schedule, arc: int) -> int:
    """Add a transmission on this arc that has no power and sends nothing yet, and return its row."""
    for n in range(schedule.size[0] - 1, -1, -1):
        if shares_node(rules, schedule, n, arc) or interferes(rules, schedule, n, arc):
            remove_row(schedule, n)
    n = open_row(schedule, rules.tail[arc])
    schedule.arcs[n, 0], schedule.hyperarc[n] = arc, NONE
    for m in range(schedule.send.shape[1]):
        schedule.send[n, m] = 0.0
    return n


@kernel
def remove_row(schedule: Schedule, n: int) -> None:
    """The last transmission takes its place."""
    schedule.size[0] -= 1
    copy_row(schedule, schedule.size[0], schedule, n)


@kernel
def copy_row(source: Schedule, old: int, target: Schedule, new: int) -> None:
    target.sender[new], target.hyperarc[new] = source.sender[old], source.hyperarc[old]
    target.rate[new], target.goodput[new] = source.rate[old], source.goodput[old]
    for place in range(source.arcs.shape[1]):
        target.arcs[new, place] = source.arcs[old, place]
    for f in range(source.power.shape[1]):
        target.power[new, f] = source.power[old, f]
    for f in range(source.rates.shape[1]):
        target.rates[new, f] = source.rates[old, f]
    for m in range(source.send.shape[1]):
        target.send[new, m] = source.send[old, m]
