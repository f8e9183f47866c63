"""Block coordinate ascent on (19f): (hyperarc, tone) pairs respond in turn, until none has anything to gain.

Only the rivals of a pair that has changed are asked again, so a local change costs the same in any network. A node
at its limit has one more move, which shares its power out anew among its pairs.
"""

import math
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.model.schedule import NONE
from fadecast.controller.physical.rates.sum_power import SlotLimit, waterfill_within
from fadecast.controller.physical.sinr.allocation import Allocation, pair_number, place_of, put
from fadecast.controller.physical.sinr.response import (
    Terms,
    best_response,
    empty_terms,
    find_floors,
    find_victims,
    own_term,
    tax,
    victims_earn,
    worst_floor,
)


class Journal(NamedTuple):
    """The pairs that have changed in a trial, and what they held before it."""

    size: Ints  # (1,)
    changed: Ints  # (pairs,)
    noted: Flags  # (pairs,)
    candidate: Ints  # (pairs,)
    power: Floats  # (pairs,)


class Ascent(NamedTuple):
    """A *task* is a pair, or else the number of pairs plus a node that is to share out its power."""

    allocation: Allocation
    terms: Terms
    limit: SlotLimit
    journal: Journal
    work: Ints  # (1,) the budget of interference evaluations that is left
    least_gain: Floats  # (1,) what silence is worth, so that nobody sends for next to nothing when power is free
    ends: Ints  # (2,) tasks taken from the ring, and put in it
    ring: Ints  # (a power of two,)
    waiting: Flags  # (tasks,)
    shares: Floats  # (4, one node's pairs)


def empty_ascent(allocation: Allocation, limit: SlotLimit) -> Ascent:
    pairs, tasks = len(allocation.power), len(allocation.power) + allocation.nodes
    changed, candidate = np.zeros((2, pairs), np.int64)
    return Ascent(
        allocation=allocation,
        terms=empty_terms(allocation),
        limit=limit,
        journal=Journal(np.zeros(1, np.int64), changed, np.zeros(pairs, bool), candidate, np.zeros(pairs)),
        work=np.zeros(1, np.int64),
        least_gain=np.zeros(1),
        ends=np.zeros(2, np.int64),
        ring=np.zeros(1 << tasks.bit_length(), np.int64),
        waiting=np.zeros(tasks, bool),
        shares=np.zeros((4, len(allocation.mask) * allocation.hyperarcs_at_once)),
    )


@kernel
def ask(ascent: Ascent, task: int) -> None:
    if not ascent.waiting[task]:
        ascent.ring[ascent.ends[1] & (len(ascent.ring) - 1)], ascent.waiting[task] = task, True
        ascent.ends[1] += 1


@kernel
def ask_sender(ascent: Ascent, f: int, i: int) -> None:
    allocation = ascent.allocation
    if allocation.candidates.first[i] < allocation.candidates.first[i + 1]:
        for c in range(pair_number(allocation, f, i), pair_number(allocation, f, i + 1)):
            ask(ascent, c)


@kernel
def ask_rivals(ascent: Ascent, c: int) -> None:
    allocation, (f, i), waiting = ascent.allocation, place_of(ascent.allocation, c), ascent.waiting[c]
    ascent.waiting[c] = True
    for n in range(allocation.first_rival[i], allocation.first_rival[i + 1]):
        ask_sender(ascent, f, allocation.rival[n])
    ascent.waiting[c] = waiting


@kernel
def ascend(ascent: Ascent, tolerance: float) -> float:
    """Do the tasks while the work lasts, and return the gain. One below `tolerance`, as a share, makes no new tasks."""
    gain, pairs = 0.0, len(ascent.allocation.power)
    while ascent.ends[0] < ascent.ends[1]:
        task = ascent.ring[ascent.ends[0] & (len(ascent.ring) - 1)]
        ascent.ends[0] += 1
        ascent.waiting[task] = False
        if ascent.work[0] > 0:
            node = task - pairs
            gain += _respond(ascent, task, tolerance) if node < 0 else _share(ascent, node, tolerance)
    return gain


@kernel
def room(ascent: Ascent, c: int) -> float:
    """The most power that the mask and its sender's limit leave to a pair."""
    allocation, (f, i) = ascent.allocation, place_of(ascent.allocation, c)
    most: float = min(max(ascent.limit.most[i] - allocation.spent[i] + allocation.power[c], 0.0), allocation.mask[f])
    return most


@kernel
def move(ascent: Ascent, c: int, candidate: int, power: float) -> float:
    """Set a pair, for better or worse, and return the gain."""
    allocation, terms, i = ascent.allocation, ascent.terms, place_of(ascent.allocation, c)[1]
    evaluate(
        ascent,
        c,
        allocation.candidates.receivers[candidate]
        | (allocation.candidates.receivers[allocation.candidate[c]] if allocation.power[c] > 0 else 0),
    )
    gain = own_term(terms, allocation, i, candidate, power) - own_term(
        terms, allocation, i, allocation.candidate[c], allocation.power[c]
    )
    gain += victims_earn(terms, power) - victims_earn(terms, allocation.power[c])
    change(ascent, c, candidate, power)
    return gain


@kernel
def evaluate(ascent: Ascent, c: int, receivers: int) -> None:
    ascent.work[0] -= 1
    find_floors(ascent.terms, ascent.allocation, c, receivers)
    find_victims(ascent.terms, ascent.allocation, c)


@kernel
def change(ascent: Ascent, c: int, candidate: int, power: float) -> None:
    allocation, journal = ascent.allocation, ascent.journal
    if not journal.noted[c]:
        journal.noted[c], journal.candidate[c], journal.power[c] = True, allocation.candidate[c], allocation.power[c]
        journal.changed[journal.size[0]] = c
        journal.size[0] += 1
    put(allocation, c, candidate, power)


@kernel
def end_trial(ascent: Ascent, keep: bool) -> None:
    journal = ascent.journal
    for n in range(journal.size[0]):
        c = journal.changed[n]
        journal.noted[c] = False
        if not keep:
            put(ascent.allocation, c, journal.candidate[c], journal.power[c])
    journal.size[0] = 0


@kernel
def _respond(ascent: Ascent, c: int, tolerance: float) -> float:
    allocation, i = ascent.allocation, place_of(ascent.allocation, c)[1]
    ascent.work[0] -= 1 + (allocation.candidates.first[i + 1] - allocation.candidates.first[i]) // 8
    candidate, power, gain, size = best_response(ascent.terms, allocation, c, room(ascent, c), ascent.least_gain[0])
    if gain > 0:
        change(ascent, c, candidate, power)
    if gain > tolerance * size:
        ask_rivals(ascent, c)
    if ascent.limit.most[i] < math.inf and (allocation.power[c] > 0 or gain > 0):
        ask(ascent, len(allocation.power) + i)
    return gain if gain > 0 else 0.0


@kernel
def own_channel(allocation: Allocation, i: int, n: int) -> int:
    """The nth of all node i's pairs."""
    return pair_number(allocation, n // allocation.hyperarcs_at_once, i) + n % allocation.hyperarcs_at_once


@kernel
def _share(ascent: Ascent, i: int, tolerance: float) -> float:
    """Waterfill all of node i's pairs together, each at its tax. This is undone if the tangents misled."""
    allocation, terms, limit, gain, size = ascent.allocation, ascent.terms, ascent.limit, 0.0, 0.0
    floor, mask, before, after = ascent.shares[0], ascent.shares[1], ascent.shares[2], ascent.shares[3]
    for n in range(len(floor)):
        c = own_channel(allocation, i, n)
        candidate, before[n], mask[n] = (
            allocation.candidate[c],
            allocation.power[c],
            allocation.mask[n // allocation.hyperarcs_at_once],
        )
        floor[n], limit.capacity_price[n], limit.power_price[n] = math.inf, 0.0, 0.0
        # With several hyperarcs at once, a silent pair's last candidate may have passed to another.
        if candidate != NONE and (allocation.hyperarcs_at_once == 1 or before[n] > 0):
            evaluate(ascent, c, allocation.candidates.receivers[candidate])
            floor[n], limit.capacity_price[n] = (
                worst_floor(terms, allocation.candidates.receivers[candidate]),
                allocation.candidates.price[candidate],
            )
            limit.power_price[n] = allocation.power_price[i] + tax(terms, before[n])
            size += victims_earn(terms, before[n]) + abs(own_term(terms, allocation, i, candidate, before[n]))
    waterfill_within(limit, i, floor, mask, after)
    for n in range(len(floor)):
        if after[n] != before[n]:
            gain += move(
                ascent, own_channel(allocation, i, n), allocation.candidate[own_channel(allocation, i, n)], after[n]
            )
    for n in range(len(floor)):
        c = own_channel(allocation, i, n)
        if not gain > 0:
            put(allocation, c, allocation.candidate[c], before[n])
        elif gain > tolerance * size and after[n] != before[n]:
            ask_rivals(ascent, c)
            ask(ascent, c)
    return gain if gain > 0 else 0.0
