"""Which generation a broadcast should carry.

The controller says how much to send to whom. A wrong generation wastes that amount: a relay that has half of one needs
no more of it if another path has the other half. So a packet counts in full for a sink only if the sender's downstream
neighbours lack it *between them*, and the generation that counts most, over all sinks, is sent.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from random import Random

from fadecast.adapters.coding.feedback import Neighbours
from fadecast.adapters.coding.span import Span

_AGE = 1.5
"""A generation is worth this many times the next, so that it gets finished."""
_SPARE = 0.1
"""The worth of a packet that another path has already. That path may be slow, or gone."""
_ASIDE = 1e-9
"""The worth of a packet that comes nearer to no sink. It costs nothing when there is no other to send."""


class Chooser:
    """For one broadcast. `distances` are the sender's own, and each sink waits for `window` from its `decoded` on."""

    def __init__(
        self,
        listeners: Sequence[str],
        neighbours: Neighbours,
        distances: Sequence[float],
        decoded: Sequence[int],
        window: int,
    ) -> None:
        self._listeners, self._neighbours = listeners, neighbours
        self._sinks = [
            (range(first, first + window), frozenset(j for j, far in neighbours.distances.items() if far[k] < own))
            for k, (first, own) in enumerate(zip(decoded, distances, strict=True))
        ]
        """The generations that each sink waits for, and the neighbours that are nearer to it."""
        self._sent: dict[int, list[bytes]] = defaultdict(list)
        self._forecasts: dict[tuple[frozenset[str], int], Span] = {}

    def best(self, held: Mapping[int, Span], random: Random) -> tuple[int, bytes] | None:
        """The generation and coefficients of the next packet, or None if the listeners know all that is held."""
        best, most = None, 0.0
        for age, generation in enumerate(sorted(held)):
            discount = _AGE**-age
            if most >= discount * len(self._sinks):
                break
            coefficients = held[generation].draw(random)
            learners = {j for j in self._listeners if self._lack(frozenset([j]), generation, coefficients)}
            if learners:
                worth = discount * self._worth(learners, generation, coefficients) + _ASIDE * (age + 1)
                if worth > most:
                    best, most = (generation, coefficients), worth
        return best

    def assume_heard(self, generation: int, coefficients: bytes) -> None:
        """Feedback comes only after the slot, so until then a packet is taken to have arrived."""
        self._sent[generation].append(coefficients)
        for (_, of), forecast in self._forecasts.items():
            if of == generation:
                forecast.add(coefficients)

    def _worth(self, learners: set[str], generation: int, coefficients: bytes) -> float:
        return sum(
            1.0 if self._lack(downstream, generation, coefficients) else _SPARE
            for window, downstream in self._sinks
            if generation in window and not learners.isdisjoint(downstream)
        )

    def _lack(self, nodes: frozenset[str], generation: int, coefficients: bytes) -> bool:
        """Whether the packet is innovative to these nodes taken together. At least one of them is listening."""
        if (span := self._forecasts.get((nodes, generation))) is None:
            span = self._neighbours.pooled(nodes, generation)
            if generation in self._sent:
                span = self._forecasts[nodes, generation] = span.outline()
                for earlier in self._sent[generation]:
                    span.add(earlier)
        return not span.holds(coefficients)
