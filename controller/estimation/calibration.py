"""How the true gain lies around the prediction. Only the reports can tell, since the gains' own error is not told.

A tone that is sent with the margin M = ln(predicted gain / needed gain) arrives with the chance logistic(z):

    z     = (M + shift) / s
    shift = w_0 + w_1 level + w_2 level^2 + w_3 past + w_4 reverse + the link's own offset
    ln s  = w_5 + w_6 level + w_7 error + the link's own term

`level` is ln(prediction / mean). `past` and `reverse` are how far the earlier samples and the opposite direction
disagree with it, and `error` is the logarithm of the prediction's variance. Each report is one step of an extended
Kalman filter on this logistic regression. What is still unknown about a link's offset widens its s.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.network.tables import kept, scratch
from fadecast.controller.physical.rates.outage import logistic

LEVEL, PAST, REVERSE, ERROR, MARGIN = range(5)
"""What is known of a tone when it is sent."""
FEATURES = 5
FARTHEST_MARGIN = 20.0
"""A tone that was sent with no gain at all is noted with this, and teaches nothing."""
_SHIFTS, _WEIGHTS = 5, 8
_PRIOR_MEAN = np.array([0, 0, 0, 0, 0, -2.0, 0, 0.5])
_PRIOR_VARIANCE = np.array([0.4, 0.15, 0.03, 0.2, 0.25, 0.7, 0.15, 0.15]) ** 2
_DRIFT = np.array([4e-6, 1e-6, 1e-7, 1e-6, 1e-6, 3e-5, 5e-7, 5e-7])
"""The variance that each weight gains in a slot. For the shift, it is in units of s^2."""
_OFFSET_VARIANCE, _OFFSET_DRIFT = 0.2**2, 1e-5
_SCALE_VARIANCE, _SCALE_DRIFT = 0.25**2, 2e-6
_LEAST_SPREAD, _MOST_SPREAD = 1e-3, 2.0
_AS_LOGISTIC = 3 / math.pi**2
"""The square of a logistic scale, for a variance of 1."""


class Calibration(NamedTuple):
    weights: Annotated[Floats, kept(_WEIGHTS)]
    covariance: Annotated[Floats, kept(_WEIGHTS, _WEIGHTS)]
    offset: Annotated[Floats, kept("arcs")]
    offset_variance: Annotated[Floats, kept("arcs")]
    log_scale: Annotated[Floats, kept("arcs")]
    log_scale_variance: Annotated[Floats, kept("arcs")]
    spread: Annotated[Floats, kept("arcs")]  # s, at the latest report
    gradient: Annotated[Floats, scratch(2, _WEIGHTS)]


def start_calibration(model: Calibration) -> None:
    """Give the prior to whatever has none yet."""
    if not model.covariance.any():
        model.weights[:], model.covariance[:] = _PRIOR_MEAN, np.diag(_PRIOR_VARIANCE)
    new = model.offset_variance == 0
    model.offset_variance[new], model.log_scale_variance[new] = _OFFSET_VARIANCE, _SCALE_VARIANCE


@kernel
def drift(model: Calibration) -> None:
    """One slot passes."""
    square = math.exp(2 * model.weights[_SHIFTS])
    for n in range(_WEIGHTS):
        if model.covariance[n, n] < _PRIOR_VARIANCE[n]:
            model.covariance[n, n] += _DRIFT[n] * (square if n < _SHIFTS else 1.0)
    for arc in range(len(model.offset)):
        model.offset_variance[arc] += (
            _OFFSET_DRIFT * model.spread[arc] ** 2 * (model.offset_variance[arc] < _OFFSET_VARIANCE)
        )
        model.log_scale_variance[arc] = min(model.log_scale_variance[arc] + _SCALE_DRIFT, _SCALE_VARIANCE)


@kernel
def shift(model: Calibration, arc: int, known: Floats) -> float:
    w, level = model.weights, known[LEVEL]
    return float(w[0] + (w[1] + w[2] * level) * level + w[3] * known[PAST] + w[4] * known[REVERSE] + model.offset[arc])


@kernel
def spreads(model: Calibration, arc: int, known: Floats) -> tuple[float, float]:
    """s, without and with what is unknown about the shift."""
    w = model.weights
    own = math.exp(w[5] + w[6] * known[LEVEL] + w[7] * known[ERROR] + model.log_scale[arc])
    own = min(max(own, _LEAST_SPREAD), _MOST_SPREAD)
    return own, math.sqrt(own**2 + _AS_LOGISTIC * model.offset_variance[arc])


@kernel
def learn(model: Calibration, arc: int, known: Floats, arrived: bool, pooled: bool) -> None:
    """One tone's report. Unless it is `pooled`, it moves only the link's own offset."""
    own, spread = spreads(model, arc, known)
    z = (known[MARGIN] + shift(model, arc, known)) / spread
    chance = logistic(z)
    score, information = (arrived - chance) / spread, chance * (1 - chance) / spread**2
    model.offset[arc] += model.offset_variance[arc] * score
    model.offset_variance[arc] *= 1 - model.offset_variance[arc] * information
    model.spread[arc] = own
    if not pooled:
        return
    widening = -min(max(z, -6.0), 6.0) * own**2 / spread  # s dz / d ln s
    if own > _LEAST_SPREAD or score * widening > 0:
        model.log_scale_variance[arc] /= 1 + model.log_scale_variance[arc] * information * widening**2
        model.log_scale[arc] += model.log_scale_variance[arc] * score * widening
    else:
        widening = 0.0

    gradient, gain, level, total = model.gradient[0], model.gradient[1], known[LEVEL], 1.0
    gradient[0], gradient[1], gradient[2], gradient[3], gradient[4] = 1.0, level, level**2, known[PAST], known[REVERSE]
    gradient[5], gradient[6], gradient[7] = widening, widening * level, widening * known[ERROR]
    for n in range(_WEIGHTS):
        gain[n] = 0.0
        for other in range(_WEIGHTS):
            gain[n] += model.covariance[n, other] * gradient[other]
        total += max(information, abs(score) / spread / 4) * gain[n] * gradient[n]
    for n in range(_WEIGHTS):
        model.weights[n] += gain[n] * score / total
        for other in range(_WEIGHTS):
            model.covariance[n, other] -= information / total * (gain[n] * gain[other])
