"""Coded backpressure: problem (14) with only nu and mu left as prices.

With no boxes, the other three families have closed forms. A unit of session m that is broadcast on (i, J) is worth

    sum over m's sinks k of  max over j in J of  (nu_i^k - nu_j^k)^+

and the session that it is worth most to sets lambda. So a receiver matters only if it is the lowest for some sink, and
the hyperarcs need no table. A sender with few useful neighbours lists all their subsets. One with more goes through
them from the strongest to the weakest, keeping the lowest so far for each sink: on one tone, the best hyperarc is
among those sets. It lists the best of them, and the subsets of a few neighbours for the scheduler to fall back on.
"""

from typing import Annotated, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import bind, entry, kernel, lowest_bit
from fadecast.controller.model.channel import Channel, empty_channel
from fadecast.controller.model.reach import FAR, Reach
from fadecast.controller.model.schedule import NONE
from fadecast.controller.model.sorting import sort_by
from fadecast.controller.network.hypergraph import Graph, Hypergraph
from fadecast.controller.network.tables import make, scratch
from fadecast.controller.physical import physical_layer
from fadecast.controller.physical.layer import WIDEST_SHORTLIST, Hyperarcs, Layer, empty_hyperarcs
from fadecast.controller.physical.radio import Radio, adapt, empty_radio, measure

CORE = 5
"""The neighbours whose subsets a sender lists."""
WHOLE_SETS = 4
"""The sessions whose best hyperarc it lists beside those."""


class Work(NamedTuple):
    """For one sender at a time."""

    arcs: Annotated[Ints, scratch("degree")]  # its useful ones
    weight: Annotated[Floats, scratch("arcs")]  # of each alone, at its highest price
    rate: Annotated[Floats, scratch("arcs")]  # with that weight
    score: Annotated[Floats, scratch("arcs")]  # of each alone, at its own price
    sinks: Annotated[Ints, scratch("commodities")]  # those with a fall
    steepest: Annotated[Floats, scratch("commodities")]
    lowest: Annotated[Ints, scratch("commodities")]  # the arc of that fall
    chosen: Annotated[Ints, scratch("commodities")]  # the same in its session's best set
    best: Annotated[Floats, scratch("sessions")]  # the weight of that set
    whole: Annotated[Ints, scratch(WHOLE_SETS)]  # the best sets, as receiver sets
    by_subset: Annotated[Floats, scratch(3, 1 << CORE)]  # one sink's fall, one session's worth, and lambda
    owner: Annotated[Ints, scratch(1 << CORE)]


class Pricing(NamedTuple):
    graph: Graph
    reach: Reach
    hyperarcs: Hyperarcs
    radio: Radio  # with no margins, which is enough for ranking
    most_receivers: int
    work: Work


def backpressure_layer(network: Hypergraph, reach: Reach, scheduler: str) -> Layer:
    """A layer that prices its own hyperarcs, from the falls in its `hyperarcs.fall`."""
    room = sum((1 << min(len(row), CORE)) - 1 + WHOLE_SETS * (len(row) > CORE) for row in network.neighbours)
    widest = CORE + WHOLE_SETS * int(np.diff(network.graph.first_commodity).max(initial=0))
    hyperarcs = empty_hyperarcs(network, room, min(network.degree, widest, WIDEST_SHORTLIST))
    hyperarcs = hyperarcs._replace(fall=np.zeros((len(network.commodities), network.arcs)))
    radio, most = empty_radio(network, hyperarcs, margins=False), network.scenario.radio.max_receivers or network.degree
    pricing = Pricing(network.graph, reach, hyperarcs, radio, most, make(Work, network, degree=network.degree))
    layer = physical_layer(network, hyperarcs, scheduler)
    return layer._replace(allocate=bind(_allocate, Priced(pricing, layer), empty_channel(network), np.zeros(0), False))


class Priced(NamedTuple):
    pricing: Pricing
    layer: Layer


@kernel
def find_falls(fall: Floats, graph: Graph, reach: Reach, flow_price: Floats, scale: Floats, level: float) -> None:
    """Write the fall in nu along each arc, less `level * scale[session]`, which one transmission would level out.

    Without that, data goes to and fro between neighbours of equal price.
    """
    for k in range(len(graph.sink)):
        least, price, hops = level * scale[graph.session[k]], flow_price[k], reach.hops[k]
        for i in range(len(price)):
            here = price[i] - least if reach.served[k] else -np.inf
            for arc in range(graph.first_arc[i], graph.first_arc[i + 1]):
                j = graph.head[arc]
                fall[k, arc] = max(here - price[j], 0.0) * ((hops[j] < FAR) & (not reach.dead[arc]))


@kernel
def worth_of(fall: Floats, graph: Graph, m: int, arcs: Ints) -> float:
    """That of a broadcast on these arcs, to session m."""
    worth = 0.0
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        steepest = 0.0
        for arc in arcs:
            if arc == NONE:
                break
            steepest = max(steepest, fall[k, arc])
        worth += steepest
    return worth


@entry
def _allocate(tables: Priced, channel: Channel, power_price: Floats, rough: bool) -> None:
    pricing, hyperarcs, end = tables.pricing, tables.pricing.hyperarcs, 0
    for i in range(len(power_price)):
        top, sinks = _find_sinks(pricing, i)
        count = _find_useful_arcs(pricing, i, channel, top, sinks, power_price[i]) if sinks else 0
        for place in range(hyperarcs.shortlist.shape[1]):
            hyperarcs.shortlist[i, place] = pricing.work.arcs[place] if place < count <= CORE else NONE
        wholes = _shortlist(pricing, i, count, top) if count > CORE else 0
        end = _list_subsets(pricing, i, min(count, CORE), sinks, end) if count else end
        for n in range(wholes):
            end = _list_whole(pricing, i, pricing.work.whole[n], end)
        hyperarcs.first[i + 1] = end
    tables.layer.allocate(channel, power_price, rough)


@kernel
def _find_sinks(pricing: Pricing, i: int) -> tuple[float, int]:
    """Sender i's highest price, and how many commodities have a fall there."""
    graph, fall, top, count = pricing.graph, pricing.hyperarcs.fall, 0.0, 0
    for m in range(len(graph.source)):
        worth = 0.0
        for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
            steepest = 0.0
            for arc in range(graph.first_arc[i], graph.first_arc[i + 1]):
                steepest = max(steepest, fall[k, arc])
            pricing.work.sinks[count] = k
            worth, count = worth + steepest, count + (steepest > 0)
        top = max(top, worth)
    return top, count


@kernel
def _find_useful_arcs(pricing: Pricing, i: int, channel: Channel, top: float, sinks: int, power_price: float) -> int:
    """List in `work.arcs` those with a fall that would get some power at the highest price, and count them."""
    work, radio, count = pricing.work, pricing.radio, 0
    for arc in range(pricing.graph.first_arc[i], pricing.graph.first_arc[i + 1]):
        gain = steepest = 0.0
        for f in range(len(radio.mask)):
            gain = max(gain, channel.gains[arc, f])
        if gain * top > radio.noise[arc] * power_price * radio.rates.snr_per_bit:
            for n in range(sinks):
                steepest = max(steepest, pricing.hyperarcs.fall[work.sinks[n], arc])
        work.arcs[count] = arc
        count += steepest > 0
    if count <= CORE:
        return count
    for n in range(count):
        arc = radio.audience.arcs[0] = work.arcs[n]
        measure(radio, channel, arc)
        radio.audience.size[0] = 1
        work.rate[arc] = adapt(radio, i, top, power_price)
        work.weight[arc] = top * work.rate[arc]
        for f in range(len(radio.power)):
            work.weight[arc] -= power_price * radio.power[f]
    return count


@kernel
def _shortlist(pricing: Pricing, i: int, count: int, top: float) -> int:
    """Fill the shortlist with the best single receiver, the members of the sessions' best sets, and more single ones.

    Returns how many of those sets reach past the core.
    """
    work, graph, shortlist, wholes = pricing.work, pricing.graph, pricing.hyperarcs.shortlist[i], 0
    sort_by(work.arcs, count, work.weight, -1.0)
    _find_best_sets(pricing, count, top)
    listed = _add_best_single(work, count, shortlist, 0)
    for _ in range(WHOLE_SETS):
        m, members = _greatest(work.best), 0
        first, end = graph.first_commodity[m], graph.first_commodity[m + 1] if work.best[m] > 0 else 0
        for _ in range(pricing.most_receivers):
            arc, place = _take_most_needed(pricing, first, end), 0
            while place < listed and shortlist[place] != arc:
                place += 1
            if arc == NONE or place == len(shortlist):
                break
            shortlist[place], work.score[arc] = arc, -np.inf
            listed, members = max(listed, place + 1), members | 1 << place
        work.best[m], work.whole[wholes] = 0.0, members
        wholes += members >> CORE != 0
    while listed < CORE:
        listed = _add_best_single(work, count, shortlist, listed)
    return wholes


@kernel
def _add_best_single(work: Work, count: int, shortlist: Ints, listed: int) -> int:
    best = work.arcs[0]
    for arc in work.arcs[:count]:
        best = arc if work.score[arc] > work.score[best] else best
    shortlist[listed], work.score[best] = best, -np.inf
    return listed + 1


@kernel
def _take_most_needed(pricing: Pricing, first: int, end: int) -> int:
    """Take out of a session's best set the arc that adds most to its worth, or NONE once it is empty."""
    chosen, best, most = pricing.work.chosen, NONE, 0.0
    for k in range(first, end):
        if chosen[k] == NONE:
            continue
        worth = 0.0
        for other in range(k, end):
            worth += pricing.hyperarcs.fall[other, chosen[k]] * (chosen[other] == chosen[k])
        if worth > most:
            best, most = chosen[k], worth
    for k in range(first, end):
        chosen[k] = NONE if chosen[k] == best else chosen[k]
    return best


@kernel
def _find_best_sets(pricing: Pricing, count: int, top: float) -> None:
    """Write each session's best set in `chosen`, and its weight in `best`.

    A set is weighed at the power and rate that its weakest receiver would have alone.
    """
    work, graph, fall = pricing.work, pricing.graph, pricing.hyperarcs.fall
    for arc in work.arcs[:count]:
        work.score[arc] = work.weight[arc] - top * work.rate[arc]
    for m in range(len(graph.source)):
        commodities, worth, work.best[m] = range(graph.first_commodity[m], graph.first_commodity[m + 1]), 0.0, 0.0
        for k in commodities:
            work.steepest[k], work.lowest[k] = 0.0, NONE
        for arc in work.arcs[:count]:
            before, alone = worth, 0.0
            for k in commodities:
                alone += fall[k, arc]
                if fall[k, arc] > work.steepest[k]:
                    worth, work.steepest[k], work.lowest[k] = worth + fall[k, arc] - work.steepest[k], fall[k, arc], arc
            work.score[arc] = max(work.score[arc], work.weight[arc] - (top - alone) * work.rate[arc])
            weight = work.weight[arc] - (top - worth) * work.rate[arc]
            if worth > before and weight > work.best[m]:
                work.best[m] = weight
                for k in commodities:
                    work.chosen[k] = work.lowest[k]


@kernel
def _list_subsets(pricing: Pricing, i: int, width: int, sinks: int, end: int) -> int:
    """Append the subsets of the first `width` of the shortlist that pay more than their own. Returns the new end."""
    work, hyperarcs, subsets = pricing.work, pricing.hyperarcs, 1 << width
    steepest, worth, price = work.by_subset[0], work.by_subset[1], work.by_subset[2]
    for members in range(subsets):
        worth[members] = price[members] = 0.0
    for n in range(sinks):
        k = work.sinks[n]
        m = pricing.graph.session[k]
        for place in range(width):
            fall, bit = hyperarcs.fall[k, hyperarcs.shortlist[i, place]], 1 << place
            for members in range(bit):
                steepest[bit + members] = max(steepest[members], fall)
                worth[bit + members] += steepest[bit + members]
        if n + 1 == sinks or pricing.graph.session[work.sinks[n + 1]] != m:
            for members in range(1, subsets):
                work.owner[members] = m if worth[members] > price[members] else work.owner[members]
                price[members], worth[members] = max(price[members], worth[members]), 0.0
    for members in range(1, subsets):
        rest, cheaper, size = members, 0.0, 0
        while rest:
            cheaper, rest, size = max(cheaper, price[members ^ (rest & -rest)]), rest & (rest - 1), size + 1
        hyperarcs.receivers[end], hyperarcs.price[end], hyperarcs.session[end] = (
            members,
            price[members],
            work.owner[members],
        )
        end += (price[members] > cheaper) & (size <= pricing.most_receivers)
    return end


@kernel
def _list_whole(pricing: Pricing, i: int, members: int, end: int) -> int:
    work, hyperarcs, size, rest = pricing.work, pricing.hyperarcs, 0, members
    while rest:
        work.arcs[size] = hyperarcs.shortlist[i, lowest_bit(rest)]
        rest, size = rest & (rest - 1), size + 1
    hyperarcs.receivers[end], hyperarcs.price[end] = members, 0.0
    for m in range(len(work.best)):
        worth = worth_of(hyperarcs.fall, pricing.graph, m, work.arcs[:size])
        if worth > hyperarcs.price[end]:
            hyperarcs.price[end], hyperarcs.session[end] = worth, m
    return end + 1


@kernel
def _greatest(values: Floats) -> int:
    best = 0
    for n in range(len(values)):
        best = n if values[n] > values[best] else best
    return best
