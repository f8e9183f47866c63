"""What a frame that was heard, or one that was not, says about its link.

Only frames that arrive are measured, so the samples alone lean high. A *silence* is a frame that a neighbour was free
to hear and did not report. It says that the amplitude was below the frame's threshold, unless the report was lost:

    chance of a silence = 1 - h + h Phi((threshold - prediction) / sigma)

where h is the share of decodable frames that are reported. A silence enters as the Gaussian sample that has the same
effect on the mean and the variance.
"""

import math

from fadecast.controller.compiler import kernel
from fadecast.controller.estimation.estimator import LEAST_LEVEL
from fadecast.controller.estimation.heard.covariance import (
    T_FAST,
    V_ERROR,
    Covariance,
    fading_variance,
    movement,
)
from fadecast.controller.estimation.heard.samples import add_sample, drop_since
from fadecast.controller.estimation.heard.tracking import GUESS_VARIANCE, Tracker, error_variance, expect, forget, learn
from fadecast.controller.estimation.heard.wiener import differentiate
from fadecast.controller.model.schedule import NONE

_JUMP, _OUTLIER = 5.0, 3.5
"""In standard deviations: a sample that makes its link's mean uncertain, and the most that one counts in learning."""
_PEAK = 10.0
"""In units of C(0): a sample this much farther out is no peak of a fade, and starts its link again."""
_LEAST_HAZARD = 0.05
"""A silence that moves the prediction by fewer standard deviations than this was expected, and is passed over."""
SUSPECT, _OUT_OF_RANGE = 4.0, 12.0
"""-ln(chance) of a run of silences, from which the link may be gone, and at which it is unknown again."""
_NEAR_MEAN = -0.3
"""A threshold above this is within 3 dB of the mean, or higher."""
_LEAST_SPACING, _MOST_SPACING = 4.0, 300.0
"""Slots between two silences that count as independent."""
_ASYMMETRY = 0.1
"""The variance of ln(mean amplitude) between the two directions."""


@kernel
def take_sample(tracker: Tracker, row: int, back: int, f: int, time: int, gain: float, unbiased: bool) -> None:
    """One measurement, newer than the last. It is `unbiased` if a silence in its place would have counted too."""
    links, model, amplitude = tracker.links, tracker.model, math.sqrt(gain)
    if gain == 0:  # No frame is measured so, but a source that knows every gain may say that a link is gone.
        forget(tracker, row, back, f)
        links.heard[row, f] = time
        return
    drop_since(tracker.samples, row, f, time)
    anchored = links.heard[row, f] or (back != NONE and links.heard[back, f] and links.mean[back, f] > 0)
    links.heard[row, f], links.surprise[row, f] = time, 0.0
    if not (anchored and links.mean[row, f] > 0):
        _start_link(tracker, row, back, f, time, amplitude)
        return
    found = expect(tracker, row, back, f, time)
    level, deviation = max(1 + found.value, LEAST_LEVEL), amplitude / links.mean[row, f] - 1
    usual = math.sqrt(fading_variance(model) + model.value[V_ERROR] + links.variance[row, f])
    if abs(deviation) > _JUMP * usual + _PEAK * fading_variance(model):
        _start_link(tracker, row, back, f, time, amplitude)
        return
    if abs(deviation) > _JUMP * usual:
        links.variance[row, f] = max(links.variance[row, f], GUESS_VARIANCE)
    noise = model.value[V_ERROR] * (level**2 + found.variance)
    if unbiased:
        variance = error_variance(links, row, back, f, found) + noise
        most = _OUTLIER * math.sqrt(variance)
        differentiate(tracker.wiener, model, time)
        model.variance_gradient[V_ERROR] = noise
        learn(tracker, row, back, f, found, min(max(deviation - found.value, -most), most) / variance, 1 / variance)
    noise = model.value[V_ERROR] * level * max(amplitude / links.mean[row, f], LEAST_LEVEL)
    _add(tracker, row, back, f, time, amplitude, noise)


@kernel
def take_silence(tracker: Tracker, row: int, back: int, f: int, time: int, least_gain: float, reported: float) -> float:
    """A frame that needed `least_gain`. `reported` is h. Returns the chance that it was decodable all the same."""
    links, samples = tracker.links, tracker.samples
    if links.mean[row, f] == 0 or (samples.size[row, f] and samples.time[row, f, 0] >= time):
        return 0.0
    found, mean = expect(tracker, row, back, f, time), links.mean[row, f]
    threshold, variance = math.sqrt(least_gain) / mean - 1, error_variance(links, row, back, f, found)
    z = min(max((threshold - found.value) / math.sqrt(variance), -6.0), 6.0)
    chance = 1 - reported * _above(z)
    hazard = reported * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / chance
    score, information = -hazard / math.sqrt(variance), hazard * max(hazard + z, 0.2) / variance
    if hazard > _LEAST_HAZARD:
        differentiate(tracker.wiener, tracker.model, time)
        learn(tracker, row, back, f, found, score, information)
        noise = max(1 / information - variance, 0.1 * variance)
        _add(tracker, row, back, f, time, mean * (1 + found.value + score / information), noise)
    typical = links.surprise[row, f] < SUSPECT and links.heard[row, f] > 0
    _suspect(tracker, row, back, f, time, threshold, reported)
    return (1 - reported) * _above(z) / chance if typical else 0.0


@kernel
def independent_after(model: Covariance) -> float:
    """Slots, after which a link's gain is another draw."""
    return float(min(_LEAST_SPACING + movement(model) * model.value[T_FAST], _MOST_SPACING))


@kernel
def _above(z: float) -> float:
    """1 - Phi(z)."""
    return math.erfc(z / math.sqrt(2)) / 2


@kernel
def _add(tracker: Tracker, row: int, back: int, f: int, time: int, amplitude: float, noise: float) -> None:
    add_sample(tracker.samples, row, f, time, amplitude, noise, tracker.model.value[T_FAST])
    tracker.links.refresh[row, f] = tracker.links.refresh[row if back == NONE else back, f] = 0


@kernel
def _start_link(tracker: Tracker, row: int, back: int, f: int, time: int, amplitude: float) -> None:
    """The sample is the link's mean, and a guess at the opposite direction's if that has not been measured."""
    links, model = tracker.links, tracker.model
    forget(tracker, row, back, f)
    variance = fading_variance(model) + model.value[V_ERROR]
    links.mean[row, f], links.variance[row, f], links.heard[row, f] = amplitude, variance, time
    links.updated[row, f] = time
    if back != NONE and not links.heard[back, f]:
        forget(tracker, back, row, f)
        links.mean[back, f], links.variance[back, f] = amplitude, variance + _ASYMMETRY
        links.shared[row, f] = links.shared[back, f] = variance
    _add(tracker, row, back, f, time, amplitude, model.value[V_ERROR])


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
        forget(tracker, row, back, f)
