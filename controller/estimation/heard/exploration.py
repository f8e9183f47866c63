"""Data frames as soundings. A stale link may be in a good fade that lasts, so trying it is worth more than one frame.

The policy is therefore shown a stale link as better and surer than it is, and as worse while a try is under way:

    value = (error / C(0))^2 * C(2 * wait) / C(0)
    ln gain += OPTIMISM * value * spread        spread *= 1 - NARROWING * value

The value is 0 for a fresh link, and for a channel that stands still, and for fading that is over before the measurement
comes. Prompt data, and the learning from reports, see the true estimate.
"""

import math
from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.estimation.heard.covariance import covariance, fading_variance, movement
from fadecast.controller.estimation.heard.silence import Awaited, is_awaited
from fadecast.controller.estimation.heard.tracking import Tracker
from fadecast.controller.model.channel import Channel
from fadecast.controller.network.tables import scratch

_OPTIMISM, _NARROWING, _PESSIMISM = 1.6, 0.75, 1.0
_LEAST_VALUE = 0.01
_DITHER_SHARE = 0.3
"""The tries vary the margins already, so less dither is needed to learn the spread."""


class Shown(NamedTuple):
    """The true estimate, while the policy is shown another."""

    gains: Annotated[Floats, scratch("arcs", "tones")]
    spread: Annotated[Floats, scratch("arcs", "tones")]


@kernel
def favour_stale_links(true: Shown, channel: Channel, tracker: Tracker, awaited: Awaited, reverse: Ints) -> None:
    model, links = tracker.model, tracker.links
    variance = fading_variance(model)
    lasting = movement(model) * covariance(model, 2 * max(awaited.wait[0], 1.0), False) / variance
    for arc in range(len(channel.spread)):
        for f in range(channel.spread.shape[1]):
            gain, spread = channel.gains[arc, f], channel.spread[arc, f]
            true.gains[arc, f], true.spread[arc, f] = gain, spread
            value = lasting * min(links.error[arc, f] / variance, 1.0) ** 2
            if gain == 0 or value < _LEAST_VALUE:
                continue
            if is_awaited(awaited, arc, f) or is_awaited(awaited, reverse[arc], f):
                channel.gains[arc, f] = gain * math.exp(-_PESSIMISM * value * spread)
            else:
                channel.gains[arc, f] = gain * math.exp(_OPTIMISM * value * spread)
                channel.spread[arc, f] = spread * (1 - _NARROWING * value)
    channel.dither[0] *= _DITHER_SHARE


@kernel
def show_true_estimate(true: Shown, channel: Channel) -> None:
    for arc in range(len(channel.spread)):
        for f in range(channel.spread.shape[1]):
            channel.gains[arc, f], channel.spread[arc, f] = true.gains[arc, f], true.spread[arc, f]
