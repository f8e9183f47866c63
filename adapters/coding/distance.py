"""How far a node is from each sink under the schedule, which tells upstream from downstream.

The controller publishes amounts and no routes. If a node's hyperarc J is given the rate r_J, and its nearest receiver
is at the distance d_J, then a single packet that takes the first chance to move nearer has the expected travel time

    d = (1 + sum of r_J d_J) / (sum of r_J),    over the J with d_J < d.
"""

import math
from collections.abc import Mapping, Sequence

Hyperarc = tuple[str, ...]
_PERIOD = 16
"""Slots between two updates."""
_MEMORY = 500
"""Slots over which a rate is averaged."""
_LEAST_RATE, _FARTHEST = 1e-20, 1e30
_WORTH_TELLING = 0.1


class Distances:
    def __init__(self, node: str, sinks: Sequence[str]) -> None:
        self.announced = [0.0 if sink == node else math.inf for sink in sinks]
        """What the neighbours last heard. Using the same values keeps two nodes from each thinking the other nearer."""
        self._rates: dict[Hyperarc, float] = {}
        self._slots = 0

    def count(self, receivers: Hyperarc, amount: float) -> None:
        self._rates[receivers] = self._rates.get(receivers, 0.0) + amount / _MEMORY

    def end_slot(self, theirs: Mapping[str, Sequence[float]]) -> bool:
        """Whether `announced` has changed."""
        self._slots += 1
        if self._slots % _PERIOD:
            return False
        self._rates = {to: rate * (1 - _PERIOD / _MEMORY) for to, rate in self._rates.items() if rate > _LEAST_RATE}
        now = [announced and self._travel_time(k, theirs) for k, announced in enumerate(self.announced)]
        if all(math.isclose(new, old, rel_tol=_WORTH_TELLING) for new, old in zip(now, self.announced, strict=True)):
            return False
        self.announced = now
        return True

    def _travel_time(self, k: int, theirs: Mapping[str, Sequence[float]]) -> float:
        ways = sorted(
            (min((theirs[node][k] for node in receivers if node in theirs), default=math.inf), rate)
            for receivers, rate in self._rates.items()
        )
        time, weighted, total = math.inf, 1.0, 0.0
        for onward, rate in ways:
            if onward >= time:
                break
            weighted, total = weighted + rate * onward, total + rate
            time = weighted / total
        return time if time < _FARTHEST else math.inf
