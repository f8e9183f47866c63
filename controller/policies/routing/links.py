"""Rate adaptation at a fixed power, for one slot or for many samples at once."""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.rates.levels import highest_powers, power_levels

_MARGINS = np.array([-1.0, 0.0, 0.75, 1.5, 2.25, 3.0, 4.0, 5.5])
"""Those tried at Shannon's rate, in units of the estimate's spread."""
_LEAST_CHANCE = 0.05
_LEAST_SNR, _MOST_SNR = 1e-100, 1e100
_LADDER = 2 ** (np.arange(-14, 27) / 2)
_CUTOFFS = np.array([0.0, 0.5, 0.9, 1.3, 1.8])
"""As shares of a tone's mean goodput."""


class Settings(NamedTuple):
    """Ways to run one hop, and what each gives in a mean slot of its own."""

    power: Floats
    cutoff: Floats  # a tone that would carry no more than this is left silent, as it is below the lowest mode
    goodput: Floats
    burst: Floats  # the goodput when it is not silent
    spent: Floats

    def only(self, which: Flags | list[int]) -> "Settings":
        return Settings._make(column[which] for column in self)


class Links:
    """A sender has one power, which it puts on each tone that it uses, as far as the spectral mask allows."""

    def __init__(self, network: Hypergraph) -> None:
        radio, self._tones = network.scenario.radio, network.tones
        self.at_once = min(radio.tones_at_once or self._tones, self._tones)
        self.mask, self._levels, self._gap = highest_powers(network), power_levels(network), radio.snr_gap
        self.noise = network.noise[network.graph.head[: network.arcs], None]
        self.highest = np.minimum(self.mask.max(), network.node_setting("slot_power_max") / self.at_once)
        modes = sorted((10 ** (mode.snr_db / 10), mode.rate) for mode in radio.modes or ())
        self._needed = np.array([snr for snr, _ in modes])
        self._mode_rate = np.maximum.accumulate([0.0, *(rate for _, rate in modes)])

    def powers(self, i: int, usual: float) -> Floats:
        """Node i's rising choices, around a `usual` sum over its tones."""
        if len(self._levels):
            allowed: Floats = self._levels[self._levels <= self.highest[i]]
            return allowed if len(allowed) else np.zeros(1)
        return np.unique(np.minimum(min(usual / self.at_once, self.highest[i]) * _LADDER, self.highest[i]))

    def allows(self, i: int, power: float) -> bool:
        return bool(power <= self.highest[i] and (power in self._levels or not len(self._levels)))

    def rates_tried(self, estimated: bool) -> int:
        """By `adapt`, on each tone."""
        return (len(self._needed) or len(_MARGINS)) if estimated else 1

    def adapt(self, received: Floats, noise: Floats, spread: Floats | None) -> tuple[Floats, Floats]:
        """The rate and the expected goodput, each (..., tones), for the `received` power (..., receivers, tones).

        With a `spread` (receivers, tones), the gains are estimates, and the rate is that of the most goodput.
        """
        snr = np.fmin(received / (noise * self._gap), _MOST_SNR)
        if spread is None:
            rate = self._rate(snr.min(axis=-2))
            return rate, rate
        log_snr = np.log(np.maximum(snr, _LEAST_SNR))[..., None]
        if len(self._needed):
            aimed, rates = np.log(self._needed), self._mode_rate[1:]
        else:
            aimed = (log_snr - _MARGINS * spread[..., None]).min(axis=-3, keepdims=True)
            rates = self._rate(np.exp(aimed[..., 0, :, :]))
        chance = 1 / (1 + np.exp(((aimed - log_snr) / spread[..., None]).max(axis=-3).clip(max=50)))
        goodput = rates * chance * (chance > _LEAST_CHANCE)
        best = goodput.max(axis=-1)
        return (rates * (goodput == best[..., None])).max(axis=-1) * (best > 0), best

    def settings(self, gains: Floats, arcs: list[int], powers: Floats, spread: Floats | None) -> Settings:
        """Those of a broadcast that no other betters, for `gains` (samples, arcs, tones)."""
        power = np.minimum(powers[:, None, None], self.mask)
        own_spread = None if spread is None else spread[arcs]
        _, goodput = self.adapt(power[:, None] * gains[:, arcs], self.noise[arcs], own_spread)
        if self.at_once < self._tones:
            np.put_along_axis(goodput, np.argsort(goodput)[..., : -self.at_once], 0.0, axis=-1)
        cutoff = _CUTOFFS[:, None] * goodput.sum(axis=-1).mean(axis=-1) / self.at_once
        used = goodput > cutoff[..., None, None]
        carried, spent = ((table * used).sum(axis=-1) for table in (goodput, power))
        burst = carried.sum(axis=-1) / np.maximum(np.count_nonzero(carried, axis=-1), 1)
        columns = np.broadcast_arrays(powers, cutoff, carried.mean(axis=-1), burst, spent.mean(axis=-1))
        table = np.reshape(columns, (len(columns), -1))
        every = Settings._make(table[:, np.argsort(table[-1], kind="stable")])
        return every.only(np.diff(np.maximum.accumulate(every.goodput), prepend=-1) > 0)

    def _rate(self, snr: Floats) -> Floats:
        if len(self._needed):
            return self._mode_rate[self._needed.searchsorted(snr, "right")]
        return np.log2(1 + snr)
