"""The *states* of the beam search: matchings among the senders that the sweep has visited so far.

A state's future depends only on its flags, so of two with the same flags the worse can go without loss.
"""

import math
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel, unsigned
from fadecast.controller.model.schedule import NONE

_SCRAMBLE = 0x5851F42D4C957F2D
_HALVINGS = 24


class States(NamedTuple):
    flags: Ints  # (words, states)
    score: Floats  # (states,)
    last: Ints  # (states,) its latest entry in the trail
    took: Ints  # (states,) a candidate that is not in the trail yet
    picked: Ints  # (states,) a list of states
    key: Ints  # (states,) a value for each in that list
    table: Ints  # (8 * states,) places in that list, by a hash of the flags


def empty_states(words: int, states: int) -> States:
    last, took, picked, key = np.zeros((4, states), np.int64)
    table = np.zeros(8 * states, np.int64)
    return States(np.zeros((words, states), np.int64), np.zeros(states), last, took, picked, key, table)


@kernel
def copy(states: States, source: int, target: int) -> None:
    for w in range(len(states.flags)):
        states.flags[w, target] = states.flags[w, source]
    states.score[target] = states.score[source]
    states.last[target], states.took[target] = states.last[source], states.took[source]


@kernel
def prune(states: States, start: int, end: int, width: int) -> int:
    """Cut the states from `start` to `end` down to the first and the `width` best, all different. Returns their end."""
    least = _threshold(states.score[start:end], width) if end - start > width else -math.inf
    picked, count = states.picked, 1
    picked[0] = start
    for d in range(unsigned(start + 1), unsigned(end)):
        picked[unsigned(count)] = d
        count += states.score[d] >= least
    count = _drop_twins(states, min(count, width + 1))
    for w in range(len(states.flags)):
        for n in range(count):
            states.flags[w, unsigned(start + n)] = states.flags[w, unsigned(picked[n])]
    for n in range(count):
        d, to = unsigned(picked[n]), unsigned(start + n)
        states.score[to], states.last[to], states.took[to] = states.score[d], states.last[d], states.took[d]
    return start + count


@kernel
def _drop_twins(states: States, count: int) -> int:
    """Of the first `count` picked states, keep the best of each that have the same flags. Returns how many are left.

    Flags of one word have a key of their own. Longer ones could share one, which would only lose a state.
    """
    picked, keys, table, cells, kept = states.picked, states.key, states.table, 4, 0
    while cells < 4 * count:
        cells *= 2
    for cell in range(cells):
        table[cell] = NONE
    for w in range(len(states.flags)):
        for n in range(count):
            key = keys[n] if w else 0
            keys[n] = (key ^ key >> 32 ^ states.flags[w, unsigned(picked[n])]) * _SCRAMBLE
    for n in range(count):
        d, key = picked[n], keys[n]
        cell = (key ^ key >> 32) * _SCRAMBLE >> 40 & (cells - 1)
        twin = table[unsigned(cell)]
        while (twin != NONE) & (keys[unsigned(max(twin, 0))] != key):
            cell = (cell + 1) & (cells - 1)
            twin = table[unsigned(cell)]
        picked[unsigned(kept)], keys[unsigned(kept)] = d, key
        place = table[unsigned(cell)] = kept if twin == NONE else twin
        rival = picked[unsigned(place)]
        picked[unsigned(place)] = d if states.score[unsigned(d)] > states.score[unsigned(rival)] else rival
        kept += twin == NONE
    return kept


@kernel
def _threshold(scores: Floats, width: int) -> float:
    """A score that nearly `width` of them reach, and no more unless they tie for the best."""
    low = high = scores[0]
    for d in range(len(scores)):
        low, high = min(low, scores[d]), max(high, scores[d])
    for _ in range(_HALVINGS):
        middle, above = (low + high) / 2, 0
        for d in range(len(scores)):
            above += scores[d] >= middle
        if 0.85 * width <= above <= width:
            return float(middle)
        low, high = (middle, high) if above > width else (low, middle)
    return float(high)
