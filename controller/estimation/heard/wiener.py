"""The best linear prediction of one link and tone, from the samples of both its directions.

With K the covariance of the samples x, their errors included, and k their covariance with the value that is wanted:

    weights = K^-1 k        prediction = weights . x        variance = C(0) - weights . k

So an old sample fades towards the mean while the variance rises, and the opposite direction counts as far as rho says.
"""

import math
from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.estimation.heard.covariance import (
    PARAMETERS,
    Covariance,
    add_gradient,
    covariance,
    fading_variance,
)
from fadecast.controller.estimation.heard.samples import KEPT, Samples
from fadecast.controller.model.schedule import NONE
from fadecast.controller.network.tables import scratch

_MOST = 2 * KEPT
_LEAST_NOISE = 1e-6
"""It keeps K positive definite."""


class Wiener(NamedTuple):
    """The samples in hand."""

    size: Annotated[Ints, scratch(1)]
    time: Annotated[Floats, scratch(_MOST)]
    value: Annotated[Floats, scratch(_MOST)]  # x
    backward: Annotated[Flags, scratch(_MOST)]  # whether it is of the opposite direction
    factor: Annotated[Floats, scratch(_MOST, _MOST)]  # Cholesky's, with the diagonal inverted
    weights: Annotated[Floats, scratch(_MOST)]
    solved: Annotated[Floats, scratch(_MOST)]  # K^-1 x


class Prediction(NamedTuple):
    value: float
    variance: float
    by_mean: float  # its derivative by the logarithm of the link's mean
    by_opposite_mean: float


@kernel
def gather(wiener: Wiener, model: Covariance, samples: Samples, mean: Floats, row: int, back: int, f: int) -> None:
    """Take the samples of a row and of its opposite `back`, which may be NONE, and factor K."""
    size, factor = 0, wiener.factor
    for source in (row, back):
        for n in range(samples.size[source, f] if source != NONE else 0):
            wiener.time[size], wiener.backward[size] = samples.time[source, f, n], source != row
            wiener.value[size] = samples.amplitude[source, f, n] / mean[source, f] - 1
            factor[size, size] = fading_variance(model) + samples.noise[source, f, n]
            size += 1
    wiener.size[0] = size
    for i in range(size):
        rest = factor[i, i]
        for j in range(i):
            entry = covariance(model, wiener.time[i] - wiener.time[j], wiener.backward[i] != wiener.backward[j])
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = entry * factor[j, j]
            rest -= factor[i, j] ** 2
        factor[i, i] = 1 / math.sqrt(max(rest, _LEAST_NOISE))


@kernel
def predict(wiener: Wiener, model: Covariance, time: float, backward: bool) -> Prediction:
    """Of the row that was gathered, or of its opposite. It writes the `weights`."""
    weights, size = wiener.weights, wiener.size[0]
    for n in range(size):
        weights[n] = covariance(model, time - wiener.time[n], wiener.backward[n] != backward)
    variance = fading_variance(model) - _solve(wiener, weights)
    value, by_mean, by_opposite_mean = 0.0, 1.0, 0.0
    for n in range(size):
        value += weights[n] * wiener.value[n]
        by_mean -= weights[n] * (wiener.backward[n] == backward)
        by_opposite_mean -= weights[n] * (wiener.backward[n] != backward)
    return Prediction(value, max(variance, _LEAST_NOISE), by_mean, by_opposite_mean)


@kernel
def differentiate(wiener: Wiener, model: Covariance, time: float) -> None:
    """Write the model's gradients, after `predict` for the gathered row at this time."""
    weights, solved, size = wiener.weights, wiener.solved, wiener.size[0]
    for n in range(size):
        solved[n] = wiener.value[n]
    _solve(wiener, solved)
    for n in range(PARAMETERS):
        model.mean_gradient[n] = model.variance_gradient[n] = 0.0
    in_mean, in_variance = 0.0, 1.0
    for i in range(size):
        add_gradient(model, time - wiener.time[i], wiener.backward[i], solved[i], -2 * weights[i])
        in_mean, in_variance = in_mean - weights[i] * solved[i], in_variance + weights[i] ** 2
        for j in range(i):
            lag, opposite = wiener.time[i] - wiener.time[j], wiener.backward[i] != wiener.backward[j]
            crossed = weights[i] * solved[j] + weights[j] * solved[i]
            add_gradient(model, lag, opposite, -crossed, 2 * weights[i] * weights[j])
    add_gradient(model, 0.0, False, in_mean, in_variance)


@kernel
def _solve(wiener: Wiener, vector: Floats) -> float:
    """Replace the vector b by K^-1 b, and return b . K^-1 b."""
    factor, size, square = wiener.factor, wiener.size[0], 0.0
    for i in range(size):
        entry = vector[i]
        for j in range(i):
            entry -= factor[i, j] * vector[j]
        vector[i] = entry * factor[i, i]
        square += vector[i] ** 2
    for i in range(size - 1, -1, -1):
        entry = vector[i]
        for j in range(i + 1, size):
            entry -= factor[j, i] * vector[j]
        vector[i] = entry * factor[i, i]
    return float(square)
