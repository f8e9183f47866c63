"""Column and cut generation: how a node renews its working set when its turn comes.

A hyperarc that is left out has z = c = 0, and xi = lambda = its worth, at which (19b) and (19d) earn nothing. A few
such *candidates* are offered to the physical layer at that price. One that is scheduled would pay, so it becomes
*active*: it gets boxes, and its multipliers follow (21). It is a candidate again once it has long been idle.

At the optimum, eta lies on the *level sets* of nu: the neighbours below some price. So only those cuts are added.
"""

from typing import NamedTuple

import fadecast.controller.policies.algorithm1.constants as c
from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel, lowest_bit
from fadecast.controller.model.reach import leads_to_sink
from fadecast.controller.model.schedule import NONE
from fadecast.controller.model.slot import SlotView
from fadecast.controller.policies.algorithm1.algorithm1 import Algorithm1
from fadecast.controller.policies.algorithm1.tuning import Tuning
from fadecast.controller.policies.algorithm1.working_set import Room, WorkingSet, clear, sort_places


class Generation(NamedTuple):
    work: WorkingSet
    room: Room
    core: Algorithm1
    tuning: Tuning
    credit: Floats
    slot: SlotView
    strength: Floats  # (degree,) each of a node's arcs' gain over noise in this slot
    chosen: Ints  # (degree,) the arcs of a candidate
    fall: Floats  # (commodities, width) of nu along each arc of a node's shortlist, or 0


@kernel
def renew_hyperarcs(state: Generation, i: int) -> None:
    """Rewrite node i's places in the working set: retire the idle hyperarcs, then add and price new candidates."""
    work, room, sessions = state.work, state.room, len(state.credit)
    free = 0
    for h in range(i * room.hyperarcs, (i + 1) * room.hyperarcs):
        work.idle[h], free = work.idle[h] + 1, free + (work.receivers[h] == 0)
        if work.active[h] and work.idle[h] > c.LONGEST_IDLE:
            _reset_hyperarc(state, h, work.receivers[h])
    _free_unused_arcs(state, i)
    searches = c.FIRST_SEARCHES if free == room.hyperarcs else 1
    for _ in range(searches):
        _measure(state, i, random(work) < 0.5)
        start, found = int(random(work) * sessions), 0
        for n in range(sessions):
            if 2 * found <= room.hyperarcs:
                found += _propose(state, i, (start + n) % sessions)
    _price_candidates(state, i)
    sort_places(work, room, i)


@kernel
def empty_working_set(state: Generation) -> None:
    """Clear every place, with its multipliers and means."""
    for h in range(len(state.work.receivers)):
        _reset_hyperarc(state, h, 0)
    clear(state.work.cuts)
    clear(state.core.prices.cut)


@kernel
def random(work: WorkingSet) -> float:
    """In [0, 1), from the linear congruential generator of POSIX's drand48."""
    work.random[0] = (work.random[0] * 0x5DEECE66D + 0xB) & ((1 << 48) - 1)
    return float(work.random[0] / (1 << 48))


@kernel
def _measure(state: Generation, i: int, thin: bool) -> None:
    """Fill `strength`. A receiver may be busy, so a `thin` search leaves out half of them and finds the next best."""
    graph, gains = state.slot.problem.graph, state.slot.channel.gains
    for arc in range(graph.first_arc[i], graph.first_arc[i + 1]):
        total = 0.0
        if not (thin and random(state.work) < 0.5):
            for f in range(gains.shape[1]):
                total += gains[arc, f]
        state.strength[arc - graph.first_arc[i]] = total / state.slot.problem.band.noise[graph.head[arc]]


@kernel
def _propose(state: Generation, i: int, m: int) -> int:
    """Add the hyperarcs that trade session m's worth against strength, and count them.

    Each has, for each sink, the neighbour of lowest nu among those above some strength. The rate model is not asked:
    the physical layer will choose among them.
    """
    graph, reach, price = state.slot.problem.graph, state.slot.reach, state.core.prices.flow
    first, sinks = graph.first_arc[i], graph.first_commodity[m + 1] - graph.first_commodity[m]
    least, found = 0.0, 0
    while found < state.room.hyperarcs:
        count, weakest, start = 0, 0.0, int(random(state.work) * sinks)
        for n in range(sinks):
            k = graph.first_commodity[m] + (start + n) % sinks
            if not reach.served[k]:
                continue
            best, lowest = NONE, price[k, i]
            for arc in range(first, graph.first_arc[i + 1]):
                level = price[k, graph.head[arc]]
                if level < lowest and state.strength[arc - first] > least and leads_to_sink(reach, graph, k, arc):
                    best, lowest = arc, level
            for other in range(count):
                best = NONE if state.chosen[other] == best else best
            if best != NONE and count < state.room.receivers:
                weakest = min(weakest, state.strength[best - first]) if count else state.strength[best - first]
                state.chosen[count], count = best, count + 1
        if count == 0:
            break
        _add_candidate(state, i, _shortlisted(state, i, count))
        least, found = weakest * (1 + random(state.work)), found + 1
    return found


@kernel
def _shortlisted(state: Generation, i: int, count: int) -> int:
    """The chosen arcs as a receiver set, less those for which the shortlist has no room."""
    work, receivers = state.work, 0
    for n in range(count):
        arc = state.chosen[n]
        if not work.bit[arc]:
            for b in range(state.room.width):
                if work.shortlist[i, b] == NONE:
                    work.shortlist[i, b], work.bit[arc] = arc, 1 << b
                    break
        receivers |= work.bit[arc]
    return receivers


@kernel
def _add_candidate(state: Generation, i: int, receivers: int) -> None:
    """It takes a free place, or the oldest candidate's. While candidates are few, the idlest active hyperarc yields."""
    work, room = state.work, state.room
    free, oldest, idlest, candidates = NONE, NONE, NONE, 0
    for h in range(i * room.hyperarcs, (i + 1) * room.hyperarcs):
        if work.receivers[h] == receivers:
            work.idle[h] *= work.active[h]
            return
        if work.receivers[h] == 0:
            free = h if free == NONE else free
        elif work.active[h]:
            idlest = h if idlest == NONE or work.idle[h] > work.idle[idlest] else idlest
        else:
            oldest, candidates = h if oldest == NONE or work.idle[h] > work.idle[oldest] else oldest, candidates + 1
    if free == NONE and candidates < c.CANDIDATE_SHARE * room.hyperarcs:
        free = idlest
    if free == NONE and work.idle[oldest] > 0:
        free = oldest
    if free != NONE and receivers:
        _reset_hyperarc(state, free, receivers)


@kernel
def _reset_hyperarc(state: Generation, h: int, receivers: int) -> None:
    """Put a candidate in place h, and zero that place's multipliers, boxes, means and credit."""
    work, core, tuning = state.work, state.core, state.tuning
    work.receivers[h], work.active[h], work.idle[h] = receivers, False, 0
    core.prices.link[h] = core.prices.capacity[h] = 0.0
    core.steps.link[h] = core.steps.capacity[h] = core.boxes.capacity[h] = core.averages.capacity[h] = 0.0
    tuning.mean_square.link[h] = tuning.squares.link[h] = tuning.mean.capacity[h] = tuning.sums.capacity[h] = 0.0
    tuning.mean_square.capacity[h] = tuning.squares.capacity[h] = 0.0
    for m in range(len(state.credit)):
        core.boxes.broadcast[m, h] = tuning.mean.broadcast[m, h] = tuning.sums.broadcast[m, h] = 0.0
        state.credit[m, h] = 0.0


@kernel
def _free_unused_arcs(state: Generation, i: int) -> None:
    """A shortlist that is full would shut out the node's other arcs for good, so then its candidates go."""
    work, room, first_arc, used = state.work, state.room, state.slot.problem.graph.first_arc, 0
    full = first_arc[i + 1] - first_arc[i] > room.width
    for b in range(room.width):
        full &= work.shortlist[i, b] != NONE
    for h in range(i * room.hyperarcs, (i + 1) * room.hyperarcs):
        if full and not work.active[h]:
            _reset_hyperarc(state, h, 0)
        used |= work.receivers[h]
    for k in range(len(work.cuts)):
        for n in range(i * room.cuts, (i + 1) * room.cuts):
            used |= work.cuts[k, n]
    for b in range(room.width):
        if work.shortlist[i, b] != NONE and not used >> b & 1:
            work.bit[work.shortlist[i, b]], work.shortlist[i, b] = 0, NONE


@kernel
def _find_falls(state: Generation, i: int, k: int) -> None:
    """Fill row k of `fall` for node i's shortlist."""
    graph, reach, price = state.slot.problem.graph, state.slot.reach, state.core.prices.flow[k]
    for b in range(state.room.width):
        arc = state.work.shortlist[i, b]
        usable = arc != NONE and reach.served[k] and leads_to_sink(reach, graph, k, arc)
        state.fall[k, b] = max(price[i] - price[graph.head[arc]], 0.0) if usable else 0.0


@kernel
def _steepest(fall: Floats, receivers: int) -> float:
    most = 0.0
    while receivers:
        most, receivers = max(most, fall[lowest_bit(receivers)]), receivers & (receivers - 1)
    return most


@kernel
def _price_candidates(state: Generation, i: int) -> None:
    """A session's worth on (i, J) is the sum over its sinks of the fall in nu from i to the lowest of J.

    The session of most worth gets a little credit, so that a hyperarc's first transmission is not wasted.
    """
    work, room, graph, prices = state.work, state.room, state.slot.problem.graph, state.core.prices
    for k in range(len(graph.sink)):
        _find_falls(state, i, k)
    for h in range(i * room.hyperarcs, (i + 1) * room.hyperarcs):
        best, most = NONE, 0.0
        for m in range(len(graph.source)):
            worth = 0.0
            for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
                worth += _steepest(state.fall[k], work.receivers[h])
            if worth > most:
                best, most = m, worth
        if not work.active[h]:
            prices.link[h] = prices.capacity[h] = most
            state.tuning.mean_price.link[h] = state.tuning.mean_price.capacity[h] = most
            for m in range(len(graph.source)):
                state.credit[m, h] = 0.0
        if best != NONE:
            state.credit[best, h] = max(state.credit[best, h], c.FIRST_CREDIT * state.tuning.mean.rate[best])


@kernel
def renew_cuts(state: Generation, i: int, new: int) -> None:
    """Only the arcs of active hyperarcs can carry flow, so only they are in cuts. Some of them are `new`."""
    work, room, carriers = state.work, state.room, 0
    for h in range(i * room.hyperarcs, (i + 1) * room.hyperarcs):
        carriers |= work.receivers[h] * work.active[h]
    for k in range(len(work.cuts)):
        if state.slot.reach.served[k]:
            _find_falls(state, i, k)
            _add_level_sets(state, i, k, carriers, new, _drop_cuts(state, i, k, carriers))


@kernel
def _drop_cuts(state: Generation, i: int, k: int, carriers: int) -> int:
    """Drop the cuts with no price that are no level set, merge those that are now alike, and return their end."""
    cuts, price, fall = state.work.cuts[k], state.core.prices.cut[k], state.fall[k]
    first = end = i * state.room.cuts
    for n in range(first, first + state.room.cuts):
        cut = cuts[n] & carriers
        if cut == 0:
            continue
        twin = _place_of(cuts, first, end, cut)
        if twin != NONE:
            price[twin] += price[n]
        elif price[n] > 0 or _is_level_set(fall, cut, carriers):
            _move_cut(state, k, n, end)
            cuts[end], end = cut, end + 1
    for n in range(end, first + state.room.cuts):
        _reset_cut(state, k, n, 0, 0.0)
    return end


@kernel
def _is_level_set(fall: Floats, cut: int, carriers: int) -> bool:
    outside = _steepest(fall, carriers & ~cut)
    while cut and fall[lowest_bit(cut)] > outside:
        cut &= cut - 1
    return cut == 0


@kernel
def _add_level_sets(state: Generation, i: int, k: int, carriers: int, new: int, end: int) -> None:
    """A new arc starts where it just pays its way in (19c), and leaves the others' tolls alone.

    Any other cut starts at eta = 0. Each price that is set by hand, and then earned again, lets some x go uncarried.
    """
    cuts, price, fall, first = state.work.cuts[k], state.core.prices.cut[k], state.fall[k], i * state.room.cuts
    covered = level_set = 0
    for n in range(first, end):
        covered |= cuts[n]
    while True:
        rest = carriers & ~level_set
        drop = _steepest(fall, rest)
        if drop == 0:
            return
        while fall[lowest_bit(rest)] < drop:
            rest &= rest - 1
        arc, unpaid = rest & -rest, 0.0
        if not arc & covered:  # It joins the cuts above its level, and the rest of its fall goes to its own.
            unpaid = drop
            for n in range(first, end):
                if cuts[n] & covered & ~level_set:
                    cuts[n], unpaid = cuts[n] | arc, unpaid - price[n]
            unpaid = max(unpaid, 0.0) if arc & new else 0.0
        below, level_set = _place_of(cuts, first, end, level_set), level_set | arc
        place = _place_of(cuts, first, end, level_set)
        if place == NONE and end < first + state.room.cuts:
            _reset_cut(state, k, end, level_set, unpaid)
            end += 1
            if below != NONE:
                price[below] = max(price[below] - unpaid, 0.0)
        elif place != NONE:
            price[place] += unpaid


@kernel
def _place_of(cuts: Ints, first: int, end: int, cut: int) -> int:
    for n in range(first, end):
        if cuts[n] == cut:
            return n
    return NONE


@kernel
def _move_cut(state: Generation, k: int, n: int, to: int) -> None:
    core, tuning = state.core, state.tuning
    for table in (core.prices.cut, core.steps.cut, tuning.mean_price.cut, tuning.mean_square.cut, tuning.squares.cut):
        table[k, to] = table[k, n]


@kernel
def _reset_cut(state: Generation, k: int, n: int, cut: int, price: float) -> None:
    core, tuning = state.core, state.tuning
    state.work.cuts[k, n], core.prices.cut[k, n], tuning.mean_price.cut[k, n] = cut, price, price
    core.steps.cut[k, n] = tuning.mean_square.cut[k, n] = tuning.squares.cut[k, n] = 0.0
