"""The latest few samples of each link and tone. Older ones that lie close together are merged, so few span a fade."""

from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.network.tables import kept

KEPT = 6
_CURVATURE = 0.03
"""The variance that a merge adds, for a gap as long as a fade."""


class Samples(NamedTuple):
    """The newest come first."""

    size: Annotated[Ints, kept("rows", "tones")]
    time: Annotated[Floats, kept("rows", "tones", KEPT + 1)]
    amplitude: Annotated[Floats, kept("rows", "tones", KEPT + 1)]
    noise: Annotated[Floats, kept("rows", "tones", KEPT + 1)]  # the variance of amplitude / mean


@kernel
def drop_since(samples: Samples, row: int, f: int, time: float) -> None:
    while samples.size[row, f] and samples.time[row, f, 0] >= time:
        _remove(samples, row, f, 0)


@kernel
def add_sample(
    samples: Samples, row: int, f: int, time: float, amplitude: float, noise: float, fade_slots: float
) -> None:
    """It must be the newest. To make room, the oldest goes if a fade has passed since, and otherwise two merge."""
    times, amplitudes, noises = samples.time[row, f], samples.amplitude[row, f], samples.noise[row, f]
    for n in range(samples.size[row, f], 0, -1):
        times[n], amplitudes[n], noises[n] = times[n - 1], amplitudes[n - 1], noises[n - 1]
    times[0], amplitudes[0], noises[0] = time, amplitude, noise
    samples.size[row, f] += 1
    if samples.size[row, f] <= KEPT:
        return
    newer, closest = KEPT, 1e300
    if time - times[KEPT] < fade_slots:
        for n in range(1, KEPT):
            closeness = (times[n] - times[n + 1]) / (time - times[n] + 2)
            if closeness <= closest:
                newer, closest = n, closeness
        share = noises[newer] / (noises[newer] + noises[newer + 1])
        gap = times[newer] - times[newer + 1]
        times[newer] -= share * gap
        amplitudes[newer] += share * (amplitudes[newer + 1] - amplitudes[newer])
        noises[newer] = (1 - share) * noises[newer] + _CURVATURE * (gap / fade_slots) ** 4
    _remove(samples, row, f, min(newer + 1, KEPT))


@kernel
def _remove(samples: Samples, row: int, f: int, place: int) -> None:
    times, amplitudes, noises = samples.time[row, f], samples.amplitude[row, f], samples.noise[row, f]
    samples.size[row, f] -= 1
    for n in range(place, samples.size[row, f]):
        times[n], amplitudes[n], noises[n] = times[n + 1], amplitudes[n + 1], noises[n + 1]
