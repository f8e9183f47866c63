"""How long offered packets wait: from the offer until every sink could decode the packet and all that came before it.

What a sink can decode by a slot is a max-flow through the broadcasts up to that slot, in time order. It only grows, so
one search finds it for all slots: each reception at the sink adds augmenting paths to the flow so far. A vertex that
the origin cannot reach in the residual graph never becomes reachable, and is not searched again.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import entry, kernel

Broadcast = tuple[int, int, Sequence[int], float]
"""A slot, a sender, its receivers and an amount. They are in the order of their slots."""
ADMISSION = -1
"""The sender of what a source admits."""
TOLERANCE = 0.01
"""The share of a packet that may be missing, for rounding."""
MOST_SLOTS = 50_000
"""Of a run, in which packets are followed."""
_LEAD_IN = 2_000
"""Slots before the first packet, since earlier data is still in its way."""
_OVERLOAD = 0.05
"""The share of the offers that may be left at the source."""
_ORIGIN, _UNREACHABLE = 0, -1


@dataclass(frozen=True)
class PacketDelay:
    """In slots, the slot of the offer included. A slot's offer counts as one packet."""

    mean: float
    p95: float
    packets: int
    undelivered: int
    """Those of them that had not arrived when the run ended. Each counts with the time that it had waited."""


def measured_slots(first: int, since: int, end: int) -> tuple[range, int]:
    """The slots whose broadcasts count, and the first whose packets do. The last topology holds from slot `since`."""
    first = max(first, since)
    return range(max(first - _LEAD_IN, since), min(end, first + MOST_SLOTS)), first


def packet_delay(
    broadcasts: Iterable[Broadcast],
    sinks: Mapping[int, Flags],
    offered: Floats,
    slots: range,
    first: int,
    admitted: float,
) -> PacketDelay | None:
    """For the slots that `measured_slots` gives. `offered` is by slot from 0, and `admitted` is all from before them.

    `sinks` says for each of those slots whether the sink was away, and so is not owed what was admitted.
    None if there is no packet or no sink. Also None under overload, where the delay only grows with the run's length.
    """
    inside = [(slot - slots.start, i, to, amount) for slot, i, to, amount in broadcasts if slot in slots]
    offers, start = offered[slots.start : slots.stop].copy(), first - slots.start
    if not (sinks and offers[start:].any()):
        return None
    waiting = max(offered[: slots.start].sum() - admitted, 0.0)
    admissions = np.zeros(len(slots))
    for slot, sender, _, amount in inside:
        admissions[slot] += amount * (sender == ADMISSION)
    if waiting + offers.sum() - admissions.sum() > max(_OVERLOAD * offers.sum(), offers.max()):
        return None
    missed = {sink: admissions * away for sink, away in sinks.items()}
    delays, undelivered = packet_delays(inside, missed, offers, start, waiting)
    return PacketDelay(float(delays.mean()), float(np.percentile(delays, 95)), len(delays), undelivered)


def packet_delays(
    broadcasts: Iterable[Broadcast],
    missed: Mapping[int, Floats | float],
    offered: Floats,
    first: int,
    waiting: float = 0.0,
) -> tuple[Ints, int]:
    """The delay of each packet from slot `first` on, and how many did not arrive.

    `missed` has, for each sink, what it is not owed of each slot. `waiting` was offered before slot 0.
    """
    slots = first + np.flatnonzero(offered[first:])
    arrival, graph = slots, _Graph(broadcasts)
    for sink, not_owed in missed.items():
        needed = waiting + (offered - not_owed).cumsum()[slots] - TOLERANCE * offered[slots]
        times, amounts = graph.decodable(sink)
        arrived = np.append(times, len(offered))[np.searchsorted(amounts, needed)]
        arrival = np.maximum(arrival, arrived * (needed > 0))
    return np.minimum(arrival + 1, len(offered)) - slots, int((arrival == len(offered)).sum())


class _Graph:
    """A vertex for each broadcast, and one for a node's knowledge after each of its receptions."""

    def __init__(self, broadcasts: Iterable[Broadcast]) -> None:
        edges: list[tuple[int, int, float]] = []
        receptions: list[tuple[int, int, int]] = []
        latest, fresh = {ADMISSION: _ORIGIN}, count(_ORIGIN + 1)
        arriving: list[tuple[int, int]] = []

        def receive() -> None:
            for node, packet in arriving:
                now = next(fresh)
                edges.extend((tail, now, np.inf) for tail in (latest.get(node), packet) if tail)
                latest[node] = now
            arriving.clear()

        slot_now = None
        for slot, sender, receivers, amount in broadcasts:
            if slot != slot_now:  # A node can pass data on only in a later slot.
                receive()
                slot_now = slot
            if sender in latest:
                edges.append((latest[sender], packet := next(fresh), amount))
                arriving += [(node, packet) for node in receivers]
                receptions += [(slot, node, packet) for node in receivers]
                if sender == ADMISSION:
                    receive()
        table = np.array(edges).reshape(-1, 3)
        self._ends, self._capacity = table[:, :2].astype(np.int64).ravel(), table[:, 2]
        self._receptions, self._vertices = np.array(receptions, np.int64).reshape(-1, 3), next(fresh)
        self._incident = np.argsort(self._ends, kind="stable")
        self._first = np.searchsorted(self._ends[self._incident], np.arange(self._vertices + 1))

    def decodable(self, sink: int) -> tuple[Ints, Floats]:
        """The slot of each of the sink's receptions, and all that it can decode after that one."""
        slots, _, packets = self._receptions[self._receptions[:, 1] == sink].T.copy()
        # Entry 2e is the room on edge e, and 2e + 1 that on its reverse. Each is listed under its tail.
        room = np.column_stack([self._capacity, np.zeros_like(self._capacity)]).ravel()
        gained, (seen, came_by, queue) = np.zeros(len(packets)), np.zeros((3, self._vertices), np.int64)
        _augment(self._ends, self._first, self._incident, room, packets, seen, came_by, queue, gained)
        return slots, gained.cumsum()


@entry
def _augment(
    ends: Ints,
    first: Ints,
    incident: Ints,
    room: Floats,
    packets: Ints,
    seen: Ints,
    came_by: Ints,
    queue: Ints,
    gained: Floats,
) -> None:
    """Write in `gained` the flow that each packet adds, by breadth-first searches back from it to the origin."""
    search = 0
    for n, packet in enumerate(packets):
        while seen[packet] != _UNREACHABLE:
            search += 1
            queue[0], seen[packet], done, found = packet, search, 0, 1
            while done < found and seen[_ORIGIN] != search:
                for end in incident[first[queue[done]] : first[queue[done] + 1]]:
                    before = ends[end ^ 1]
                    if room[end ^ 1] > 0 and seen[before] != search and seen[before] != _UNREACHABLE:
                        queue[found], seen[before], came_by[before], found = before, search, end ^ 1, found + 1
                done += 1
            if seen[_ORIGIN] == search:
                gained[n] += _push(ends, room, came_by, packet)
            else:
                for vertex in queue[:found]:
                    seen[vertex] = _UNREACHABLE


@kernel
def _push(ends: Ints, room: Floats, came_by: Ints, packet: int) -> float:
    """Send all that fits along the path from the origin, and return that amount."""
    amount, vertex = np.inf, _ORIGIN
    while vertex != packet:
        amount, vertex = min(amount, room[came_by[vertex]]), ends[came_by[vertex] ^ 1]
    vertex = _ORIGIN
    while vertex != packet:
        room[came_by[vertex]] -= amount
        room[came_by[vertex] ^ 1] += amount
        vertex = ends[came_by[vertex] ^ 1]
    return float(amount)
