"""What one pass over a source shows: its timing, and each link's range of gains."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from channel_sources.source import SECOND, Sample, Source
from controller.arrays import Floats, Pair


@dataclass(frozen=True)
class Summary:
    """The arrays are (links, tones). `mean`, `least` and `most` leave out gains of 0, and are 0 if all are."""

    links: tuple[Pair, ...]
    slots: int
    seconds: float | None
    longest_gap: tuple[float, float] | None
    """When the longest time between two slots begins, and how long it is, in seconds."""
    heard: Floats
    """The share of the slots with a gain above 0."""
    mean: Floats
    least: Floats
    most: Floats
    typical: Floats
    """By link: the gain averaged in dB over the slots, so that no peak rules it, times the share of slots heard."""


def summarise(source: Source, samples: Iterable[Sample]) -> Summary:
    shape = len(source.links), source.tones
    heard, total, least, most = np.zeros(shape), np.zeros(shape), np.full(shape, np.inf), np.zeros(shape)
    logs, slots_heard = np.zeros(shape[0]), np.zeros(shape[0])
    slots = now = gap_start = gap = 0
    for time, gains in samples:
        positive = gains > 0
        heard += positive
        total += gains
        np.minimum(least, np.where(positive, gains, np.inf), out=least)
        np.maximum(most, gains, out=most)
        link_gains = gains.mean(axis=1)
        slots_heard += link_gains > 0
        logs += np.log(np.where(link_gains > 0, link_gains, 1))
        if time - now > gap:
            gap_start, gap = now, time - now
        slots, now = slots + 1, time
    return Summary(
        source.links,
        slots,
        now / SECOND if source.timed else None,
        (gap_start / SECOND, gap / SECOND) if source.timed and gap else None,
        heard / slots,
        total / np.maximum(heard, 1),
        np.where(heard > 0, least, 0),
        most,
        np.exp(logs / np.maximum(slots_heard, 1)) * slots_heard / slots,
    )
