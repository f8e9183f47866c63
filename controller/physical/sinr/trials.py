"""Leaving a local optimum: force one candidate onto a tone, let its rivals adjust, and keep a better result."""

import math
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel, lowest_bit
from fadecast.controller.model.schedule import NONE
from fadecast.controller.physical.radio import LOWEST_FLOOR
from fadecast.controller.physical.rates.waterfilling import bits, depth, water_level
from fadecast.controller.physical.sinr.allocation import Allocation, pair_number, place_of
from fadecast.controller.physical.sinr.ascent import (
    Ascent,
    ascend,
    ask,
    ask_rivals,
    ask_sender,
    change,
    end_trial,
    evaluate,
    move,
    own_channel,
    room,
)
from fadecast.controller.physical.sinr.response import holder, own_term, victims_earn

_BANDS = 6
_TOLERANCE = 1e-3
_YIELD = 2.0
"""A pair makes way for a trial unless it earns this many times the harm that it does."""


class Trials(NamedTuple):
    """Each candidate as it would be with one tone to itself."""

    power: Floats  # (room,)
    weight: Floats  # (room,)
    silenced: Ints  # (pairs,)


def empty_trials(allocation: Allocation) -> Trials:
    power, weight = np.zeros((2, len(allocation.candidates.price)))
    return Trials(power, weight, np.zeros(len(allocation.power), np.int64))


@kernel
def try_candidates(trials: Trials, ascent: Ascent, f: int, patience: float) -> bool:
    """Try each candidate on tone f, roughly the heaviest first, while the work lasts. Says whether any was kept.

    A trial is given up early if it begins by losing more than `patience` times the candidate's weight.
    """
    allocation, improved = ascent.allocation, False
    high = _weigh_alone(trials, ascent, f)
    for band in range(_BANDS):
        low = high / 2 if band < _BANDS - 1 else 0.0
        for candidate in range(allocation.candidates.first[allocation.nodes]):
            if low < trials.weight[candidate] <= high and ascent.work[0] > 0:
                # A sender at its limit may add this tone to its others, or give them up for it.
                limited = ascent.limit.most[allocation.candidates.sender[candidate]] < math.inf
                for turn in range(1 + limited):
                    improved |= _try(trials, ascent, f, candidate, turn == 1, patience)
        high = low
    return improved


@kernel
def _weigh_alone(trials: Trials, ascent: Ascent, f: int) -> float:
    """Returns the greatest weight."""
    allocation, graph, heaviest = ascent.allocation, ascent.allocation.graph, 0.0
    for i in range(allocation.nodes):
        for candidate in range(allocation.candidates.first[i], allocation.candidates.first[i + 1]):
            price, rest, floor = (
                allocation.candidates.price[candidate],
                allocation.candidates.receivers[candidate],
                LOWEST_FLOOR,
            )
            while rest:
                arc, rest = allocation.candidates.shortlist[i, lowest_bit(rest)], rest & (rest - 1)
                floor = max(floor, allocation.snr_gap * allocation.noise[graph.head[arc]] / allocation.gains[f, arc])
            power = depth(
                water_level(price, allocation.power_price[i]), floor, min(allocation.mask[f], ascent.limit.most[i])
            )
            trials.power[candidate], trials.weight[candidate] = (
                power,
                price * bits(power, floor) - allocation.power_price[i] * power,
            )
            heaviest = max(heaviest, trials.weight[candidate])
    return heaviest


@kernel
def _try(trials: Trials, ascent: Ascent, f: int, candidate: int, greedy: bool, patience: float) -> bool:
    allocation, weight, power = ascent.allocation, trials.weight[candidate], trials.power[candidate]
    i = allocation.candidates.sender[candidate]
    c = holder(allocation, f, i, candidate)
    if c == NONE:
        c = _quietest_lane(allocation, f, i)
    elif allocation.power[c] > 0.9 * power:
        return False
    if greedy and room(ascent, c) >= power:
        return False
    gain, count = 0.0, 0
    for n in range(allocation.first_rival[i], allocation.first_rival[i + 1]):
        for other in range(
            pair_number(allocation, f, allocation.rival[n]), pair_number(allocation, f, allocation.rival[n] + 1)
        ):
            if allocation.power[other] > 0:
                gain += move(ascent, other, allocation.candidate[other], 0.0)
                trials.silenced[count] = other
                count += other != c
    if room(ascent, c) < power:
        gain += _make_room(ascent, i, power, greedy)
    gain += move(ascent, c, candidate, min(power, room(ascent, c)))
    for n in range(count):
        gain += _let_back(ascent, trials.silenced[n])
    if gain > -patience * weight:
        _ask_around(ascent, c, trials.silenced[:count])
        gain += ascend(ascent, _TOLERANCE)
    better: bool = gain > _TOLERANCE * weight
    end_trial(ascent, better)
    return better


@kernel
def _quietest_lane(allocation: Allocation, f: int, i: int) -> int:
    best = pair_number(allocation, f, i)
    for c in range(best, best + allocation.hyperarcs_at_once):
        best = c if allocation.power[c] < allocation.power[best] else best
    return best


@kernel
def _make_room(ascent: Ascent, i: int, power: float, greedy: bool) -> float:
    """Turn down all of node i's pairs to leave `power`, but no more than a fair share unless `greedy`."""
    allocation, most, gain, sharing = ascent.allocation, ascent.limit.most[i], 0.0, 1
    for n in range(len(allocation.mask) * allocation.hyperarcs_at_once):
        sharing += allocation.power[own_channel(allocation, i, n)] > 0 and not greedy
    scale = (most - min(power, most / sharing)) / allocation.spent[i]
    for n in range(len(allocation.mask) * allocation.hyperarcs_at_once):
        c = own_channel(allocation, i, n)
        if allocation.power[c] > 0 and scale < 1:
            gain += move(ascent, c, allocation.candidate[c], allocation.power[c] * scale)
    return gain


@kernel
def _let_back(ascent: Ascent, c: int) -> float:
    allocation, terms, candidate = ascent.allocation, ascent.terms, ascent.allocation.candidate[c]
    power = min(ascent.journal.power[c], room(ascent, c))
    evaluate(ascent, c, allocation.candidates.receivers[candidate])
    earned = own_term(terms, allocation, place_of(allocation, c)[1], candidate, power)
    harm = victims_earn(terms, 0.0) - victims_earn(terms, power)
    if not earned > _YIELD * harm + ascent.least_gain[0]:
        return 0.0
    change(ascent, c, candidate, power)
    return earned - harm


@kernel
def _ask_around(ascent: Ascent, c: int, silenced: Ints) -> None:
    """Newcomers are asked first, or the old schedule would just come back."""
    allocation = ascent.allocation
    ascent.waiting[c] = True
    for other in silenced:
        ascent.waiting[other] = True
    ask_rivals(ascent, c)
    for other in silenced:
        i = place_of(allocation, other)[1]
        if allocation.power[other] == 0:
            ask_rivals(ascent, other)
            if ascent.limit.most[i] < math.inf:
                for f in range(len(allocation.mask)):
                    ask_sender(ascent, f, i)
    for other in silenced:
        ascent.waiting[other] = False
        ask(ascent, other)
    ascent.waiting[c] = False
    ask(ascent, c)
