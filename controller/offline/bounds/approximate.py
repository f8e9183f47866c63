"""Bounds that hold without an exact scheduler: on a large network, and under SINR."""

import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.hypergraph import Objective
from fadecast.controller.offline.bounds.descent import Descent
from fadecast.controller.offline.bounds.physical.response import Broadcasts, Responder
from fadecast.controller.offline.bounds.problem.bracket import Bracket, Watch
from fadecast.controller.offline.bounds.problem.dual import point_utility, surplus
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.bounds.problem.listing import Listing
from fadecast.controller.offline.bounds.problem.maxflow import feasible_point
from fadecast.controller.offline.bounds.problem.scale import first_scale

_BATCH, _STEADY = 4, 0.05
"""Samples in a step. If the gains' variance is below this share of their squared mean, one sample says as much."""
_SIZING_STEPS, _SETTLING_STEPS, _AVERAGING_STEPS = 3_000, 8_000, 10_000
USUAL_STEPS = _SIZING_STEPS + _SETTLING_STEPS + _AVERAGING_STEPS
_FIRST_PACE, _LAST_PACE = 0.01, 0.002
_SLOWINGS = 2, 4, 8, 16
"""Each further average has steps this much smaller, and this many times as many."""
_PROGRESS = 0.9
_MARGIN = 1.05
"""The flows fall a little short of what the prices ask for, so they ask for more than each minimum rate."""


class Means(NamedTuple):
    flow_price: Floats  # nu (commodities, nodes)
    power_price: Floats  # mu (nodes,)
    hyperarcs: Listing
    broadcast: Floats  # z (sessions, hyperarcs)
    power: Floats  # (nodes,)


def approximate(
    instance: Instance, radio: Responder, objective: Objective, deadline: float, gap: float, watch: Watch
) -> Bracket:
    """A third of the time goes to each of settling the prices, averaging, and bounding (19f) at the mean prices.

    Smaller steps then bring the bounds towards `gap`, if (19f) is exact or a deadline leaves time for them.
    """
    least = _MARGIN * objective.rate_min
    asked = objective._replace(rate_min=least, rate_max=np.maximum(_MARGIN * objective.rate_max, least))
    descent, third = Descent(instance, radio, asked, first_scale(instance)[0]), (deadline - time.monotonic()) / 3
    start, batches = time.monotonic(), instance.batches(_batch_size(instance))
    for _ in _progress(_SIZING_STEPS, third / 4):
        descent.step(next(batches), _FIRST_PACE, rough=True)
        watch(-math.inf, math.inf)
    for done in _progress(_SETTLING_STEPS, start + third - time.monotonic()):
        descent.step(next(batches), _FIRST_PACE * (_LAST_PACE / _FIRST_PACE) ** done, rough=False)
        watch(-math.inf, math.inf)
    mean = _average(instance, descent, 1, start + 2 * third, lambda: watch(-math.inf, math.inf))
    best = _bracket(instance, radio, objective, mean, deadline, watch)
    for slowing in _SLOWINGS if third < math.inf else _SLOWINGS[:2] if radio.exact else ():
        if (apart := best.upper - best.lower) <= gap or time.monotonic() > start + 1.5 * third:
            break
        mean = _average(instance, descent, slowing, start + 2 * third, partial(watch, best.lower, best.upper))
        again = _bracket(instance, radio, objective, mean, deadline, watch)
        better = again.lower > best.lower and (again.point.rate >= objective.rate_min).all()
        best = (again if better else best)._replace(upper=min(best.upper, again.upper))
        if best.upper - best.lower > _PROGRESS * apart:
            break
    return best


def _bracket(
    instance: Instance, radio: Responder, objective: Objective, mean: Means, deadline: float, watch: Watch
) -> Bracket:
    point = feasible_point(instance, objective, mean.hyperarcs, mean.broadcast, mean.power)
    lower = point_utility(objective, point)
    rate_price = np.add.reduceat(mean.flow_price[instance.at_source], instance.graph.first_commodity[:-1])
    weight = radio.dual_weight(mean.flow_price, mean.power_price, deadline, lambda: watch(lower, math.inf))

    def dual_value(log_factor: float) -> float:
        """Scaling all prices scales the weight, so the best factor costs nothing to find."""
        factor = math.exp(log_factor)
        return surplus(objective, factor * rate_price, factor * mean.power_price) + factor * weight

    return Bracket(lower, float(minimize_scalar(dual_value, bounds=(-10, 10)).fun), point, mean.hyperarcs)


def _batch_size(instance: Instance) -> int:
    mean = instance.gains.mean(axis=0)
    heard = mean > 0
    variance = sum(((sample[heard] / mean[heard] - 1) ** 2).sum() for sample in instance.gains) / len(instance.gains)
    return 1 if variance < _STEADY * heard.sum() else _BATCH


def _progress(steps: int, seconds: float) -> Iterator[float]:
    """From 0 to 1, by the steps or by the clock, whichever is further on."""
    start = time.monotonic()
    for step in range(steps):
        if (done := max(step / steps, (time.monotonic() - start) / max(seconds, 1e-9))) >= 1:
            return
        yield done


def _average(instance: Instance, descent: Descent, slowing: int, deadline: float, watch: Callable[[], object]) -> Means:
    """Over whole passes, in which every sample counts equally, so that the radio can really give the mean."""
    samples, size, broadcasts = len(instance.gains), _batch_size(instance), Broadcasts(instance)
    batches, length, passes = instance.batches(size), max(samples // size, 1), 0
    flow_price = power_price = power = np.zeros(1)
    while not passes or (passes * length < slowing * _AVERAGING_STEPS and time.monotonic() < deadline):
        for _ in range(length):
            step = descent.step(next(batches), _LAST_PACE / slowing, rough=False)
            flow_price, power_price = flow_price + step.flow_price, power_price + step.power_price
            power = power + step.response.power
            broadcasts.add(step.response)
            watch()
        passes += 1
    (hyperarcs, broadcast), steps, slots = broadcasts.listed(), passes * length, passes * samples
    return Means(flow_price / steps, power_price / steps, hyperarcs, broadcast / slots, power / slots)
