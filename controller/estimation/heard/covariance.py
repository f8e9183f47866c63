"""How the links fade, learnt from irregular samples.

With a the square root of the gain, x = a / mean(a) - 1 has the covariance, at a lag of tau slots,

    C(tau) = v_fast / (1 + tau^2 / 8 T_fast^2)^8 + v_slow / (1 + tau / T_slow)

The first term is multipath fading, and the second is shadowing. Between the two directions of a link it is rho C(tau).
A measurement adds an error of variance v_error (1 + x)^2. All links share these six parameters. Each sample is one step
of an extended Kalman filter on their likelihood.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.network.tables import kept, scratch

V_FAST, T_FAST, V_SLOW, T_SLOW, V_ERROR, UNSHARED = range(6)
"""The places of the parameters. The last is 1 - rho."""
PARAMETERS = 6
_PRIOR = np.log([0.15, 20.0, 0.02, 100.0, 0.01, 0.3])
_LEAST, _MOST = np.log([1e-5, 0.2, 1e-4, 10.0, 1e-5, 1e-3]), np.log([0.5, 5e3, 0.3, 1e4, 0.5, 1.0])
_PRIOR_VARIANCE, _DRIFT = 0.5, 1e-5
"""Of each logarithm: at the start, and what it gains with each sample."""
_LONGEST_STEP = 0.3
_STILL = 0.02
"""The v_fast below which a channel stands still."""


class Covariance(NamedTuple):
    value: Annotated[Floats, kept(PARAMETERS)]
    uncertainty: Annotated[Floats, kept(PARAMETERS, PARAMETERS)]  # the covariance of their logarithms
    mean_gradient: Annotated[Floats, scratch(PARAMETERS)]  # of one prediction, by those logarithms
    variance_gradient: Annotated[Floats, scratch(PARAMETERS)]  # of its error's variance
    work: Annotated[Floats, scratch(PARAMETERS)]


def start_covariance(model: Covariance) -> None:
    if not model.value.any():
        model.value[:], model.uncertainty[:] = np.exp(_PRIOR), _PRIOR_VARIANCE * np.eye(PARAMETERS)


@kernel
def covariance(model: Covariance, lag: float, opposite: bool) -> float:
    value = model.value
    same = value[V_FAST] / (1 + (lag / value[T_FAST]) ** 2 / 8) ** 8 + value[V_SLOW] / (1 + abs(lag) / value[T_SLOW])
    return float(same * (1 - value[UNSHARED] * opposite))


@kernel
def fading_variance(model: Covariance) -> float:
    """C(0)."""
    return float(model.value[V_FAST] + model.value[V_SLOW])


@kernel
def movement(model: Covariance) -> float:
    """From 0 for a channel that stands still, to nearly 1 for Rayleigh fading."""
    return float(model.value[V_FAST] / (model.value[V_FAST] + _STILL))


@kernel
def lasting_variance(model: Covariance) -> float:
    """About the sum of C over all lags: the variance of a mean over n slots is this over n."""
    value = model.value
    return float(fading_variance(model) + 2 * value[V_FAST] * value[T_FAST] + 4 * value[V_SLOW] * value[T_SLOW])


@kernel
def add_gradient(model: Covariance, lag: float, opposite: bool, in_mean: float, in_variance: float) -> None:
    """Add to both gradients the part of one covariance, which enters the mean and the variance with these factors."""
    value, slope = model.value, model.work
    shared, u, w = 1 - value[UNSHARED] * opposite, (lag / value[T_FAST]) ** 2 / 8, abs(lag) / value[T_SLOW]
    fast, slow = value[V_FAST] / (1 + u) ** 8, value[V_SLOW] / (1 + w)
    slope[V_FAST], slope[T_FAST] = shared * fast, shared * fast * 16 * u / (1 + u)
    slope[V_SLOW], slope[T_SLOW] = shared * slow, shared * slow * w / (1 + w)
    slope[V_ERROR], slope[UNSHARED] = 0.0, -value[UNSHARED] * opposite * (fast + slow)
    for n in range(PARAMETERS):
        model.mean_gradient[n] += in_mean * slope[n]
        model.variance_gradient[n] += in_variance * slope[n]


@kernel
def learn_covariance(model: Covariance, score: float, information: float) -> None:
    """One step, from the first derivative of a sample's log-likelihood by the prediction, and minus the second."""
    _sharpen(model, model.mean_gradient, information)
    _sharpen(model, model.variance_gradient, information**2 / 2)
    variance_score = (score**2 - information) / 2
    for n in range(PARAMETERS):
        step = 0.0
        for other in range(PARAMETERS):
            step += model.uncertainty[n, other] * (
                score * model.mean_gradient[other] + variance_score * model.variance_gradient[other]
            )
        logarithm = math.log(model.value[n]) + min(max(step, -_LONGEST_STEP), _LONGEST_STEP)
        model.value[n] = math.exp(min(max(logarithm, _LEAST[n]), _MOST[n]))
        model.uncertainty[n, n] += _DRIFT * (model.uncertainty[n, n] < _PRIOR_VARIANCE)


@kernel
def _sharpen(model: Covariance, gradient: Floats, information: float) -> None:
    gain, total = model.work, 1.0
    for n in range(PARAMETERS):
        gain[n] = 0.0
        for other in range(PARAMETERS):
            gain[n] += model.uncertainty[n, other] * gradient[other]
        total += information * gain[n] * gradient[n]
    for n in range(PARAMETERS):
        for other in range(PARAMETERS):
            model.uncertainty[n, other] -= information / total * (gain[n] * gain[other])
