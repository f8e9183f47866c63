"""Any rate model, for gains that are only estimates: the power and rate of the most expected goodput.

Receiver j's true floor is logistic in the logarithm, with the median F_j and the scale s_j. A tone that is sent as if
the floor were F reaches j with the chance

    P_j(F) = 1 / (1 + (F_j / F)^(1 / s_j))

whatever its power and rate. So (19f) becomes a search over F alone, with the plain model at the price that F leaves:

    maximise over F:  best(F, V(F), mu)

V(F) = lambda * min_j P_j(F) in general. Where the policy gives the falls in nu, V(F) is the sum over sinks of the
expected fall to the best receiver that gets the tone, so several receivers are worth more than one.
"""

import math
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import entry, kernel
from fadecast.controller.model.schedule import NONE
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.layer import Hyperarcs
from fadecast.controller.physical.rates.model import RateModel, bind_best

_ELASTICITY = 0.65
"""d ln(rate) / d ln(gain) of a typical transmission. The best loss for one receiver is about s times this."""
_FIRST_STRIDE = 1.4
"""Of the search, in units of s."""


class Audience(NamedTuple):
    """The receivers of the hyperarc in hand. They go beside the arguments of `best`, which knows only the weakest."""

    floor: Floats  # (arcs, tones) F_j
    spread: Floats  # (arcs, tones) s_j; no rows without feedback
    arcs: Ints  # (width,)
    size: Ints  # (1,)
    session: Ints  # (1,) whose falls count, or NONE
    rounds: Ints  # (1,) of search, each with half the stride
    dither: Floats  # (1,) added to the best margin, in units of s


class Outage(NamedTuple):
    plain: RateModel
    audience: Audience
    fall: Floats
    first_commodity: Ints
    log_floor: Floats  # (width,)
    chance: Floats  # (width,)


def empty_audience(network: Hypergraph, tones: int) -> Audience:
    floor, spread = np.zeros((network.arcs, tones)), np.ones((network.arcs * network.scenario.radio.feedback, tones))
    size, session, rounds = np.zeros((3, 1), np.int64)
    return Audience(floor, spread, np.zeros(network.degree, np.int64), size, session, rounds, np.zeros(1))


def with_outage(plain: RateModel, network: Hypergraph, hyperarcs: Hyperarcs, audience: Audience) -> RateModel:
    """Its `best` returns the expected goodput in units of lambda, and leaves in `floor` the F that it chose."""
    tables = Outage(plain, audience, hyperarcs.fall, network.graph.first_commodity, *np.zeros((2, network.degree)))
    return plain._replace(best=bind_best(_best, tables))


@kernel
def logistic(z: float) -> float:
    return 1 / (1 + math.exp(-z))


@entry
def _best(
    tables: Outage, sender: int, floor: Floats, mask: Floats, price: float, power_price: float, power: Floats
) -> float:
    audience, worth = tables.audience, 0.0
    for f in range(len(floor)):
        power[f] = 0.0
        if mask[f] == 0:
            continue
        tone, weakest = (floor[f : f + 1], mask[f : f + 1], power[f : f + 1]), 0
        for r in range(audience.size[0]):
            tables.log_floor[r] = math.log(audience.floor[audience.arcs[r], f])
            weakest = r if tables.log_floor[r] > tables.log_floor[weakest] else weakest

        # F is searched for in the logarithm: from each receiver's own best margin, and then by halving strides.
        best, scale, heaviest, tried = 0.0, 0.0, 0.0, 0.0
        for r in range(audience.size[0]):
            if r == weakest or (audience.rounds[0] and audience.session[0] != NONE):
                spread = audience.spread[audience.arcs[r], f]
                for margin in (math.log(max(1 / (_ELASTICITY * spread) - 1, 1.0)), 0.0):
                    tried = tables.log_floor[r] + margin * spread
                    weight = _weight(tables, sender, f, tone, tried, price, power_price)
                    if weight > heaviest:
                        best, scale, heaviest = tried, spread, weight
                    if weight > 0:
                        break
        if heaviest == 0:
            power[f] = 0.0
            continue
        stride = _FIRST_STRIDE * scale
        for _ in range(audience.rounds[0]):
            for tried in (best - stride, best + stride):
                weight = _weight(tables, sender, f, tone, tried, price, power_price)
                if weight > heaviest:
                    best, heaviest = tried, weight
                    break
            stride /= 2
        for last in (best + audience.dither[0] * scale, best):
            weight = heaviest if last == tried else _weight(tables, sender, f, tone, last, price, power_price)
            tried = last
            if weight > 0:
                break
        worth += weight + power_price * power[f]
    return worth / price


@kernel
def _weight(
    tables: Outage,
    sender: int,
    f: int,
    tone: tuple[Floats, Floats, Floats],
    log_floor: float,
    price: float,
    power_price: float,
) -> float:
    """Of the best use of one tone at this F."""
    (floor, mask, power), value = tone, _expected_price(tables, f, log_floor, price)
    floor[0] = math.exp(log_floor)
    return value * tables.plain.best(sender, floor, mask, value, power_price, power) - power_price * float(power[0])


@kernel
def _expected_price(tables: Outage, f: int, log_floor: float, price: float) -> float:
    """V(F)."""
    audience, chance, least = tables.audience, tables.chance, 1.0
    for r in range(audience.size[0]):
        chance[r] = logistic((log_floor - tables.log_floor[r]) / audience.spread[audience.arcs[r], f])
        least = min(least, chance[r])
    if audience.session[0] == NONE:
        return price * least
    value = 0.0
    for k in range(tables.first_commodity[audience.session[0]], tables.first_commodity[audience.session[0] + 1]):
        for r in range(audience.size[0]):
            value += (
                share_of(tables.fall[k], audience.arcs, chance, audience.size[0], r) * tables.fall[k, audience.arcs[r]]
            )
    return value


@kernel
def share_of(fall: Floats, arcs: Ints, chance: Floats, count: int, r: int) -> float:
    """The chance that receiver r gets a tone, and none with a steeper fall does."""
    share, own = chance[r], fall[arcs[r]]
    for other in range(count):
        if fall[arcs[other]] > own or (fall[arcs[other]] == own and other < r):
            share *= 1 - chance[other]
    return float(share)
