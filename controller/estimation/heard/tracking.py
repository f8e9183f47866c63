"""Each link's mean and present gain, from the frames that were heard and those that were not.

Only frames that arrive are measured, so the samples alone lean high. A *silence* is a frame that a neighbour was free
to hear and did not report. It says that the amplitude was below the frame's threshold, unless the report was lost:

    chance of a silence = 1 - h + h Phi((threshold - prediction) / sigma)

where h is the share of decodable frames that are reported. A silence enters as the Gaussian sample that has the same
effect on the mean and the variance.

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
    V_ERROR,
    Covariance,
    fading_variance,
    learn_covariance,
    movement,
)
from fadecast.controller.estimation.heard.samples import Samples, add_sample, drop_since
from fadecast.controller.estimation.heard.wiener import Prediction, Wiener, differentiate, gather, predict
from fadecast.controller.model.schedule import NONE
from fadecast.controller.network.tables import kept

_JUMP, _OUTLIER = 5.0, 3.5
"""In standard deviations: a sample that makes its link's mean uncertain, and the most that one counts in learning."""
_PEAK = 10.0
"""In units of C(0): a sample this much farther out is no peak of a fade, and starts its link again."""
_GUESS_VARIANCE, _ASYMMETRY, _SETTLED, _MOST_VARIANCE = 0.3, 0.1, 0.05, 1.0
"""Of ln(mean amplitude): for a guess, between the two directions, for a link that teaches the others, and at most."""
_DRIFT = 5e-6
"""What that variance gains in a slot, in units of C(0)."""
_LONGEST_STEP, _FASTEST_AVERAGE = 0.7, 0.02
_TREND_FADES, _TREND_LIMIT = 8.0, 6.0
"""The memory of a trend in fades, and the multiple of its usual variance from which it is a change."""
_LEAST_HAZARD = 0.05
"""A silence that moves the prediction by fewer standard deviations than this was expected, and is passed over."""
SUSPECT, _OUT_OF_RANGE = 4.0, 12.0
"""-ln(chance) of a run of silences, from which the link may be gone, and at which it is unknown again."""
_NEAR_MEAN = -0.3
"""A threshold above this is within 3 dB of the mean, or higher."""
_LEAST_SPACING, _MOST_SPACING = 4.0, 300.0
"""Slots between two silences that count as independent."""
_REFRESH_AGE, _REFRESH_FADE = 1 / 8, 1 / 24
"""A prediction lasts for these shares of its newest sample's age and of T_fast."""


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
    links.mean[row, f], links.variance[row, f] = math.sqrt(gain), _GUESS_VARIANCE


@kernel
def take_sample(tracker: Tracker, row: int, back: int, f: int, time: int, gain: float, unbiased: bool) -> None:
    """One measurement, newer than the last. It is `unbiased` if a silence in its place would have counted too."""
    links, model, amplitude = tracker.links, tracker.model, math.sqrt(gain)
    drop_since(tracker.samples, row, f, time)
    anchored = links.heard[row, f] or (back != NONE and links.heard[back, f] and links.mean[back, f] > 0)
    links.heard[row, f], links.surprise[row, f] = time, 0.0
    if not (anchored and links.mean[row, f] > 0):
        _start_link(tracker, row, back, f, time, amplitude)
        return
    found = _expect(tracker, row, back, f, time)
    level, deviation = max(1 + found.value, LEAST_LEVEL), amplitude / links.mean[row, f] - 1
    usual = math.sqrt(fading_variance(model) + model.value[V_ERROR] + links.variance[row, f])
    if abs(deviation) > _JUMP * usual + _PEAK * fading_variance(model):
        _start_link(tracker, row, back, f, time, amplitude)
        return
    if abs(deviation) > _JUMP * usual:
        links.variance[row, f] = max(links.variance[row, f], _GUESS_VARIANCE)
    noise = model.value[V_ERROR] * (level**2 + found.variance)
    if unbiased:
        variance = _variance(links, row, back, f, found) + noise
        most = _OUTLIER * math.sqrt(variance)
        differentiate(tracker.wiener, model, time)
        model.variance_gradient[V_ERROR] = noise
        _learn(tracker, row, back, f, found, min(max(deviation - found.value, -most), most) / variance, 1 / variance)
    noise = model.value[V_ERROR] * level * max(amplitude / links.mean[row, f], LEAST_LEVEL)
    _add(tracker, row, back, f, time, amplitude, noise)


@kernel
def take_silence(tracker: Tracker, row: int, back: int, f: int, time: int, least_gain: float, reported: float) -> float:
    """A frame that needed `least_gain`. `reported` is h. Returns the chance that it was decodable all the same."""
    links, samples = tracker.links, tracker.samples
    if links.mean[row, f] == 0 or (samples.size[row, f] and samples.time[row, f, 0] >= time):
        return 0.0
    found, mean = _expect(tracker, row, back, f, time), links.mean[row, f]
    threshold, variance = math.sqrt(least_gain) / mean - 1, _variance(links, row, back, f, found)
    z = min(max((threshold - found.value) / math.sqrt(variance), -6.0), 6.0)
    chance = 1 - reported * _above(z)
    hazard = reported * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / chance
    score, information = -hazard / math.sqrt(variance), hazard * max(hazard + z, 0.2) / variance
    if hazard > _LEAST_HAZARD:
        differentiate(tracker.wiener, tracker.model, time)
        _learn(tracker, row, back, f, found, score, information)
        noise = max(1 / information - variance, 0.1 * variance)
        _add(tracker, row, back, f, time, mean * (1 + found.value + score / information), noise)
    typical = links.surprise[row, f] < SUSPECT and links.heard[row, f] > 0
    _suspect(tracker, row, back, f, time, threshold, reported)
    return (1 - reported) * _above(z) / chance if typical else 0.0


@kernel
def refresh(tracker: Tracker, row: int, back: int, f: int, now: int) -> None:
    """Write the `level` and `error` of both directions."""
    links, model, wiener, newest = tracker.links, tracker.model, tracker.wiener, 0.0
    gather(wiener, model, tracker.samples, links.mean, row, back, f)
    for n in range(wiener.size[0]):
        newest = max(newest, wiener.time[n])
    lasts = min((now - newest) * _REFRESH_AGE + model.value[T_FAST] * _REFRESH_FADE, _MOST_SPACING)
    for one, other in ((row, back), (back, row)):
        if one != NONE:
            found = predict(wiener, model, now, one != row)
            links.level[one, f] = max(1 + found.value, LEAST_LEVEL)
            links.error[one, f], links.refresh[one, f] = _variance(links, one, other, f, found), now + 1 + int(lasts)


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
def independent_after(model: Covariance) -> float:
    """Slots, after which a link's gain is another draw."""
    return float(min(_LEAST_SPACING + movement(model) * model.value[T_FAST], _MOST_SPACING))


@kernel
def _above(z: float) -> float:
    """1 - Phi(z)."""
    return math.erfc(z / math.sqrt(2)) / 2


@kernel
def _expect(tracker: Tracker, row: int, back: int, f: int, time: int) -> Prediction:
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
def _variance(links: Links, row: int, back: int, f: int, found: Prediction) -> float:
    """Of a prediction's error, with what is unknown about the means."""
    own, opposite = _with_means(links, row, back, f, found)
    return found.variance + max(found.by_mean * own + found.by_opposite_mean * opposite, 0.0)


@kernel
def _learn(tracker: Tracker, row: int, back: int, f: int, found: Prediction, score: float, information: float) -> None:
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
def _add(tracker: Tracker, row: int, back: int, f: int, time: int, amplitude: float, noise: float) -> None:
    add_sample(tracker.samples, row, f, time, amplitude, noise, tracker.model.value[T_FAST])
    tracker.links.refresh[row, f] = tracker.links.refresh[row if back == NONE else back, f] = 0


@kernel
def _start_link(tracker: Tracker, row: int, back: int, f: int, time: int, amplitude: float) -> None:
    """The sample is the link's mean, and a guess at the opposite direction's if that has not been measured."""
    links, model = tracker.links, tracker.model
    _forget(tracker, row, back, f)
    variance = fading_variance(model) + model.value[V_ERROR]
    links.mean[row, f], links.variance[row, f], links.heard[row, f] = amplitude, variance, time
    links.updated[row, f] = time
    if back != NONE and not links.heard[back, f]:
        _forget(tracker, back, row, f)
        links.mean[back, f], links.variance[back, f] = amplitude, variance + _ASYMMETRY
        links.shared[row, f] = links.shared[back, f] = variance
    _add(tracker, row, back, f, time, amplitude, model.value[V_ERROR])


@kernel
def _forget(tracker: Tracker, row: int, back: int, f: int) -> None:
    links = tracker.links
    links.mean[row, f] = links.variance[row, f] = links.surprise[row, f] = links.trend[row, f] = 0.0
    links.heard[row, f] = tracker.samples.size[row, f] = 0
    for one in (row, back):
        if one != NONE:
            links.shared[one, f], links.refresh[one, f] = 0.0, 0


@kernel
def _suspect(tracker: Tracker, row: int, back: int, f: int, time: int, threshold: float, reported: float) -> None:
    """Add a silence to the run, and forget a link whose run no fade explains. A mere guess goes sooner."""
    links = tracker.links
    if threshold > _NEAR_MEAN and movement(tracker.model) < 0.5:
        # Where nothing fades, a link that is just too weak is silent every time. Only its mean is in doubt.
        links.variance[row, f] = max(links.variance[row, f], min(threshold, 0.0) ** 2 / 4)
        return
    if links.surprise[row, f] and time - links.last_silence[row, f] < independent_after(tracker.model):
        return
    z = threshold / math.sqrt(fading_variance(tracker.model) + links.variance[row, f])
    links.surprise[row, f] -= math.log(1 - reported * _above(z))
    links.last_silence[row, f] = time
    if links.surprise[row, f] > (_OUT_OF_RANGE if links.heard[row, f] else SUSPECT / 2):
        _forget(tracker, row, back, f)
