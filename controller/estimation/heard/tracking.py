"""Each link's mean and its predicted gain.

The logarithms of the two directions' means follow by a Kalman filter. It learns from a sample only as far as the sample
is new. In a dense run of samples the model's misfit would bias it, so there the time average of the prediction counts.
"""

import math
from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.estimation.estimator import LEAST_LEVEL
from fadecast.controller.estimation.heard.covariance import (
    T_FAST,
    Covariance,
    fading_variance,
    learn_covariance,
)
from fadecast.controller.estimation.heard.samples import Samples
from fadecast.controller.estimation.heard.wiener import Prediction, Wiener, gather, predict
from fadecast.controller.model.schedule import NONE
from fadecast.controller.network.tables import kept

GUESS_VARIANCE, _SETTLED, _MOST_VARIANCE = 0.3, 0.05, 1.0
"""Of ln(mean amplitude): for a guess, for a link that may teach the others, and at most."""
_DRIFT = 5e-6
"""What that variance gains in a slot, in units of C(0)."""
_LONGEST_STEP, _FASTEST_AVERAGE = 0.7, 0.02
_TREND_FADES, _TREND_LIMIT = 8.0, 6.0
"""The memory of a trend in fades, and the multiple of its usual variance from which it is a change."""
_REFRESH_AGE, _REFRESH_FADE, _LONGEST_REFRESH = 1 / 8, 1 / 24, 300.0
"""A prediction lasts for these shares of its newest sample's age and of T_fast, up to this many slots."""


class Links(NamedTuple):
    mean: Annotated[Floats, kept("rows", "tones")]  # amplitude; 0 while it is unknown
    variance: Annotated[Floats, kept("rows", "tones")]  # of its logarithm
    shared: Annotated[Floats, kept("rows", "tones")]  # the covariance with the opposite direction's
    trend: Annotated[Floats, kept("rows", "tones")]  # the running mean of level - 1
    updated: Annotated[Ints, kept("rows", "tones")]  # the time of those
    heard: Annotated[Ints, kept("rows", "tones")]  # the time of the newest measurement, or 0
    surprise: Annotated[Floats, kept("rows", "tones")]  # of the silences since then
    last_silence: Annotated[Ints, kept("rows", "tones")]  # that counted in it
    level: Annotated[Floats, kept("rows", "tones")]  # the predicted amplitude over the mean
    error: Annotated[Floats, kept("rows", "tones")]  # its variance
    refresh: Annotated[Ints, kept("rows", "tones")]  # the time at which those two are out of date
    guessed: Annotated[Flags, kept("rows")]  # whether it has had its first guess


class Tracker(NamedTuple):
    links: Links
    samples: Samples
    model: Covariance
    wiener: Wiener


@kernel
def guess_mean(links: Links, row: int, f: int, gain: float) -> None:
    links.mean[row, f], links.variance[row, f] = math.sqrt(gain), GUESS_VARIANCE


@kernel
def refresh(tracker: Tracker, row: int, back: int, f: int, now: int) -> None:
    """Write the `level` and `error` of both directions."""
    links, model, wiener, newest = tracker.links, tracker.model, tracker.wiener, 0.0
    gather(wiener, model, tracker.samples, links.mean, row, back, f)
    for n in range(wiener.size[0]):
        newest = max(newest, wiener.time[n])
    lasts = min((now - newest) * _REFRESH_AGE + model.value[T_FAST] * _REFRESH_FADE, _LONGEST_REFRESH)
    for one, other in ((row, back), (back, row)):
        if one != NONE:
            found = predict(wiener, model, now, one != row)
            links.level[one, f] = max(1 + found.value, LEAST_LEVEL)
            links.error[one, f], links.refresh[one, f] = (
                error_variance(links, one, other, f, found),
                now + 1 + int(lasts),
            )


@kernel
def follow_mean(links: Links, row: int, f: int, variance: float, lasting: float) -> None:
    """One slot of the prediction's time average. `variance` is C(0), and `lasting` is the model's `lasting_variance`.

    A trend that the fading does not explain makes the mean uncertain again.
    """
    deviation, share = links.level[row, f] - 1, variance / lasting / _TREND_FADES
    gain = min(links.variance[row, f] / lasting, _FASTEST_AVERAGE)
    links.mean[row, f] *= 1 + gain * deviation
    links.level[row, f] /= 1 + gain * deviation
    links.trend[row, f] += share * (deviation - links.trend[row, f])
    kept_share = 1 - gain * max(1 - links.error[row, f] / variance, 0.0)
    unexplained = max(links.trend[row, f] ** 2 - _TREND_LIMIT * variance / (2 * _TREND_FADES), 0.0)
    links.variance[row, f] = min(kept_share * links.variance[row, f] + share * unexplained, _MOST_VARIANCE)
    links.shared[row, f] *= kept_share


@kernel
def expect(tracker: Tracker, row: int, back: int, f: int, time: int) -> Prediction:
    """The prediction for this time, up to which it also lets the means drift."""
    links = tracker.links
    drift = _DRIFT * fading_variance(tracker.model) * max(time - links.updated[row, f], 0)
    for one in (row, back):
        if one != NONE:
            links.variance[one, f] = min(links.variance[one, f] + drift, _MOST_VARIANCE)
            links.updated[one, f] = max(links.updated[one, f], time)
    gather(tracker.wiener, tracker.model, tracker.samples, links.mean, row, back, f)
    return predict(tracker.wiener, tracker.model, time, False)


@kernel
def _with_means(links: Links, row: int, back: int, f: int, found: Prediction) -> tuple[float, float]:
    """The covariances of a prediction's error with the errors of the two means."""
    own = found.by_mean * links.variance[row, f] + found.by_opposite_mean * links.shared[row, f]
    if back == NONE:
        return own, 0.0
    return own, found.by_mean * links.shared[row, f] + found.by_opposite_mean * links.variance[back, f]


@kernel
def error_variance(links: Links, row: int, back: int, f: int, found: Prediction) -> float:
    """Of a prediction's error, with what is unknown about the means."""
    own, opposite = _with_means(links, row, back, f, found)
    return found.variance + max(found.by_mean * own + found.by_opposite_mean * opposite, 0.0)


@kernel
def learn(tracker: Tracker, row: int, back: int, f: int, found: Prediction, score: float, information: float) -> None:
    links = tracker.links
    own, opposite = _with_means(links, row, back, f, found)
    fresh = min(max(found.by_mean + found.by_opposite_mean, 0.0), 1.0) ** 2
    for one, gain in ((row, own), (back, opposite)):
        if one != NONE:
            links.mean[one, f] *= math.exp(min(max(fresh * gain * score, -_LONGEST_STEP), _LONGEST_STEP))
            links.variance[one, f] = max(links.variance[one, f] - fresh * information * gain**2, 0.0)
            links.shared[one, f] -= fresh * information * own * opposite
    if links.variance[row, f] < _SETTLED:
        learn_covariance(tracker.model, score, information)


@kernel
def forget(tracker: Tracker, row: int, back: int, f: int) -> None:
    links = tracker.links
    links.mean[row, f] = links.variance[row, f] = links.surprise[row, f] = links.trend[row, f] = 0.0
    links.heard[row, f] = tracker.samples.size[row, f] = 0
    for one in (row, back):
        if one != NONE:
            links.shared[one, f], links.refresh[one, f] = 0.0, 0
