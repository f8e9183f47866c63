"""What the other nodes hold of a stream, as they have last said."""

from collections.abc import Iterable
from typing import NamedTuple

Holding = tuple[int, int, bytes]
"""A generation, the rank, and its `Span.listing`. It replaces the last one for that generation."""


class Held(NamedTuple):
    rank: int
    listing: bytes
    since: int
    """The slot in which the rank last changed."""


class Holdings:
    """One node's generations. An earlier one that it has nothing of is listed too, with rank 0."""

    def __init__(self, generation_size: int) -> None:
        self.of: dict[int, Held] = {}
        self._size = generation_size

    def note(self, holdings: Iterable[Holding], whole: bool, window: range, slot: int) -> None:
        """If `whole`, the node holds nothing else."""
        before = self.of
        if whole:
            self.of = {generation: held for generation, held in before.items() if not held.rank}
        for generation, rank, listing in holdings:
            if generation in window and rank <= self._size:
                known = before.get(generation)
                self.of[generation] = Held(rank, listing, known.since if known and known.rank == rank else slot)
                if not known:
                    for earlier in range(window.start, generation):
                        self.of.setdefault(earlier, Held(0, b"", slot))

    def forget_before(self, first: int) -> None:
        self.of = {generation: held for generation, held in self.of.items() if generation >= first}

    def first_incomplete(self, first: int) -> int:
        while first in self.of and self.of[first].rank == self._size:
            first += 1
        return first

    def rank(self) -> int:
        return sum(held.rank for held in self.of.values())
