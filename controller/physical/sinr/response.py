"""One (hyperarc, tone) pair's best candidate and power p, while all others stand still.

Its own term of (19f) is concave in p. Those of its *victims* are convex, and their tangent acts as a *tax* on power.
Waterfilling at mu plus the tax, again and again, is successive convex approximation.
"""

import math
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel, lowest_bit
from fadecast.controller.model.schedule import NONE
from fadecast.controller.physical.rates.waterfilling import LN2, bits, depth, water_level
from fadecast.controller.physical.sinr.allocation import Allocation, floor_at, pair_number, place_of, put

_TANGENTS = 12
_SETTLED = 0.02
"""A step in power of this share changes the objective by about its square."""


class Terms(NamedTuple):
    """One pair's interference terms. A victim's floor is the greatest base + slope * p among its receivers."""

    floor: Floats  # (width,) of the pair's own arcs
    victims: Ints  # (1,)
    first: Ints  # (victims + 1,) where each one's receivers begin
    price: Floats  # (victims,)
    power: Floats  # (victims,)
    base: Floats  # (receivers,)
    slope: Floats  # (receivers,)


def empty_terms(allocation: Allocation) -> Terms:
    victims, width = (
        int(np.diff(allocation.first_rival).max(initial=0)) * allocation.hyperarcs_at_once,
        allocation.candidates.shortlist.shape[1],
    )
    (price, power), (base, slope) = np.zeros((2, victims)), np.zeros((2, victims * width))
    return Terms(np.zeros(width), np.zeros(1, np.int64), np.zeros(victims + 1, np.int64), price, power, base, slope)


@kernel
def find_floors(terms: Terms, allocation: Allocation, c: int, receivers: int) -> None:
    f, i = place_of(allocation, c)
    while receivers:
        terms.floor[lowest_bit(receivers)] = floor_at(
            allocation, f, c, allocation.candidates.shortlist[i, lowest_bit(receivers)], i
        )[0]
        receivers &= receivers - 1


@kernel
def worst_floor(terms: Terms, receivers: int) -> float:
    floor = 0.0
    while receivers:
        floor, receivers = max(floor, terms.floor[lowest_bit(receivers)]), receivers & (receivers - 1)
    return floor


@kernel
def find_victims(terms: Terms, allocation: Allocation, c: int) -> None:
    (f, i), power, victims = place_of(allocation, c), allocation.power[c], 0
    if power > 0:
        put(allocation, c, allocation.candidate[c], 0.0)
    for n in range(allocation.first_rival[i], allocation.first_rival[i + 1]):
        k = allocation.rival[n]
        if allocation.sending[f * allocation.nodes + k] == 0:
            continue
        for other in range(pair_number(allocation, f, k), pair_number(allocation, f, k + 1)):
            if allocation.power[other] == 0:
                continue
            end, receivers, hurt, alive = (
                terms.first[victims],
                allocation.candidates.receivers[allocation.candidate[other]],
                False,
                True,
            )
            while receivers:
                base, slope = floor_at(
                    allocation, f, other, allocation.candidates.shortlist[k, lowest_bit(receivers)], i
                )
                terms.base[end], terms.slope[end] = base, slope
                end, receivers, hurt, alive = (
                    end + 1,
                    receivers & (receivers - 1),
                    hurt | (slope > 0),
                    alive & (base < math.inf),
                )
            terms.price[victims], terms.power[victims] = (
                allocation.candidates.price[allocation.candidate[other]],
                allocation.power[other],
            )
            terms.first[victims + 1] = end
            victims += hurt & alive
    terms.victims[0] = victims
    if power > 0:
        put(allocation, c, allocation.candidate[c], power)


@kernel
def _victim_floor(terms: Terms, v: int, power: float) -> tuple[float, float]:
    floor = slope = 0.0
    for n in range(terms.first[v], terms.first[v + 1]):
        if terms.base[n] + terms.slope[n] * power > floor:
            floor, slope = terms.base[n] + terms.slope[n] * power, terms.slope[n]
    return floor, slope


@kernel
def victims_earn(terms: Terms, power: float) -> float:
    earned = 0.0
    for v in range(terms.victims[0]):
        earned += terms.price[v] * bits(terms.power[v], _victim_floor(terms, v, power)[0])
    return earned


@kernel
def tax(terms: Terms, power: float) -> float:
    """How fast `victims_earn` falls."""
    rate = 0.0
    for v in range(terms.victims[0]):
        floor, slope = _victim_floor(terms, v, power)
        rate += terms.price[v] * (terms.power[v] / (floor + terms.power[v]) * (slope / floor))
    return rate * (1 / LN2)


@kernel
def own_term(terms: Terms, allocation: Allocation, i: int, candidate: int, power: float) -> float:
    if power == 0:
        return 0.0
    earned: float = allocation.candidates.price[candidate] * bits(
        power, worst_floor(terms, allocation.candidates.receivers[candidate])
    )
    return earned - float(allocation.power_price[i]) * power


@kernel
def best_response(
    terms: Terms, allocation: Allocation, c: int, most: float, silence: float
) -> tuple[int, float, float, float]:
    """The candidate, the power, what they gain over the present ones, and the size of the terms that they bear on."""
    (f, i), candidates, wanted = place_of(allocation, c), allocation.candidates, 0
    for candidate in range(candidates.first[i], candidates.first[i + 1]):
        wanted |= candidates.receivers[candidate]
    find_floors(terms, allocation, c, wanted)
    best, best_power, surplus, undisturbed, looked = allocation.candidate[c], 0.0, silence, 0.0, allocation.power[c] > 0
    if looked:
        find_victims(terms, allocation, c)
        undisturbed = victims_earn(terms, 0.0)
    for candidate in range(candidates.first[i], candidates.first[i + 1]):
        price, floor = candidates.price[candidate], worst_floor(terms, candidates.receivers[candidate])
        top = depth(water_level(price, allocation.power_price[i]), floor, most)
        if (
            own_term(terms, allocation, i, candidate, top) <= surplus
            or NONE != holder(allocation, f, i, candidate) != c
        ):
            continue
        if not looked:
            find_victims(terms, allocation, c)
            undisturbed, looked = victims_earn(terms, 0.0), True
        # There can be several peaks. Climb from above, from below and from the present power, and try a corner.
        present = candidate == allocation.candidate[c] and 0 < allocation.power[c] < top
        for turn in range(3 + present if terms.victims[0] else 1):
            start = top if turn == 0 else 0.0 if turn == 1 else allocation.power[c]
            power = (
                _corner(terms, top) if turn == 2 else _climb(terms, price, allocation.power_price[i], floor, start, top)
            )
            if power > 0:
                value = own_term(terms, allocation, i, candidate, power) + (victims_earn(terms, power) - undisturbed)
                if value > surplus:
                    best, best_power, surplus = candidate, power, value
    now = silence
    if allocation.power[c] > 0:
        now = own_term(terms, allocation, i, allocation.candidate[c], allocation.power[c]) + (
            victims_earn(terms, allocation.power[c]) - undisturbed
        )
    return best, best_power, surplus - now, surplus + undisturbed


@kernel
def holder(allocation: Allocation, f: int, i: int, candidate: int) -> int:
    """The pair that sends this candidate on tone f, if any."""
    for c in range(pair_number(allocation, f, i), pair_number(allocation, f, i + 1)):
        if allocation.candidate[c] == candidate and allocation.power[c] > 0:
            return c
    return NONE


@kernel
def _climb(terms: Terms, price: float, power_price: float, floor: float, power: float, top: float) -> float:
    """Where a victim's worst receiver changes, the tangents overshoot, and bisection takes over."""
    low, high = -1.0, 2 * top
    for _ in range(_TANGENTS):
        better = depth(water_level(price, power_price + tax(terms, power)), floor, top)
        if abs(better - power) <= _SETTLED * power:
            return better
        low, high = (power, high) if better > power else (low, power)
        power = better if low < better < high else (max(low, 0.0) + min(high, top)) / 2
    return power


@kernel
def _corner(terms: Terms, top: float) -> float:
    """About the least power at which a victim's worst receiver changes, or 0 if none does."""
    corner = top
    for v in range(terms.victims[0]):
        (low, gentle), (high, steep) = _victim_floor(terms, v, 0.0), _victim_floor(terms, v, top)
        if steep > gentle:
            corner = min(corner, (low - high + steep * top) / (steep - gentle))
    return corner if 0 < corner < top else 0.0
