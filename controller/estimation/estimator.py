"""What an estimator of the present gains gives to the calibration.

`prediction` is the estimator for links that are all measured in every slot, and `heard` is the one for any others.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel

NO_SAMPLES = np.zeros((0, 0))
_FEATURE_RANGE = 2.5
_USUAL_ERROR, _LEAST_ERROR = 0.01, 1e-4
"""Variances of a predicted amplitude over its mean."""
LEAST_LEVEL = 0.05
"""Of a predicted amplitude, over its mean."""


class Estimate(NamedTuple):
    gains: Floats  # (rows, tones) 0 where there is none
    known: Floats  # (rows, tones, FEATURES) of which it writes LEVEL, PAST and ERROR


class Estimator(NamedTuple):
    hear: Callable[[Floats, int, int], None]
    """(samples, skipped slots, seq). A sample is a row, an age, and each tone's gain or NaN. The oldest are first."""
    predict: Callable[[int, int], None]
    """(age, seq): write the estimate."""
    refit: Callable[[], None]
    """Between two slots: the work that needs no new gains."""
    explore: Callable[[bool], None]
    """(whether the policy is about to decide, or else has decided): change its channel, and change it back."""
    sound: Callable[[int], None]
    """(seq): the last change to the slot's schedule."""


@kernel
def clipped(feature: float) -> float:
    return min(max(feature, -_FEATURE_RANGE), _FEATURE_RANGE)


@kernel
def error_feature(variance: float) -> float:
    return math.log((variance + _LEAST_ERROR) / _USUAL_ERROR)
