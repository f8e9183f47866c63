"""Shannon's rate (5), and the best power for one hyperarc that nothing interferes with.

    maximise  sum_f  lambda * log2(1 + p_f / floor_f) - mu * p_f    over 0 <= p_f <= mask_f

The floor is the weakest receiver's, by (3). The optimum fills each tone to one level:
p_f = clip(lambda / (mu ln 2) - floor_f, 0, mask_f).
"""

import math
from typing import NamedTuple

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import bind, entry, kernel
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.rates.model import RateModel, bind_best

LN2 = math.log(2)


class Shannon(NamedTuple):
    """It has no parameters."""


def shannon(network: Hypergraph) -> RateModel:
    best, rate = bind_best(waterfill, Shannon()), bind(_rate, Shannon(), 0.0, 0.0)
    return RateModel(best, rate, bind(_threshold, Shannon(), 0.0), snr_per_bit=LN2, least_snr=0.0)


@entry
def waterfill(
    model: Shannon, sender: int, floor: Floats, mask: Floats, price: float, power_price: float, power: Floats
) -> float:
    level = water_level(price, power_price)
    for f in range(len(floor)):
        power[f] = depth(level, floor[f], mask[f])
    return rate_of(power, floor)


@entry
def _rate(model: Shannon, power: float, floor: float) -> float:
    return bits(power, floor)


@entry
def _threshold(model: Shannon, rate: float) -> float:
    return math.expm1(rate * LN2)


@kernel
def water_level(capacity_price: float, power_price: float) -> float:
    return capacity_price / (power_price * LN2) if power_price > 0 else 1e300 * (capacity_price > 0)


@kernel
def depth(level: float, floor: float, most: float) -> float:
    return min(level - floor, most) if level > floor else 0.0


@kernel
def bits(power: float, floor: float) -> float:
    """(5) on one tone."""
    ratio = power / floor
    return (math.log(1 + ratio) if ratio < 1e300 else math.log(power) - math.log(floor)) * (1 / LN2)


@kernel
def rate_of(power: Floats, floor: Floats) -> float:
    """The sum of (5) over the tones."""
    nats, product = 0.0, 1.0
    for f in range(len(floor)):
        grown = product * (1 + power[f] / floor[f])  # One logarithm serves many tones, until it would overflow.
        if grown > 1e300:
            nats, grown = nats + math.log(product) + math.log(floor[f] + power[f]) - math.log(floor[f]), 1.0
        product = grown
    return (nats + math.log(product) if product > 1 else nats) * (1 / LN2)
