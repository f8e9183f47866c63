"""Small-scale fading: power gains of mean 1, independent between node pairs and tones, the same in both directions."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice

import numpy as np
from numpy.typing import NDArray

from fadecast.channel_sources.source import SECOND, Sample
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError

Amplitudes = NDArray[np.complex128]
RAYS = 63
"""Odd, so that no two rays have opposite Doppler shifts, which would bias the power's distribution."""
DOPPLER_CELLS = 250_000
DRAWS_AT_ONCE = 4096


@dataclass(frozen=True)
class Fading:
    """Rice with factor `k`, or else Nakagami with shape `m`. The defaults are Rayleigh, independent between slots."""

    k: float = 0.0
    m: float = 1.0
    doppler_hz: float | None = None

    def check_size(self, links: int, tones: int) -> None:
        if self.doppler_hz is not None and links * tones > DOPPLER_CELLS:
            raise InputError(f"--doppler takes up to {DOPPLER_CELLS:,} links times tones, not {links * tones:,}")

    def over(
        self, means: Callable[[], Iterator[Sample]], links: Sequence[Pair], tones: int, seed: int
    ) -> Callable[[], Iterator[Sample]]:
        """A `Source.play` that gives each sample of mean gains, faded."""
        pairs: dict[frozenset[str], int] = {}
        pair_of = np.array([pairs.setdefault(frozenset(link), len(pairs)) for link in links], dtype=np.intp)
        shape, doppler_hz = (len(pairs), tones), self.doppler_hz
        if doppler_hz is None:
            return _Independent(means, lambda random, slots: self._draw(random, (slots, *shape)), pair_of, tones, seed)

        def play() -> Iterator[Sample]:
            scatter = _Scatter(np.random.default_rng(seed), shape, doppler_hz)
            return ((time, mean * self._power(scatter.at(time))[pair_of]) for time, mean in means())

        return play

    def _draw(self, random: np.random.Generator, size: tuple[int, ...]) -> Floats:
        if self.k:
            return self._power(random.normal(scale=0.5**0.5, size=(*size, 2)).view(np.complex128)[..., 0])
        return random.standard_gamma(self.m, size) / self.m

    def _power(self, scatter: Amplitudes) -> Floats:
        """This law's power, from complex Gaussian amplitudes of power 1."""
        power: Floats = np.abs(math.sqrt(self.k) + scatter) ** 2 / (self.k + 1)
        if self.m == 1:
            return power
        from scipy.special import gammainccinv

        # Matching quantiles keeps the fades where they are, for any real m.
        matched: Floats = gammainccinv(self.m, np.exp(-power)) / self.m
        return matched


@dataclass(frozen=True)
class _Independent:
    """Fades that are drawn anew for each slot. They are the same however many are drawn at once."""

    means: Callable[[], Iterator[Sample]]
    draw: Callable[[np.random.Generator, int], Floats]  # (slots, pairs, tones)
    pair_of: NDArray[np.intp]  # (links,)
    tones: int
    seed: int

    def __call__(self) -> Iterator[Sample]:
        random, size = np.random.default_rng(self.seed), 1 + DRAWS_AT_ONCE // max(1, len(self.pair_of) * self.tones)
        fades = (fade for _ in count() for fade in self.draw(random, size).take(self.pair_of, axis=1))
        return ((time, mean * fade) for (time, mean), fade in zip(self.means(), fades, strict=False))

    def blocks(self, size: int, slots: int | None) -> Iterator[Floats]:
        random, samples = np.random.default_rng(self.seed), islice(self.means(), slots)
        while means := [mean for _, mean in islice(samples, size)]:
            steady = all(mean is means[0] for mean in means)
            yield self.draw(random, len(means)).take(self.pair_of, axis=1) * (means[0] if steady else np.array(means))


class _Scatter:
    """Clarke's model: equal rays from all around, whose sum has the autocorrelation J0(2 pi f t)."""

    def __init__(self, random: np.random.Generator, shape: tuple[int, int], doppler_hz: float) -> None:
        # A turn of the whole fan by 0 or a quarter of its spacing would give two rays the same speed.
        angles = 2 * np.pi * (np.arange(RAYS) + random.uniform(0.04, 0.21, (*shape, 1))) / RAYS
        self._speeds = 2 * np.pi * doppler_hz / SECOND * np.cos(angles)
        self._rays = np.exp(2j * np.pi * random.random(angles.shape)) / math.sqrt(RAYS)
        self._time, self._step, self._turn = 0, 0, np.ones_like(self._rays)

    def at(self, time: int) -> Amplitudes:
        if (step := time - self._time) != self._step:
            self._step, self._turn = step, np.exp(1j * step * self._speeds)
        self._time = time
        self._rays *= self._turn
        total: Amplitudes = self._rays.sum(axis=-1)
        return total
