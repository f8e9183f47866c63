"""The heaviest matching, by dynamic programming along a sweep.

At each sender, every state goes on as it is, and also with each candidate that its flags allow. If all the different
states are kept, the result is exact. Otherwise a *beam* of those with the best score is kept: their weight, less the
look-ahead penalty for what their flags rule out. State 0 is the warm start. It follows an earlier schedule and is never
cut, so the result is at least as heavy as that schedule is now.
"""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import add_where_sets_meet, entry, kernel, lowest_bit, unsigned
from fadecast.controller.model.schedule import NONE
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.candidates import Candidates, heaviest_within
from fadecast.controller.physical.conflict.states import States, copy, empty_states, prune
from fadecast.controller.physical.conflict.sweep import WORD, Sweep

_FEW = 32
"""So few states cost less to carry along than to compare."""


class Beam(NamedTuple):
    candidates: Candidates
    sweep: Sweep
    states: States
    trail: Ints  # (entries, 2) a candidate that some state took, and that state's entry before
    flag_penalty: Floats  # (flags,) of all the parts that need it
    waiting: Ints  # (flags,) how many of those parts have a penalty and are still to come
    bit_penalty: Floats  # (bits,) their penalty, by the flag's bit
    penalised: Ints  # (words,) all bits, or none in a search with no penalties
    idle: Ints  # (words,) the bits of the flags that no part is waiting for
    chosen: Ints  # (nodes,) the receiver set that each node sends to


def empty_beam(network: Hypergraph, found: Candidates, sweep: Sweep, words: int, most_states: int) -> Beam:
    nodes, kept = len(network.nodes), max(most_states, _FEW) + 1
    return Beam(
        candidates=found,
        sweep=sweep,
        states=empty_states(words, 4 * kept),
        trail=np.zeros((nodes * kept + 1, 2), np.int64),
        flag_penalty=np.zeros(2 * nodes + 1),
        waiting=np.zeros(2 * nodes + 1, np.int64),
        bit_penalty=np.zeros(words * WORD),
        penalised=np.zeros(words, np.int64),
        idle=np.zeros(words, np.int64),
        chosen=np.zeros(nodes, np.int64),
    )


@entry
def search(beam: Beam, penalty: Floats, width: int) -> None:
    """Improve on `beam.chosen`, keeping `width` states. A search that keeps them all needs no penalties."""
    states, sweep, found, size, entries = beam.states, beam.sweep, beam.candidates, 1, 0
    _begin(beam, sweep, penalty)
    for t in range(len(sweep.sender)):
        i, parents = sweep.sender[t], size
        if len(penalty):
            _refund(beam, sweep, penalty, t, size)
        for c in range(found.first[i], found.first[i + 1]):
            if size + parents >= len(states.score):
                _lower_spent_flags(beam, sweep, t, parents, size)
                size = prune(states, parents, size, width)
            size = _branch(beam, sweep, found, c, parents, size)
        again = heaviest_within(found, i, beam.chosen[i])
        if again != NONE:
            copy(states, 0, size)
            _branch(beam, sweep, found, again, 1, 0)
            size += 1
        _lower_spent_flags(beam, sweep, t, 0, size)
        if size > parents:
            if size > width or size > _FEW:
                size = prune(states, 0, size, width)
            entries = _record(beam, size, entries)
    _trace_best(beam, found, size)


@kernel
def _begin(beam: Beam, sweep: Sweep, penalty: Floats) -> None:
    """State 0 is the empty matching, and every penalty is still to come."""
    states = beam.states
    states.score[0], states.last[0], states.took[0] = 0.0, NONE, NONE
    for w in range(len(states.flags)):
        states.flags[w, 0], beam.penalised[w] = 0, -1 if len(penalty) else 0
    for flag in range(len(sweep.bit)):
        beam.flag_penalty[flag], beam.waiting[flag] = 0.0, 0
    for part in range(len(penalty)):
        flag = unsigned(sweep.flag[part])
        beam.flag_penalty[flag] += penalty[part]
        beam.waiting[flag] += penalty[part] != 0


@kernel
def _refund(beam: Beam, sweep: Sweep, penalty: Floats, t: int, size: int) -> None:
    """Step t's sender is no longer to come, so the states that were charged for its penalties get them back."""
    i, found, wanted = sweep.sender[t], beam.candidates, 0
    for c in range(unsigned(found.first[i]), unsigned(found.first[i + 1])):
        wanted |= found.receivers[c]
    part = len(penalty) - len(beam.chosen) + i if wanted else NONE
    while part != NONE:  # The sender, and then the arcs of its candidates.
        flag, refund = unsigned(sweep.flag[part]), penalty[part]
        bit = sweep.bit[flag]
        beam.waiting[flag] -= 1
        _set_penalty(beam, flag, bit, beam.bit_penalty[unsigned(bit)] - refund)
        add_where_sets_meet(beam.states.score, beam.states.flags[bit // WORD], 0, size, 1 << bit % WORD, refund)
        part, wanted = found.shortlist[i, lowest_bit(wanted)] if wanted else NONE, wanted & (wanted - 1)
    for flag in range(sweep.first_flag[t], sweep.first_flag[t + 1]):
        _set_penalty(beam, flag, sweep.bit[flag], beam.flag_penalty[flag])


@kernel
def _set_penalty(beam: Beam, flag: int, bit: int, penalty: float) -> None:
    beam.bit_penalty[bit], idle = penalty, beam.waiting[flag] == 0
    beam.idle[bit // WORD] = beam.idle[bit // WORD] & ~(1 << bit % WORD) | idle << bit % WORD


@kernel
def _branch(beam: Beam, sweep: Sweep, found: Candidates, c: int, parents: int, end: int) -> int:
    """Write from `end` on a new state for each parent that has room for candidate c. Returns the new end."""
    states, words, count = beam.states, sweep.keeps.shape[1], parents
    own = len(sweep.flag) - len(beam.chosen) + found.sender[c]
    for w in range(words):
        needs, tried, count = _union(sweep.needs, w, own, found, c), count, 0
        for n in range(tried):
            d = states.picked[unsigned(count)] = states.picked[n] if w else n
            count += states.flags[w, unsigned(d)] & needs == 0
    for n in range(count):
        d, child = unsigned(states.picked[n]), unsigned(end + n)
        states.score[child] = states.score[d] + found.weight[c]
        states.last[child], states.took[child] = states.last[d], c
    for w in range(words):
        raises, raised, charged = _union(sweep.raises, w, own, found, c) & ~beam.idle[w], states.key, 0
        for n in range(count):
            before, child = states.flags[w, unsigned(states.picked[n])], unsigned(end + n)
            states.flags[w, child], raised[child] = before | raises, raises & ~before
            charged |= raised[child]
        charged &= beam.penalised[w]
        while charged:
            cost = beam.bit_penalty[unsigned(w * WORD + lowest_bit(charged))]
            add_where_sets_meet(states.score, raised, end, end + count, charged & -charged, -cost)
            charged &= charged - 1
    return end + count


@kernel
def _union(by_part: Ints, w: int, own: int, found: Candidates, c: int) -> int:
    """Word w of the bits of candidate c's parts: its sender's `own`, and its arcs."""
    bits, rest = by_part[own, w], found.receivers[c]
    while rest:
        bits, rest = bits | by_part[found.shortlist[found.sender[c], lowest_bit(rest)], w], rest & (rest - 1)
    return int(bits)


@kernel
def _lower_spent_flags(beam: Beam, sweep: Sweep, t: int, start: int, end: int) -> None:
    """States that differ only in flags that nobody needs any more become the same."""
    for w in range(sweep.keeps.shape[1]):
        keep = sweep.keeps[t, w] & ~beam.idle[w]
        for d in range(unsigned(start), unsigned(end)):
            beam.states.flags[w, d] &= keep


@kernel
def _record(beam: Beam, size: int, entries: int) -> int:
    """Enter in the trail what the surviving states took in this step. Returns the trail's length."""
    last, took = beam.states.last, beam.states.took
    for d in range(size):
        beam.trail[unsigned(entries), 0], beam.trail[unsigned(entries), 1] = took[d], last[d]
        new = took[d] != NONE
        last[d], took[d] = entries if new else last[d], NONE
        entries += new
    return entries


@kernel
def _trace_best(beam: Beam, found: Candidates, size: int) -> None:
    best = 0
    for d in range(size):
        if beam.states.score[d] > beam.states.score[best]:
            best = d
    for i in range(len(beam.chosen)):
        beam.chosen[i] = 0
    entry = beam.states.last[best]
    while entry != NONE:
        c, entry = beam.trail[entry, 0], beam.trail[entry, 1]
        beam.chosen[found.sender[c]] = found.receivers[c]
