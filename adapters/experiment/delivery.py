"""How much the sinks can decode: a max-flow through the broadcasts in time order.

The latest slots stand alone, and older ones are pooled into ever longer periods, within which their order is ignored.
That keeps the memory small, but the least cut can then lie only between periods, so the backlog comes out too low.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints

Route = tuple[str, str | None, tuple[str, ...], frozenset[str]]
"""(session, sender, receivers, owed). What a source admits is sent to it by the sender None, and is `owed` to the sinks
that are present and within reach."""

FINENESS, FINEST = 20, 80
"""About a period's age over its length: as a rule, and as the history is kept."""
_MOST_ENTRIES = 100_000
_STRIDE = 4
"""A node holds data for 1, 4, 16... periods in one edge. The solver finds the short paths sooner."""
_UNITS = 2**29
"""The solver counts in 32-bit integers."""


class Amounts(NamedTuple):
    time: Ints  # the first slot of each entry's period
    route: Ints
    amount: Floats

    def where(self, chosen: Flags | slice) -> "Amounts":
        return Amounts(self.time[chosen], self.route[chosen], self.amount[chosen])

    def pooled(self, now: int, fineness: float) -> "Amounts":
        """In periods of 2^n slots that grow with their age at the time `now`."""
        doublings = np.maximum(np.frexp((now - self.time) / fineness)[1] - 1, 0)
        routes = self.route.max(initial=0) + 1
        keys, which = np.unique((self.time >> doublings << doublings) * routes + self.route, return_inverse=True)
        return Amounts(keys // routes, keys % routes, np.bincount(which, self.amount).astype(np.float64))

    def without(self, routes: Sequence[int]) -> "Amounts":
        return self.where(~np.isin(self.route, routes)) if routes else self

    def in_any_order(self) -> "Amounts":
        return self._replace(time=np.zeros_like(self.time))


class History:
    """Times may be negative. No period spans time 0."""

    def __init__(self) -> None:
        self.routes: dict[Route, int] = {}
        self._parts = [Amounts(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
        self._fresh, self._fineness = 0, float(FINEST)

    def number(self, route: Route) -> int:
        return self.routes.setdefault(route, len(self.routes))

    def add(self, amounts: Amounts, now: int) -> None:
        self._parts.append(amounts)
        self._fresh += len(amounts.time) + 10
        if self._fresh > _MOST_ENTRIES:
            self.until(now)

    def until(self, now: int) -> Amounts:
        """All that has been added, pooled as seen from the time `now`."""
        whole = Amounts._make(map(np.concatenate, zip(*self._parts, strict=True)))
        self._parts, self._fresh = [whole.pooled(now, self._fineness)], 0
        if len(self._parts[0].time) > _MOST_ENTRIES:
            self._fineness = max(self._fineness / 2, 1.0)
        return self._parts[0]


class Broadcasts:
    """One session's routes, as arrays by their number."""

    def __init__(self, routes: Collection[Route], session: str) -> None:
        self._nodes: dict[str | None, int] = {None: 0}
        ends = [(sender, *receivers) if name == session else (None,) for name, sender, receivers, _ in routes]
        self._owed = [
            (n, owed) for n, (name, sender, _, owed) in enumerate(routes) if (name, sender) == (session, None)
        ]
        self._ends = np.array([self._nodes.setdefault(i, len(self._nodes)) for route in ends for i in route], np.int64)
        self._fan = np.array([len(route) - 1 for route in ends], np.int64)
        self._start = np.cumsum(self._fan + 1) - self._fan - 1

    def by_absence(self, sinks: Sequence[str]) -> dict[tuple[int, ...], tuple[str, ...]]:
        """The sinks, grouped by the routes of the admissions that they missed."""
        groups: dict[tuple[int, ...], tuple[str, ...]] = {}
        for sink in sinks:
            missed = tuple(route for route, owed in self._owed if sink not in owed)
            groups[missed] = (*groups.get(missed, ()), sink)
        return groups

    def admitted(self, amounts: Amounts) -> float:
        admits = (self._fan > 0) & (self._ends[self._start] == 0)
        return float(amounts.amount[admits[amounts.route]].sum())

    def backlog(self, amounts: Amounts, now: int, sinks: Sequence[str], fineness: int, roughly: bool) -> float:
        """What is admitted and not decodable, with the error of the pooling taken out.

        The least of a random walk that is seen every h steps is off by about sqrt(h). Periods four times as long double
        that error, which shows its size. There is none in the latest slots, so a short delay needs less correction.
        `roughly` trusts the longer periods to tell which sink is the worst.
        """
        coarse = self.decodable(amounts.pooled(now, fineness / 4), sinks)
        fine = min(
            self.decodable(amounts.pooled(now, fineness), [sinks[coarse.index(min(coarse))]] if roughly else sinks)
        )
        total, error = self.admitted(amounts), min(coarse) - fine
        recent = self.admitted(amounts.where(amounts.time >= now - 3 * fineness))
        return min(total - fine + max(error, 0) * (min((total - fine) / recent, 1) if recent else 1), total)

    def decodable(self, amounts: Amounts, sinks: Sequence[str]) -> list[float]:
        """By each of these sinks."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_flow

        total, ends = self.admitted(amounts), [self._nodes.get(sink, 0) for sink in sinks]
        if total == 0:
            return [0.0] * len(ends)
        time, route, amount = amounts.where(self._fan[amounts.route] > 0)
        periods, period = np.unique(time, return_inverse=True)
        # A vertex for each node in each period. Node 0 has only one, the origin.
        vertex = np.arange(len(periods) * len(self._nodes)).reshape(len(periods), -1)
        vertex[:, 0] = 0
        fan, tail = self._fan[route], vertex[period, self._ends[self._start[route]]]
        # Several receivers share one amount, so their broadcast gets a vertex of its own.
        shared = np.flatnonzero(fan > 1)
        middle = tail.copy()
        middle[shared] = vertex.size + np.arange(len(shared))
        entry = np.repeat(np.arange(len(route)), fan)
        place = np.arange(len(entry)) - (np.cumsum(fan) - fan)[entry]
        head = vertex[period[entry], self._ends[self._start[route[entry]] + 1 + place]]
        edges = [(tail[shared], middle[shared], amount[shared]), (middle[entry], head, amount[entry])]
        stride = 1
        while stride < len(periods):
            holds = vertex[::stride, 1:]
            edges.append((holds[:-1].ravel(), holds[1:].ravel(), np.full(holds[1:].size, total)))
            stride *= _STRIDE
        tails, heads, room = map(np.concatenate, zip(*edges, strict=True))
        size = vertex.size + len(shared)
        graph = csr_array((room, (tails.astype(np.int32), heads.astype(np.int32))), shape=(size, size))
        graph.data = np.rint(np.minimum(graph.data / total, 1) * _UNITS).astype(np.int32)
        flows = (maximum_flow(graph, 0, vertex[-1, sink]).flow_value if sink else 0 for sink in ends)
        return [min(float(flow) / _UNITS, 1.0) * total for flow in flows]
