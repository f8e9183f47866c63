"""How much the sinks can decode: a max-flow through the transmissions in time order.

Slots are pooled into a bounded number of periods, within which their order is ignored. That keeps the memory flat,
and overstates the result by about what is in flight for one period.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import count

import numpy as np

Period = Counter[tuple[str, str | None, tuple[str, ...]]]
"""Amounts by (session, sender, receivers). What a source admits is sent to it by the sender None."""

_MOST_PERIODS = 256
_MOST_ENTRIES = 100_000
_WAITS = (1, 4, 16, 64)
"""Periods for which a node can hold data. The longer ones only add short paths, which the solver finds sooner."""
_UNITS = 2**29
"""The solver counts in 32-bit integers."""


class History:
    def __init__(self) -> None:
        self.periods: list[Period] = []
        self.room = 0
        """Slots that the last period can still take."""
        self._length = 4

    def open(self) -> None:
        """Begin the next period. Whenever there are too many, neighbours merge and periods become twice as long."""
        many = len(self.periods) >= _MOST_PERIODS or sum(map(len, self.periods)) > _MOST_ENTRIES
        if many and len(self.periods) % 2 == 0:
            self.periods = [pooled(self.periods[n : n + 2]) for n in range(0, len(self.periods), 2)]
            self._length *= 2
        self.periods.append(Period())
        self.room = self._length


def pooled(periods: Iterable[Period]) -> Period:
    total = Period()
    for period in periods:
        total.update(period)
    return total


def refined(periods: Sequence[Period], ending: Sequence[Period]) -> list[Period]:
    """The same history, with its last slots taken out of `periods` and told by the shorter ones of `ending`."""
    rest, earlier = pooled(ending), list(periods)
    for n in reversed(range(len(earlier))):
        earlier[n], rest = earlier[n] - rest, rest - earlier[n]
    return [*earlier, *ending]


def admitted(periods: Iterable[Period], session: str) -> float:
    return float(sum(period[key] for period in periods for key in period if key[:2] == (session, None)))


def decodable(periods: Sequence[Period], session: str, sinks: Iterable[str]) -> float:
    """The amount of the session that the worst of these sinks can decode."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_flow

    total = admitted(periods, session)
    if total == 0:
        return 0.0
    fresh, origin = count(1), 0
    past: dict[str, list[int]] = defaultdict(list)
    edges: list[tuple[int, int, float]] = []
    for period in periods:
        now: dict[str, int] = defaultdict(lambda: next(fresh))
        for (name, sender, receivers), amount in period.items():
            if name == session:
                tail = origin if sender is None else now[sender]
                if len(receivers) == 1:
                    edges.append((tail, now[receivers[0]], amount))
                else:
                    edges.append((tail, broadcast := next(fresh), amount))
                    edges += [(broadcast, now[receiver], total) for receiver in receivers]
        for node, vertex in now.items():
            edges += [(past[node][-wait], vertex, total) for wait in _WAITS if wait <= len(past[node])]
            past[node].append(vertex)
    tails, heads, amounts = np.array(edges).T
    units, size = np.rint(np.minimum(amounts / total, 1) * _UNITS).astype(np.int32), next(fresh)
    graph = csr_array((units, (tails.astype(np.int32), heads.astype(np.int32))), shape=(size, size))
    least = min(maximum_flow(graph, origin, past[sink][-1]).flow_value if sink in past else 0 for sink in sinks)
    return min(float(least) / _UNITS, 1.0) * total
