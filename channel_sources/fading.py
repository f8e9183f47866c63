"""Small-scale fading: power gains of mean 1, independent between node pairs and tones, the same in both directions."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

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

    def over(self, means: Iterable[Sample], links: Sequence[Pair], tones: int, seed: int) -> Iterator[Sample]:
        """Each sample of mean gains, faded."""
        pairs: dict[frozenset[str], int] = {}
        pair_of = np.array([pairs.setdefault(frozenset(link), len(pairs)) for link in links], dtype=np.intp)
        random, shape = np.random.default_rng(seed), (len(pairs), tones)
        if self.doppler_hz is None:
            fades = (fade for block in self._independent(random, shape) for fade in block.take(pair_of, axis=1))
            return ((time, mean * fade) for (time, mean), fade in zip(means, fades, strict=False))
        scatter = _Scatter(random, shape, self.doppler_hz)
        return ((time, mean * self._power(scatter.at(time))[pair_of]) for time, mean in means)

    def _independent(self, random: np.random.Generator, shape: tuple[int, int]) -> Iterator[Floats]:
        size = (1 + DRAWS_AT_ONCE // max(1, math.prod(shape)), *shape)
        while True:
            if self.k:
                yield self._power(random.normal(scale=0.5**0.5, size=(*size, 2)).view(np.complex128)[..., 0])
            else:
                yield random.standard_gamma(self.m, size) / self.m

    def _power(self, scatter: Amplitudes) -> Floats:
        """This law's power, from complex Gaussian amplitudes of power 1."""
        power: Floats = np.abs(math.sqrt(self.k) + scatter) ** 2 / (self.k + 1)
        if self.m == 1:
            return power
        from scipy.special import gammainccinv

        # Matching quantiles keeps the fades where they are, for any real m.
        matched: Floats = gammainccinv(self.m, np.exp(-power)) / self.m
        return matched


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
