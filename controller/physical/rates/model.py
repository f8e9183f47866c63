"""What every rate model offers. A *floor* is the noise, times the SNR gap, over the gain: the power for an SNR of 1."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import bind

Best = Callable[[int, Floats, Floats, float, float, Floats], float]


class RateModel(NamedTuple):
    best: Best
    """(sender, floor, mask, lambda, mu, power), with a value a tone in each array. Fills `power` and returns the rate:

        maximise  sum_f  lambda * rate(power_f, floor_f) - mu * power_f    over 0 <= power_f <= mask_f
    """
    rate: Callable[[float, float], float]
    """(power, floor): the most that one tone carries."""
    threshold: Callable[[float], float]
    """(rate): the least SNR that carries it."""
    snr_per_bit: float
    """The least threshold / rate. No power goes where a bit would cost more than it is worth."""
    least_snr: float
    """Below this, a link carries nothing."""


def bind_best(best: Callable[..., float], tables: tuple[Any, ...]) -> Best:
    return bind(best, tables, 0, np.zeros(0), np.zeros(0), 0.0, 0.0, np.zeros(0))
