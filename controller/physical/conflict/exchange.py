"""Local search over sets of senders, which mends what a narrow beam has missed under secondary interference.

There the senders settle everything else: a node can receive if it hears just one of them and is silent itself, and
each sender takes its heaviest hyperarc among those nodes. An *exchange* turns one sender on, turns off those that it
makes a burden, and turns on any that then fit. It is kept if the schedule has become heavier.
"""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel, lowest_bit
from fadecast.controller.model.schedule import NONE
from fadecast.controller.network.hypergraph import Graph, Hypergraph
from fadecast.controller.physical.candidates import Candidates, heaviest_within

_PASSES, _TURNS = 3, 600
"""Passes over the nodes go on to this many turns. The first pass gains most, and a large network gets only that."""
FLIPS_A_NODE = 60
"""The budget of work. Small networks get as much as one of 100 nodes."""
_LINKS_A_FLIP = 16
"""At a crowded node, looking at this many links counts as one more."""


class Exchange(NamedTuple):
    """A *pair* is a sender with one node that hears it."""

    first: Ints  # (nodes + 1,) where each sender's pairs begin
    sender: Ints  # (pairs,)
    hearer: Ints  # (pairs,)
    pair: Ints  # (arcs,)
    bit: Ints  # (pairs,) the hearer in the sender's receiver sets, or 0 if no candidate has it
    on: Flags  # (nodes,)
    heard: Ints  # (nodes,) how many senders it hears, and 2 more if it is one
    source: Ints  # (nodes,) the exclusive or of the pairs that it hears: the only one, when it hears one
    reach: Ints  # (nodes,) the set of those that can receive from it
    weight: Floats  # (nodes,) that of its heaviest candidate within that set
    asked: Ints  # (nodes,) the last exchange that had it in hand
    flipped: Ints  # (nodes,) by this exchange
    work: Ints  # (1,) flips left


def empty_exchange(network: Hypergraph, primary: bool) -> Exchange:
    nodes, graph, rows = len(network.nodes), network.graph, [[] if primary else row for row in network.near]
    sender, hearer = np.array([(i, j) for i, row in enumerate(rows) for j in row], np.int64).reshape(-1, 2).T.copy()
    pair = np.searchsorted(sender * nodes + hearer, (graph.tail * nodes + graph.head)[: network.arcs])
    heard, source, reach, asked, flipped = np.zeros((5, nodes), np.int64)
    first, on = np.cumsum([0, *map(len, rows)]), np.zeros(nodes, bool)
    bit, weight, work = np.zeros_like(sender), np.zeros(nodes), np.zeros(1, np.int64)
    return Exchange(first, sender, hearer, pair, bit, on, heard, source, reach, weight, asked, flipped, work)


@kernel
def improve(state: Exchange, graph: Graph, found: Candidates, chosen: Ints) -> None:
    """Make `chosen`, the receiver set of each node, no lighter."""
    nodes = len(chosen)
    for i in range(nodes):
        state.on[i], state.heard[i], state.source[i], state.reach[i], state.asked[i] = False, 0, 0, 0, -1
        state.weight[i] = 0.0
        _number_hearers(state, found, i)
    for i in range(nodes):
        if chosen[i]:
            _flip(state, found, i)
    state.work[0], last = FLIPS_A_NODE * max(nodes, 100), 0
    for turn in range(nodes * min(max(_TURNS // nodes, 1), _PASSES)):
        if turn >= last + nodes or state.work[0] <= 0:
            break
        if _exchange(state, graph, found, turn % nodes, turn):
            last = turn
    for i in range(nodes):
        c = heaviest_within(found, i, state.reach[i])
        chosen[i] = found.receivers[c] if c != NONE else 0


@kernel
def _number_hearers(state: Exchange, found: Candidates, i: int) -> None:
    wanted = 0
    for c in range(found.first[i], found.first[i + 1]):
        wanted |= found.receivers[c]
    for n in range(state.first[i], state.first[i + 1]):
        state.bit[n] = 0
    while wanted:
        state.bit[state.pair[found.shortlist[i, lowest_bit(wanted)]]] = wanted & -wanted
        wanted &= wanted - 1


@kernel
def _exchange(state: Exchange, graph: Graph, found: Candidates, i: int, turn: int) -> bool:
    if found.first[i] == found.first[i + 1]:
        return False
    # Those in the way are listed first, since the flip hides them. The list then shrinks to those that go.
    state.flipped[0], state.asked[i], rivals = i, turn, 1
    if not state.on[i]:
        for n in range(state.first[i], state.first[i + 1] + 1):
            j = state.hearer[n] if n < state.first[i + 1] else i
            k = j if state.on[j] else state.sender[state.source[j]] if state.heard[j] == 1 else i
            if state.asked[k] != turn:
                state.flipped[rivals], state.asked[k], rivals = k, turn, rivals + 1
    gain, count = _flip(state, found, i), 1
    for n in range(1, rivals):
        gain, count = _try(state, found, state.flipped[n], gain, count)
    if gain <= 0:
        for gone in state.flipped[1:count]:
            for n in range(state.first[gone], state.first[gone + 1]):
                j = state.hearer[n]
                state.work[0] -= (graph.first_arc[j + 1] - graph.first_arc[j]) // _LINKS_A_FLIP
                for arc in range(graph.first_arc[j], graph.first_arc[j + 1] + 1):
                    k = graph.head[arc] if arc < graph.first_arc[j + 1] else j
                    if state.asked[k] != turn:
                        state.asked[k] = turn
                        if _has_room(state, found, k):
                            gain, count = _try(state, found, k, gain, count)
    if gain > 1e-9 * found.weight[found.first[i]]:
        return True
    for n in range(count):
        _flip(state, found, state.flipped[n])
    return False


@kernel
def _has_room(state: Exchange, found: Candidates, k: int) -> bool:
    """Whether k has a candidate among the nodes that hear nobody."""
    quiet = 0
    state.work[0] -= (state.first[k + 1] - state.first[k]) // _LINKS_A_FLIP
    for n in range(state.first[k], state.first[k + 1]):
        quiet |= state.bit[n] * (state.heard[state.hearer[n]] == 0)
    return heaviest_within(found, k, quiet) != NONE


@kernel
def _try(state: Exchange, found: Candidates, k: int, gain: float, count: int) -> tuple[float, int]:
    """Flip k if that pays, or if it is sending for nothing. Returns the exchange's gain and its count of flips."""
    more = _flip(state, found, k)
    if more > 0 or (more == 0 and not state.on[k]):
        state.flipped[count] = k
        return gain + more, count + 1
    _flip(state, found, k)
    return gain, count


@kernel
def _flip(state: Exchange, found: Candidates, i: int) -> float:
    """Turn sender i on or off, and return the change in weight."""
    step, heard = -1 if state.on[i] else 1, state.heard[i]
    state.on[i] = not state.on[i]
    state.work[0] -= 1 + (state.first[i + 1] - state.first[i]) // _LINKS_A_FLIP
    gain = _toggle(state, found, state.source[i]) if heard == 1 or heard + 2 * step == 1 else 0.0
    state.heard[i] = heard + 2 * step
    for n in range(state.first[i], state.first[i + 1]):
        j = state.hearer[n]
        heard, source = state.heard[j], state.source[j]
        state.heard[j], state.source[j] = heard + step, source ^ n
        if heard == 1 or heard + step == 1:
            gain += _toggle(state, found, source if heard == 1 else source ^ n)
    return gain


@kernel
def _toggle(state: Exchange, found: Candidates, pair: int) -> float:
    """The hearer comes into the sender's reach, or leaves it."""
    if state.bit[pair] == 0:
        return 0.0
    k = state.sender[pair]
    state.reach[k] ^= state.bit[pair]
    before, c = state.weight[k], heaviest_within(found, k, state.reach[k])
    state.weight[k] = found.weight[c] if c != NONE else 0.0
    return float(state.weight[k] - before)
