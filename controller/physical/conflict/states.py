"""The *states* of the beam search: matchings among the senders that the sweep has visited so far.

A state's future depends only on its flags, so of two with the same flags the worse can go without loss.
"""

import math
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.model.schedule import NONE

_SCRAMBLE = 0x5851F42D4C957F2D
_HALVINGS = 24


class States(NamedTuple):
    flags: Ints  # (words, states)
    score: Floats  # (states,)
    last: Ints  # (states,) its latest entry in the trail
    took: Ints  # (states,) a candidate that is not in the trail yet
    picked: Ints  # (states,) a list of states
    key: Ints  # (states,) a hash of its flags
    table: Ints  # (8 * states,) states by key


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
    states.picked[0], count = start, 1
    for d in range(start + 1, end):
        states.picked[count] = d
        count += states.score[d] >= least
    count, cells, size = min(count, width + 1), 4, start
    while cells < 3 * count:
        cells *= 2
    for cell in range(cells):
        states.table[cell] = NONE
    for n in range(count):
        d = states.picked[n]
        cell = _find(states, d, size, cells)
        if states.table[cell] == NONE:
            states.table[cell], size = size, size + 1
        elif states.score[d] <= states.score[states.table[cell]]:
            continue
        copy(states, d, states.table[cell])
    return size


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


@kernel
def _find(states: States, d: int, place: int, cells: int) -> int:
    """The cell of the state with d's flags, or else an empty one. d's key is left at `place`, in case it moves there.

    Flags of one word have a key of their own. Longer ones could share one, which would only lose a state.
    """
    key = 0
    for w in range(len(states.flags)):
        key = (key ^ key >> 32 ^ states.flags[w, d]) * _SCRAMBLE
    states.key[place], cell = key, (key ^ key >> 32) * _SCRAMBLE >> 40 & (cells - 1)
    while states.table[cell] != NONE and states.key[states.table[cell]] != key:
        cell = (cell + 1) & (cells - 1)
    return cell
