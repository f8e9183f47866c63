"""How much a sink can decode: the max-flow through a session's broadcasts, in time order.

Random linear network coding reaches this bound as generations grow, and no scheme passes it.
"""

from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from fadecast.controller.basics.arrays import Flags, Floats, Ints

ORIGIN = 0
"""The number of the node that "sends" each admitted amount to its source. Real nodes count from 1."""
_UNITS = 2**30 - 1
"""All that was admitted, in the solver's integers. It adds the capacities of two opposite edges in 32 bits."""
_STRIDE = 4
"""A node can hold data for 1, 4, 16... of its vertices in one edge. The solver then needs far fewer passes."""


class Broadcasts(NamedTuple):
    """One session's broadcasts, and each one's receptions. What arrives at one time can be sent at any later one."""

    time: Ints  # (broadcasts,), rising
    sender: Ints  # (broadcasts,)
    amount: Floats  # (broadcasts,)
    heard: Ints  # (receptions,): which broadcast, rising
    receiver: Ints  # (receptions,)

    def between(self, start: int, stop: int) -> "Broadcasts":
        """Those of the slots from `start` up to `stop`."""
        first, last = np.searchsorted(self.time, [2 * start, 2 * stop])
        own, theirs = slice(first, last), slice(*np.searchsorted(self.heard, [first, last]))
        return Broadcasts(
            self.time[own], self.sender[own], self.amount[own], self.heard[theirs] - first, self.receiver[theirs]
        )

    def owed(self, away: Flags) -> "Broadcasts":
        """Without what was admitted in the slots in which a sink was `away`."""
        return self._replace(amount=self.amount * ~((self.sender == ORIGIN) & away[self.time // 2]))

    @property
    def admitted(self) -> float:
        return float(self.amount[self.sender == ORIGIN].sum())


class Log:
    """Gathers one session's broadcasts, slot by slot, in a few bytes each."""

    def __init__(self) -> None:
        self._columns = array("q"), array("q"), array("d"), array("q"), array("q")

    def add(self, slot: int, sender: int, receivers: Sequence[int], amount: float) -> None:
        """Add a slot's admission before its sends. A source can send it in the same slot, but a relay must wait."""
        times, senders, amounts, counts, heard_by = self._columns
        times.append(2 * slot + (sender != ORIGIN))
        senders.append(sender)
        amounts.append(amount)
        counts.append(len(receivers))
        heard_by.extend(receivers)

    def broadcasts(self) -> Broadcasts:
        time, sender, amount, count, receiver = map(np.asarray, self._columns)
        return Broadcasts(time, sender, amount, np.repeat(np.arange(len(time)), count), receiver)


def decodable(broadcasts: Broadcasts, sink: int) -> float:
    """The max-flow in the graph with a vertex for each node at each time, which keeps all that it has received."""
    time, sender, _, heard, receiver = broadcasts
    if not len(time):
        return 0.0
    # Moments are in the order of node, then time. Only an arrival that some send follows needs a new vertex.
    span = time[-1] + 1
    departures, arrivals = sender * span + time, receiver * span + time[heard]
    sends = np.append(np.sort(departures), np.iinfo(np.int64).max)
    next_send = sends[np.searchsorted(sends, arrivals, "right")]
    forwarded = (next_send // span == receiver) & (receiver != sink)
    vertices = np.unique(next_send[forwarded])
    node = np.append(vertices // span, -1)
    tail = np.searchsorted(vertices, departures, "right") - 1
    tail[node[tail] != sender] = -1
    head = np.where(forwarded, np.searchsorted(vertices, next_send), -1)
    holds, stride = [], 1
    while stride < len(vertices):
        start = np.arange(0, len(vertices) - stride, stride)
        start = start[node[start] == node[start + stride]]
        holds.append(np.array([start, start + stride]))
        stride *= _STRIDE
    return _max_flow(broadcasts, sink, tail, head, len(vertices), np.hstack([np.zeros((2, 0), int), *holds]))


def carried(broadcasts: Broadcasts, sink: int) -> float:
    """The max-flow with one vertex a node, as if the broadcasts could come in any order."""
    nodes = 1 + max(broadcasts.sender.max(initial=0), broadcasts.receiver.max(initial=0))
    return _max_flow(broadcasts, sink, broadcasts.sender, broadcasts.receiver, nodes, np.zeros((2, 0), int))


def _max_flow(broadcasts: Broadcasts, sink: int, tail: Ints, head: Ints, vertices: int, holds: Ints) -> float:
    """`tail` is each broadcast's vertex and `head` each reception's, or -1. `holds` (2, edges) have no limit."""
    _, sender, amount, heard, receiver = broadcasts
    if not (total := broadcasts.admitted):
        return 0.0
    origin, end = vertices, vertices + 1
    tail = np.where(sender == ORIGIN, origin, tail)
    # Once the sink has heard a broadcast, it does not matter who else has.
    direct = np.zeros(len(sender), bool)
    direct[heard[receiver == sink]] = True
    useful = (tail[heard] >= 0) & np.where(direct[heard], receiver == sink, head >= 0)
    heard, head = heard[useful], np.where(direct[heard], end, head)[useful]
    # Several receivers share one amount, so their broadcast gets a vertex of its own.
    shared = np.flatnonzero(np.bincount(heard, minlength=len(sender)) > 1)
    start = tail.copy()
    start[shared] = end + 1 + np.arange(len(shared))
    tails = np.concatenate([tail[shared], start[heard], holds[0]]).astype(np.int32)
    heads = np.concatenate([start[shared], head, holds[1]]).astype(np.int32)
    room = np.concatenate([amount[shared], amount[heard], np.full(holds.shape[1], total)])
    graph = csr_array((room, (tails, heads)), shape=(end + 1 + len(shared),) * 2)
    graph.data = np.rint(np.minimum(graph.data / total, 1) * _UNITS).astype(np.int32)
    return min(float(maximum_flow(graph, origin, end).flow_value) / _UNITS, 1.0) * total
