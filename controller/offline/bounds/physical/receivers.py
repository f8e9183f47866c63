"""A sender's best receiver sets in one sample, by branch and bound, with no table of all subsets.

For a session, the price lambda of a set is the sum over sinks of the steepest fall in nu to one of its receivers. Its
weight rises with that price and falls with its floors. So every receiver must be the steepest for some sink, and no
set that extends J outweighs J's own floors at the price of all the receivers that could still join.

Receivers join from the weakest to the strongest, which makes that bound exact on one tone. A weakest receiver whose
sets take too long is listed alone, with the bound for its weight and no price: that is a relaxation, never to be sent.
"""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.model.channel import Channel
from fadecast.controller.model.schedule import NONE
from fadecast.controller.model.sorting import sort_by
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.radio import Radio, measure, weight_of
from fadecast.controller.physical.rates import rate_model
from fadecast.controller.physical.rates.model import Best

_BRANCHES = 300
"""Sets that are weighed, for each weakest receiver."""
_ROOM, _LEAST_ROOM = 50_000, 100
"""Sets that are listed before the rest are relaxed: an even share of the first for each sender, or the second."""
_TIE = 1 + 1e-12


class Found(NamedTuple):
    size: Ints  # (1,)
    arcs: Ints  # (room, width) and then NONE
    session: Ints  # (room,)
    price: Floats  # (room,)
    weight: Floats  # (room,)


class Path(NamedTuple):
    """The set in hand. Row n of each table is for its first n receivers."""

    place: Ints  # (width,) of each receiver in the order
    fall: Floats  # (width + 1, sinks) the steepest
    floor: Floats  # (width + 1, tones) the highest
    heaviest: Floats  # (width + 1,) among the subsets that were weighed


class Tree(NamedTuple):
    radio: Radio
    first_arc: Ints
    first_commodity: Ints
    fall: Floats  # (arcs, commodities) of nu, or 0
    strength: Floats  # (arcs,) the sum of the SNRs at unit power
    order: Ints  # (degree,) the sender's arcs that fall for the session, by rising strength
    falls: Floats  # (degree, sinks) theirs
    steepest: Ints  # (degree + 1, sinks) the place with the steepest fall, from this one on
    alone: Floats  # (degree,) each place's weight as the only receiver
    path: Path
    found: Found
    branches: int
    room: int
    """For each sender."""
    one_tone: bool
    """Whether a set just takes its tone with the lowest floor. Then the `plain` rate model need see no other."""
    plain: Best


def empty_tree(network: Hypergraph, radio: Radio) -> Tree:
    graph, degree, sinks = network.graph, network.degree, int(np.diff(network.graph.first_commodity).max())
    settings = network.scenario.radio
    width = min(sinks, degree, settings.max_receivers or degree)
    each = max(_ROOM // len(network.nodes), _LEAST_ROOM)
    room = len(network.nodes) * (each + _BRANCHES) + 3 * network.arcs * len(network.sessions)
    return Tree(
        radio=radio,
        first_arc=graph.first_arc,
        first_commodity=graph.first_commodity,
        fall=np.zeros((network.arcs, len(network.commodities))),
        strength=np.zeros(network.arcs),
        order=np.zeros(degree, np.int64),
        falls=np.zeros((degree + 1, sinks)),
        steepest=np.zeros((degree + 1, sinks), np.int64),
        alone=np.zeros(degree),
        path=Path(
            np.zeros(width, np.int64),
            np.zeros((width + 1, sinks)),
            np.zeros((width + 1, network.tones)),
            np.zeros(width + 1),
        ),
        found=Found(
            np.zeros(1, np.int64), np.zeros((room, width), np.int64), np.zeros(room, np.int64), *np.zeros((2, room))
        ),
        branches=_BRANCHES,
        room=each,
        one_tone=settings.tones_at_once == 1 and not settings.feedback and len(set(network.tone_power_max)) == 1,
        plain=rate_model(network).best,
    )


@kernel
def find_sets(tree: Tree, channel: Channel, i: int, power_price: float, share: float, best: float) -> float:
    """Add to `tree.found` those of sender i's sets that outweigh their subsets, and a `share` of the `best` so far.

    Above a share of 0, a set must also outweigh those before it with the same weakest receiver. Below a share of 1,
    every single receiver with any weight is added too. Returns the best weight.
    """
    radio, full = tree.radio, tree.found.size[0] + tree.room
    for arc in range(tree.first_arc[i], tree.first_arc[i + 1]):
        measure(radio, channel, arc)
        strength = 0.0
        for f in range(len(radio.mask)):
            strength += (radio.mask[f] > 0) / radio.audience.floor[arc, f]
        tree.strength[arc] = strength
    for m in range(len(tree.first_commodity) - 1):
        if share == 1 and _hope(tree, (i, m, 0, power_price)) <= best:
            continue
        count = _put_in_order(tree, i, m)
        for weakest in range(count - 1, -1, -1):
            branches = tree.branches if tree.found.size[0] < full else 0
            best = _branch(tree, (i, m, count, power_price), weakest, branches, share, best)
    return best


Task = tuple[int, int, int, float]
"""The sender, the session, the length of the order, and mu."""


@kernel
def _hope(tree: Tree, task: Task) -> float:
    """A bound on all of the session's sets: the steepest falls of any receiver, at the lowest floors."""
    (i, m, _, _), floors, price = task, tree.radio.audience.floor, 0.0
    for k in range(tree.first_commodity[m], tree.first_commodity[m + 1]):
        steepest = 0.0
        for arc in range(tree.first_arc[i], tree.first_arc[i + 1]):
            steepest = max(steepest, tree.fall[arc, k])
        price += steepest
    for f in range(floors.shape[1]):
        lowest = np.inf
        for arc in range(tree.first_arc[i], tree.first_arc[i + 1]):
            lowest = min(lowest, floors[arc, f])
        tree.path.floor[1, f] = lowest
    return _weight(tree, task, 1, price)


@kernel
def _put_in_order(tree: Tree, i: int, m: int) -> int:
    order, falls, steepest, count = tree.order, tree.falls, tree.steepest, 0
    first, sinks = tree.first_commodity[m], tree.first_commodity[m + 1] - tree.first_commodity[m]
    for arc in range(tree.first_arc[i], tree.first_arc[i + 1]):
        useful = False
        for k in range(sinks):
            useful |= tree.fall[arc, first + k] > 0
        order[count] = arc
        count += useful and tree.strength[arc] > 0
    sort_by(order, count, tree.strength, 1.0)
    for k in range(falls.shape[1]):
        falls[count, k], steepest[count, k] = 0.0, count
        for place in range(count - 1, -1, -1):
            falls[place, k] = tree.fall[order[place], first + k] if k < sinks else 0.0
            later = steepest[place + 1, k]
            steepest[place, k] = place if falls[place, k] > falls[later, k] else later
    return count


@kernel
def _branch(tree: Tree, task: Task, weakest: int, branches: int, share: float, best: float) -> float:
    """Depth first through the sets with this weakest receiver."""
    path, count, singles = tree.path, task[2], best if share == 1 else 0.0
    price, price_bound = _join(tree, 0, weakest)
    bound, tree.alone[weakest] = _weight(tree, task, 1, price_bound), 0.0
    if bound <= singles:
        return best
    tree.alone[weakest] = path.heaviest[1] = alone = _weight(tree, task, 1, price) if price_bound > price else bound
    if alone > singles:
        _record(tree, task, 1, price, alone)
    best, least = max(best, alone), max(alone, share * best)
    if path.fall.shape[1] > 2 and bound > least:
        weight = _try_steepest(tree, task, weakest, least)
        best, least = max(best, weight), max(least, weight * (share > 0))
        _join(tree, 0, weakest)

    size, place = 1, weakest + 1
    for _ in range(branches):
        if bound <= _TIE * least:
            return best
        while place == count or not _all_needed(tree, size, place):
            if place == count:
                if size == 1:
                    return best
                size, place = size - 1, path.place[size - 1]
            place += 1
        price, price_bound = _join(tree, size, place)
        heaviest = max(path.heaviest[size], tree.alone[place])
        most = _weight(tree, task, size + 1, price_bound)
        if most > max(heaviest, least):
            weight = _weight(tree, task, size + 1, price) if price_bound > price else most
            if weight > max(heaviest, least):
                _record(tree, task, size + 1, price, weight)
            best, least = max(best, weight), max(least, weight * (share > 0))
            path.heaviest[size + 1] = max(heaviest, weight)
            size += price_bound > price
        place += 1
    if bound > least:
        _record(tree, task, 1, 0.0, bound)
    return best


@kernel
def _join(tree: Tree, size: int, place: int) -> tuple[float, float]:
    """Make `place` the receiver after the first `size`. Returns the set's price, and the most that it can rise to."""
    path, floors, price, price_bound = tree.path, tree.radio.audience.floor, 0.0, 0.0
    path.place[size] = place
    for f in range(floors.shape[1]):
        path.floor[size + 1, f] = max(path.floor[size, f], floors[tree.order[place], f])
    for k in range(path.fall.shape[1]):
        path.fall[size + 1, k] = fall = max(path.fall[size, k], tree.falls[place, k])
        price, price_bound = price + fall, price_bound + max(fall, tree.falls[tree.steepest[place, k], k])
    return price, price_bound if size + 1 < len(path.place) else price


@kernel
def _all_needed(tree: Tree, size: int, place: int) -> bool:
    """Whether each receiver would be the steepest for some sink, if `place` joined the first `size`."""
    path, falls, needed = tree.path, tree.falls, False
    for k in range(falls.shape[1]):
        needed |= falls[place, k] > path.fall[size, k]
    if not needed:
        return False
    for n in range(size):
        needed = False
        for k in range(falls.shape[1]):
            needed |= falls[place, k] < path.fall[size, k] == falls[path.place[n], k]
        if not needed:
            break
    return needed


@kernel
def _try_steepest(tree: Tree, task: Task, weakest: int, least: float) -> float:
    """Weigh the set of each sink's steepest receiver from this one on. With many sinks, the search finds it late."""
    path, size, price = tree.path, 0, 0.0
    for k in range(path.fall.shape[1]):
        place = tree.steepest[weakest, k]
        if size < len(path.place) and tree.falls[place, k] > path.fall[size, k]:
            price, size = _join(tree, size, place)[0], size + 1
    weight = _weight(tree, task, size, price)
    if weight > least:
        _record(tree, task, size, price, weight)
    return weight


@kernel
def _weight(tree: Tree, task: Task, size: int, price: float) -> float:
    radio, power_price = tree.radio, task[3]
    if tree.one_tone:
        floors, f = tree.path.floor[size], 0
        for other in range(len(floors)):
            if radio.mask[other] > 0 and (floors[other] < floors[f] or radio.mask[f] == 0):
                f = other
        rate = tree.plain(task[0], floors[f : f + 1], radio.mask[f : f + 1], price, power_price, radio.power[:1])
        return float(price * rate - power_price * radio.power[0])
    rate = radio.rates.best(task[0], tree.path.floor[size], radio.mask, price, power_price, radio.power)
    return weight_of(radio, rate, price, power_price)


@kernel
def _record(tree: Tree, task: Task, size: int, price: float, weight: float) -> None:
    found, n = tree.found, tree.found.size[0]
    found.size[0], found.session[n], found.price[n], found.weight[n] = n + 1, task[1], price, weight
    for r in range(found.arcs.shape[1]):
        found.arcs[n, r] = tree.order[tree.path.place[r]] if r < size else NONE
