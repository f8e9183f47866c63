"""The protocol that every channel source follows."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Protocol

import numpy as np

from controller.arrays import Floats, Pair


class ChannelSource(Protocol):
    """Directed links, and for each slot an array of their linear power gains, shaped (links, tones)."""

    @property
    def links(self) -> Sequence[Pair]: ...

    def __iter__(self) -> Iterator[Floats]: ...


def blocks(source: ChannelSource, size: int = 256) -> Iterator[Floats]:
    """The source's slots, up to `size` at a time, shaped (slots, links, tones)."""
    slots = iter(source)
    while block := list(islice(slots, size)):
        yield np.array(block, dtype=np.float64)
