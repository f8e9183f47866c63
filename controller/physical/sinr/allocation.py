"""Who is sending what on each tone, and the interference (8) that this causes.

A sender may use K = `hyperarcs_at_once` hyperarcs on each tone. A *pair* is one of them on one tone, and holds a
candidate and its power. Its number is (tone * nodes + sender) * K + the hyperarc's index.
"""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.model.channel import Channel
from fadecast.controller.model.schedule import NONE
from fadecast.controller.network.hypergraph import Graph, Hypergraph
from fadecast.controller.physical.candidates import Candidates, empty_candidates
from fadecast.controller.physical.layer import Hyperarcs
from fadecast.controller.physical.radio import LOWEST_FLOOR

MOST_AT_ONCE = 7
"""Every hyperarc of a sender with three links."""


class Allocation(NamedTuple):
    graph: Graph
    nodes: int
    hyperarcs_at_once: int
    snr_gap: float
    self_gain: float
    broadcast_penalty: float
    noise: Floats  # (nodes,)
    mask: Floats  # (tones,)
    first_heard: Ints  # (nodes + 1,)
    heard: Ints  # (rows,) the rows of gains, by receiver
    first_rival: Ints  # (nodes + 1,)
    rival: Ints  # the senders that each can disturb or be disturbed by, itself among them
    gains: Floats  # (tones, rows)
    power_price: Floats  # (nodes,)
    candidates: Candidates
    candidate: Ints  # (pairs,)
    power: Floats  # (pairs,)
    sending: Floats  # (tones * nodes,) the power of all its hyperarcs
    spent: Floats  # (nodes,) the power of all pairs


def empty_allocation(network: Hypergraph, priced: Hyperarcs) -> Allocation:
    radio, graph, nodes = network.scenario.radio, network.graph, len(network.nodes)
    # From a penalty of 1 up, the objective is convex in how a sender splits a tone's power, so one hyperarc takes all.
    hyperarcs = max(network.hyperarc_counts(MOST_AT_ONCE), default=1) or 1
    hyperarcs_at_once = 1 if radio.broadcast_penalty * radio.snr_gap >= 1 else hyperarcs
    rivals, pairs = _rivals(network), network.tones * nodes * hyperarcs_at_once
    return Allocation(
        graph=graph,
        nodes=nodes,
        hyperarcs_at_once=hyperarcs_at_once,
        snr_gap=float(radio.snr_gap),
        self_gain=float(radio.self_gain),
        broadcast_penalty=float(radio.broadcast_penalty),
        noise=network.noise,
        mask=network.tone_power_max,
        first_heard=np.cumsum([0, *np.bincount(graph.head, minlength=nodes)]),
        heard=np.argsort(graph.head, kind="stable"),
        first_rival=np.cumsum([0, *rivals.sum(axis=1)]),
        rival=np.nonzero(rivals)[1].copy(),
        gains=np.zeros((network.tones, len(network.links))),
        power_price=np.zeros(nodes),
        candidates=empty_candidates(priced),
        candidate=np.zeros(pairs, np.int64),
        power=np.zeros(pairs),
        sending=np.zeros(network.tones * nodes),
        spent=np.zeros(nodes),
    )


def _rivals(network: Hypergraph) -> Flags:
    """(nodes, nodes). A sender disturbs its neighbours, and all who send to a node that hears it."""
    graph, nodes = network.graph, len(network.nodes)
    linked = np.zeros((nodes, nodes), bool)
    linked[graph.tail[: network.arcs], graph.head[: network.arcs]] = True
    disturbs = linked | np.eye(nodes, dtype=bool)
    for i in range(nodes):
        disturbs[i] |= linked[graph.head[graph.tail == i]].any(axis=0)
    return disturbs | disturbs.T


@kernel
def clear(allocation: Allocation, sample: Channel, power_price: Floats) -> None:
    for c in range(len(allocation.power)):
        allocation.candidate[c], allocation.power[c] = NONE, 0.0
    for n in range(len(allocation.sending)):
        allocation.sending[n] = 0.0
    for i in range(allocation.nodes):
        allocation.power_price[i], allocation.spent[i] = power_price[i], 0.0
    for row in range(len(sample.gains)):
        for f in range(len(allocation.mask)):
            allocation.gains[f, row] = abs(sample.gains[row, f])


@kernel
def pair_number(allocation: Allocation, f: int, i: int) -> int:
    """The first of sender i's pairs on tone f."""
    return (f * allocation.nodes + i) * allocation.hyperarcs_at_once


@kernel
def place_of(allocation: Allocation, c: int) -> tuple[int, int]:
    """The pair's tone and sender."""
    return divmod(c // allocation.hyperarcs_at_once, allocation.nodes)


@kernel
def put(allocation: Allocation, c: int, candidate: int, power: float) -> None:
    f, i = place_of(allocation, c)
    allocation.spent[i] += power - allocation.power[c]
    allocation.candidate[c], allocation.power[c], sending = candidate, power, 0.0
    for index in range(allocation.hyperarcs_at_once):
        sending += allocation.power[pair_number(allocation, f, i) + index]
    allocation.sending[f * allocation.nodes + i] = sending


@kernel
def floor_at(allocation: Allocation, f: int, c: int, arc: int, other: int) -> tuple[float, float]:
    """The power that pair c needs for one bit over this arc, by (5) and (7), and its slope in `other`'s power.

    The sum is taken afresh, since subtracting a strong signal from a total would leave only rounding.
    """
    i, j, start = allocation.graph.tail[arc], allocation.graph.head[arc], f * allocation.nodes
    heard, leak = (
        allocation.noise[j] + allocation.self_gain * allocation.sending[start + j],
        allocation.self_gain if j == other else 0.0,
    )
    for n in range(allocation.first_heard[j], allocation.first_heard[j + 1]):
        row = allocation.heard[n]
        k, gain = allocation.graph.tail[row], allocation.gains[f, row] if row != arc else 0.0
        heard += allocation.sending[start + k] * gain
        leak = gain if k == other else leak
    floor, penalty = (
        allocation.snr_gap * heard / allocation.gains[f, arc],
        allocation.snr_gap * allocation.broadcast_penalty,
    )
    if allocation.hyperarcs_at_once > 1:
        for sibling in range(pair_number(allocation, f, i), pair_number(allocation, f, i + 1)):
            floor += penalty * allocation.power[sibling] * (sibling != c)
    slope = penalty if i == other else allocation.snr_gap * leak / allocation.gains[f, arc]
    return max(floor, LOWEST_FLOOR), min(slope, 1e300)
