"""What every reader returns."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from fadecast.channel_sources.source import Sample
from fadecast.controller.basics.arrays import Pair
from fadecast.controller.model.measurement import Measurement


@dataclass(frozen=True)
class Trace:
    """A recording that has been checked from end to end, and can be played any number of times."""

    kind: str
    links: tuple[Pair, ...]
    tones: int
    samples: Callable[[], Iterator[Sample]]
    """At rising times, from `first` to `last`. One before `first` gives the initial conditions."""
    count: int
    first: int
    last: int
    timed: bool
    """Whether the times are nanoseconds. If not, they are slot numbers."""
    flat: bool = False
    """Whether its one tone stands for any number of them."""
    parts: tuple[Path, ...] = ()
    """Other files that it was read from."""
    channels: bool = False
    """Whether its tones are radio channels, not the parts of one."""
    noise_dbm: Mapping[str, float] = field(default_factory=dict)
    """By node, where it is recorded."""
    messages: Callable[[], Iterator[Measurement]] | None = None
    """See `Source.messages`."""
