"""Rate models: the best power and rate for a gain, at given prices."""

import math
from collections.abc import Callable

from fadecast.controller.model.channel import Band
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.rates.levels import highest_powers, levelled_shannon
from fadecast.controller.physical.rates.model import RateModel
from fadecast.controller.physical.rates.modes import modes
from fadecast.controller.physical.rates.sum_power import limited_shannon
from fadecast.controller.physical.rates.waterfilling import shannon

MODELS: tuple[Callable[[Hypergraph], RateModel | None], ...] = (
    modes,
    levelled_shannon,
    limited_shannon,
    shannon,
)
"""Each gives None for a radio that is not its own. The first that does not is used."""


def rate_model(network: Hypergraph) -> RateModel:
    return next(model for build in MODELS if (model := build(network)))


def band_of(network: Hypergraph) -> Band:
    radio = network.scenario.radio
    return Band(
        noise=network.noise * radio.snr_gap,
        mask=highest_powers(network),
        least_snr=rate_model(network).least_snr,
        tones_at_once=min(radio.tones_at_once or network.tones, network.tones),
        top_rate=float(max(network.mode_numbers, default=math.inf)),
    )
