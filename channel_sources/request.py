"""What a user asks of a channel source, and the source that answers it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from controller.arrays import Floats, Pair
from controller.errors import InputError
from controller.network.scenario import Scenario


@dataclass(frozen=True)
class Source:
    """Iterate over it, as often as you like, for the same (links, tones) arrays. `slots` is None if it is endless."""

    links: tuple[Pair, ...]
    tones: int
    slots: int | None
    gains: Iterable[Floats]

    def __iter__(self) -> Iterator[Floats]:
        return islice(self.gains, self.slots)


@dataclass(frozen=True)
class SourceRequest:
    """A source's name or path, with the options that shape it."""

    name: str
    slots: int | None = None
    seed: int = 0
    slot_seconds: float | None = None
    tx_dbm: float | None = None
    tones: int | None = None

    def open(self, scenario: Scenario | None = None, default_slots: int | None = None) -> Source:
        """`default_slots` bounds an endless source when `slots` is not given."""
        from channel_sources.rayleigh import Rayleigh

        if self.name == "rayleigh":
            if scenario is None:
                raise InputError("rayleigh takes its links and mean gains from a scenario; give --scenario")
            fading = Rayleigh(scenario, self.seed)
            return Source(fading.links, scenario.radio.tones, self.slots or default_slots, fading)
        with np.load(self.name) as trace:
            gains, links = trace["gains"].astype(np.float64), tuple((a, b) for a, b in trace["links"].tolist())
        return Source(links, gains.shape[2], min(len(gains), self.slots or len(gains)), gains)
