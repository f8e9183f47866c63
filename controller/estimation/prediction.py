"""Each link's present amplitude from its past ones, by linear prediction.

With a the square root of the gain and x = a / mean(a) - 1, each link has an autoregressive model

    x_t = sum_l c_l x_(t-l) + e_t

fitted to its autocorrelation by Levinson's recursion, and run `age` steps ahead. Noise in the measurements lowers the
autocorrelation, so the fit filters it without being told of it. A link leans on all the others while its past is short.
"""

import math
from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import bind, entry, kernel, nothing
from fadecast.controller.estimation.calibration import ERROR, LEVEL, PAST
from fadecast.controller.estimation.estimator import (
    LEAST_LEVEL,
    NO_SAMPLES,
    Estimate,
    Estimator,
    clipped,
    error_feature,
)
from fadecast.controller.network.tables import kept, scratch

TAPS = 24
_MEMORY = 4000
"""Slots, for the means and the autocorrelation."""
_POOLED = 300.0
"""The weight of the other links, in samples of a link's own."""
_LEAST_ERROR = 1e-6
"""White noise that is added to each fit, as a share of its variance. It keeps the recursion stable."""
_OUTLIER = 8.0
"""An amplitude this far from its mean, either way, is strange. A long run of them starts the mean again."""
_LONGEST_RUN = 300
_LONGEST_HORIZON = 256
_REFIT_PERIOD = 64
"""Slots within which every link is fitted again."""


class Predictor(NamedTuple):
    history: Annotated[Floats, kept("rows", "tones", TAPS + 1)]  # amplitudes, the newest first
    mean: Annotated[Floats, kept("rows", "tones")]
    samples: Annotated[Ints, kept("rows", "tones")]
    strange: Annotated[Ints, kept("rows", "tones")]  # the length of the present run
    autocorrelation: Annotated[Floats, kept("rows", TAPS + 1)]
    weight: Annotated[Floats, kept("rows")]  # the samples in it
    pooled: Annotated[Floats, kept(TAPS + 1)]  # the mean of the links' normalised autocorrelations
    coefficients: Annotated[Floats, kept("rows", TAPS)]
    innovation: Annotated[Floats, kept("rows")]  # the variance of e
    clock: Annotated[Ints, kept(2)]  # when the newest sample was measured, and the next link to fit
    ahead: Annotated[Floats, scratch("rows", TAPS)]  # the coefficients for `horizon` steps
    error: Annotated[Floats, scratch("rows")]  # their error's variance
    horizon: Annotated[Ints, scratch("rows")]  # 0 if those are out of date
    work: Annotated[Floats, scratch(2, TAPS + 1)]


class PredictorWorkspace(NamedTuple):
    predictor: Predictor
    estimate: Estimate
    measured: Floats  # (rows, tones)


def linear_estimator(predictor: Predictor, estimate: Estimate, measured: Floats) -> Estimator:
    work = PredictorWorkspace(predictor, estimate, measured)
    return Estimator(
        nothing(NO_SAMPLES, 0, 0), bind(_estimate, work, 0, 0), bind(_refit, predictor), nothing(True), nothing(0)
    )


@entry
def _estimate(work: PredictorWorkspace, age: int, seq: int) -> None:
    observe(work.predictor, work.measured, seq - age)
    for row in range(len(work.measured)):
        for f in range(work.measured.shape[1]):
            work.estimate.gains[row, f] = _gain(work, row, f, age)


@entry
def _refit(predictor: Predictor) -> None:
    """Fit the links whose turn it is, and run their models ahead as far as last time."""
    rows = len(predictor.weight)
    for _ in range(-(-rows // _REFIT_PERIOD)):
        row = predictor.clock[1] = (predictor.clock[1] + 1) % rows
        _fit(predictor, row)
        if predictor.horizon[row]:
            _run_ahead(predictor, row, predictor.horizon[row])


@kernel
def _gain(work: PredictorWorkspace, row: int, f: int, age: int) -> float:
    """It also writes what is known beside the gain."""
    known, mean, measured = work.estimate.known[row, f], work.predictor.mean[row, f], work.measured[row, f]
    known[LEVEL] = known[PAST] = known[ERROR] = 0.0
    if measured == 0:
        return 0.0
    level = max(predict(work.predictor, row, f, age), LEAST_LEVEL)
    if age == 0:
        own = 2 * math.log(math.sqrt(measured) / mean)
        known[LEVEL], known[PAST] = clipped(own), clipped(2 * math.log(level) - own)
        return float(measured)
    known[LEVEL], known[ERROR] = clipped(2 * math.log(level)), error_feature(work.predictor.error[row])
    return float((level * mean) ** 2)


@kernel
def observe(predictor: Predictor, gains: Floats, measured_at: int) -> None:
    """Take in one message. If it is no newer than the last, it replaces that; gaps are filled by straight lines."""
    elapsed, predictor.clock[0] = measured_at - predictor.clock[0], measured_at
    for row in range(len(gains)):
        for f in range(gains.shape[1]):
            amplitude, history = math.sqrt(gains[row, f]), predictor.history[row, f]
            if amplitude > 0:
                _update_mean(predictor, row, f, amplitude)
                amplitude = min(amplitude, _OUTLIER * predictor.mean[row, f])
            if elapsed < 1:
                history[0] = amplitude
            for left in range(min(elapsed, TAPS), 0, -1):
                for lag in range(TAPS, 0, -1):
                    history[lag] = history[lag - 1]
                history[0] += (amplitude - history[0]) / left
                if amplitude > 0:
                    _correlate(predictor, row, history, predictor.mean[row, f])


@kernel
def predict(predictor: Predictor, row: int, f: int, age: int) -> float:
    """The amplitude over its mean, `age` slots after the newest sample. For an age of 0, it is from those before."""
    horizon = min(max(age, 1), _LONGEST_HORIZON)
    if predictor.horizon[row] != horizon:
        _run_ahead(predictor, row, horizon)
    past, mean = predictor.history[row, f, 0 if age else 1 :], predictor.mean[row, f]
    even = odd = 0.0
    for lag in range(0, TAPS, 2):
        even += predictor.ahead[row, lag] * (past[lag] - mean)
        odd += predictor.ahead[row, lag + 1] * (past[lag + 1] - mean)
    return float(1 + (even + odd) / mean)


@kernel
def _update_mean(predictor: Predictor, row: int, f: int, amplitude: float) -> None:
    mean, samples = predictor.mean[row, f], predictor.samples[row, f]
    run = 0 if mean / _OUTLIER < amplitude < mean * _OUTLIER else predictor.strange[row, f] + 1
    if run > min(samples // 2, _LONGEST_RUN):
        mean, samples, run = amplitude, 0, 0
        for lag in range(TAPS + 1):
            predictor.history[row, f, lag] = amplitude
    predictor.samples[row, f], predictor.strange[row, f] = min(samples + 1, _MEMORY), run
    predictor.mean[row, f] = mean + (min(amplitude, _OUTLIER * mean) - mean) / (samples + 1)


@kernel
def _correlate(predictor: Predictor, row: int, history: Floats, mean: float) -> None:
    sums, scale = predictor.autocorrelation[row], (history[0] - mean) / mean / mean
    for lag in range(TAPS + 1):
        sums[lag] += scale * (history[lag] - mean)
    predictor.weight[row] += 1


@kernel
def _fit(predictor: Predictor, row: int) -> None:
    sums, pooled, c = predictor.autocorrelation[row], predictor.pooled, predictor.coefficients[row]
    weight, r, before = predictor.weight[row], predictor.work[0], predictor.work[1]
    if not sums[0] > 1e-12 * weight:
        return
    share = 1.0 if pooled[0] == 0 else 1 / len(predictor.weight)
    own, variance = weight / (weight + _POOLED), sums[0] / weight
    forgetting = min(_MEMORY * predictor.mean.shape[1] / weight, 1.0)
    for lag in range(TAPS + 1):
        pooled[lag] += share * (sums[lag] / sums[0] - pooled[lag])
        r[lag] = own * sums[lag] / sums[0] + (1 - own) * pooled[lag]
    for lag in range(TAPS + 1):
        sums[lag] *= forgetting
    error = 1 + _LEAST_ERROR
    for lag in range(TAPS):
        c[lag] = 0.0
    for order in range(TAPS):
        reflection = r[order + 1]
        for lag in range(order):
            reflection, before[lag] = reflection - c[lag] * r[order - lag], c[lag]
        reflection /= error
        if not abs(reflection) < 1:
            break
        for lag in range(order):
            c[lag] = before[lag] - reflection * before[order - 1 - lag]
        c[order], error = reflection, error * (1 - reflection**2)
    predictor.weight[row], predictor.innovation[row] = weight * forgetting, error * variance


@kernel
def _run_ahead(predictor: Predictor, row: int, horizon: int) -> None:
    c, ahead, gain = predictor.coefficients[row], predictor.ahead[row], 1.0
    for lag in range(TAPS):
        ahead[lag] = c[lag]
    for _ in range(horizon - 1):
        newest = ahead[0]
        gain += newest**2
        for lag in range(TAPS):
            ahead[lag] = newest * c[lag] + (ahead[lag + 1] if lag + 1 < TAPS else 0.0)
    predictor.horizon[row], predictor.error[row] = horizon, gain * predictor.innovation[row]
