"""The protocol that every channel source follows, and the opened source that commands work with."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np

from fadecast.channel_sources import limits
from fadecast.channel_sources.notes import Notes
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.measurement import Measurement

SECOND = 10**9
"""Times are whole nanoseconds, so that equal stamps compare equal and long runs gather no rounding."""
USUAL_SLOT = SECOND // 1000
Sample = tuple[int, Floats]
"""A time, and the (links, tones) gains that hold from then on."""


class ChannelSource(Protocol):
    """Directed links, and for each slot an array of their linear power gains, shaped (links, tones)."""

    @property
    def links(self) -> Sequence[Pair]: ...

    def __iter__(self) -> Iterator[Floats]: ...


@dataclass(frozen=True)
class Recorded:
    """What a trace tells of its radios."""

    channels: bool = False
    """Whether the tones are radio channels, not the parts of one."""
    noise_dbm: Mapping[str, float] = field(default_factory=dict)
    tx_dbm: float | None = None
    """What was taken off its RSSI. None if it holds gains."""
    noise_floor_dbm: float | None = None
    """What its values count from, if they are SNRs."""


@dataclass(frozen=True)
class Source:
    """An opened source. Every pass over it gives the same slots."""

    kind: str
    links: tuple[Pair, ...]
    tones: int
    slots: int | None
    """None if it is endless, or its length unknown. A plug-in may end before this many."""
    play: Callable[[], Iterator[Sample]]
    timed: bool = False
    """Whether the times are real. If not, the slots are USUAL_SLOT apart."""
    notes: Notes = field(default_factory=Notes)
    files: tuple[Path, ...] = ()
    """What it reads, which no output may replace."""
    recorded: Recorded = field(default_factory=Recorded)
    messages: Callable[[], Iterator[Measurement]] | None = None
    """Each slot as a daemon got it, for a recording that has more than gains: age, reports, offers or held links."""

    def samples(self) -> Iterator[Sample]:
        return islice(self.play(), self.slots)

    def __iter__(self) -> Iterator[Floats]:
        return (gains for _, gains in self.samples())


@runtime_checkable
class PlaysInBlocks(Protocol):
    """A source's `play` that can make many slots at once, which is quicker than one by one."""

    def blocks(self, size: int, slots: int | None) -> Iterator[Floats]: ...


def blocks(source: ChannelSource, size: int = 256) -> Iterator[Floats]:
    """The source's slots, up to `size` at a time, shaped (slots, links, tones)."""
    if isinstance(source, Source) and isinstance(source.play, PlaysInBlocks):
        most = max(1, limits.CELLS // max(1, len(source.links) * source.tones))
        yield from source.play.blocks(min(size, most), source.slots)
        return
    slots = iter(source)
    for first in slots:
        most = min(size, max(1, limits.CELLS // max(1, np.size(first))))
        yield np.array([first, *islice(slots, most - 1)], dtype=np.float64)


def check_size(links: int, tones: int) -> None:
    if links * tones > limits.CELLS:
        raise InputError(f"{links:,} links times {tones:,} tones is past the limit of {limits.CELLS:,} gains a slot")
