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
from fadecast.controller.compiler import bind, entry, kernel, lowest_bit, unsigned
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
    price: Annotated[Floats, scratch("arcs")]  # lambda of each alone
    worth: Annotated[Floats, scratch("arcs")]  # to one session
    least_power: Annotated[Floats, scratch("arcs")]  # for a bit
    # The rest is for one sender at a time.
    arcs: Annotated[Ints, scratch("degree")]  # its useful ones
    weight: Annotated[Floats, scratch("arcs")]  # of each alone, at its highest price
    rate: Annotated[Floats, scratch("arcs")]  # with that weight
    score: Annotated[Floats, scratch("arcs")]  # of each alone, at its own price
    bidders: Annotated[Ints, scratch("sessions")]  # the sessions that may set the price of some set of them
    bidder_count: Annotated[Ints, scratch(1)]
    steepest: Annotated[Floats, scratch("commodities")]
    lowest: Annotated[Ints, scratch("commodities")]  # the arc of that fall
    chosen: Annotated[Ints, scratch("commodities")]  # the same in its session's best set
    best: Annotated[Floats, scratch("sessions")]  # the weight of that set
    whole: Annotated[Ints, scratch(WHOLE_SETS)]  # the best sets, as receiver sets
    subset_fall: Annotated[Floats, scratch(1 << CORE, "commodities")]  # the steepest; the empty set's stays 0
    subset_price: Annotated[Floats, scratch(1 << CORE)]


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
        least = level * scale[graph.session[k]] if reach.served[k] else np.inf
        price, hops = flow_price[k], reach.hops[k]
        for arc in range(fall.shape[1]):
            i, j = unsigned(graph.tail[arc]), unsigned(graph.head[arc])
            fall[k, arc] = max(price[i] - least - price[j], 0.0) * ((hops[j] < FAR) & (not reach.dead[arc]))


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
    _price_single_arcs(pricing, channel)
    for i in range(len(power_price)):
        count, top = _find_useful_arcs(pricing, i, power_price[i])
        for place in range(hyperarcs.shortlist.shape[1]):
            hyperarcs.shortlist[i, place] = pricing.work.arcs[place] if place < count <= CORE else NONE
        wholes = 0
        if count > CORE:
            _weigh_alone(pricing, i, channel, count, top, power_price[i])
            wholes = _shortlist(pricing, i, count, top)
        end = _list_subsets(pricing, i, min(count, CORE), end) if count else end
        for n in range(wholes):
            end = _list_whole(pricing, i, pricing.work.whole[n], end)
        hyperarcs.first[i + 1] = end
    tables.layer.allocate(channel, power_price, rough)


@kernel
def _price_single_arcs(pricing: Pricing, channel: Channel) -> None:
    """Write each arc's `price` and `least_power`. Long loops over all arcs take vector instructions."""
    work, graph, radio, fall = pricing.work, pricing.graph, pricing.radio, pricing.hyperarcs.fall
    for arc in range(len(work.price)):
        gain = 0.0
        for f in range(len(radio.mask)):
            gain = max(gain, channel.gains[arc, f])
        work.price[arc], work.least_power[arc] = 0.0, radio.noise[arc] * radio.rates.snr_per_bit / gain
    for m in range(len(graph.source)):
        for arc in range(len(work.worth)):
            work.worth[arc] = 0.0
        for k in range(unsigned(graph.first_commodity[m]), unsigned(graph.first_commodity[m + 1])):
            for arc in range(len(work.worth)):
                work.worth[arc] += fall[k, arc]
        for arc in range(len(work.worth)):
            work.price[arc] = max(work.price[arc], work.worth[arc])


@kernel
def _find_useful_arcs(pricing: Pricing, i: int, power_price: float) -> tuple[int, float]:
    """List in `work.arcs` those with a fall that could get some power. Returns their count, and the highest price.

    The sum of their single prices is a quick upper bound on that price, and rules out most of them.
    """
    work, graph, bound, count = pricing.work, pricing.graph, 0.0, 0
    for arc in range(unsigned(graph.first_arc[i]), unsigned(graph.first_arc[i + 1])):
        work.arcs[unsigned(count)] = arc
        bound, count = bound + work.price[arc], count + (work.price[arc] > 0)
    count = _keep_affordable(work, count, bound, power_price)
    if count == 0:
        return 0, 0.0
    top = _price_whole_set(pricing, count)
    return _keep_affordable(work, count, top, power_price), top


@kernel
def _keep_affordable(work: Work, count: int, price: float, power_price: float) -> int:
    kept = 0
    for n in range(count):
        arc = work.arcs[unsigned(kept)] = work.arcs[n]
        kept += price > work.least_power[unsigned(arc)] * power_price
    return kept


@kernel
def _price_whole_set(pricing: Pricing, count: int) -> float:
    """The price of the hyperarc to all of the first `count` of `work.arcs`. It also lists the `bidders`."""
    work, graph, fall, top, cheapest, bidders = pricing.work, pricing.graph, pricing.hyperarcs.fall, 0.0, np.inf, 0
    for n in range(count):
        cheapest = min(cheapest, work.price[unsigned(work.arcs[n])])
    for m in range(len(graph.source)):
        worth = 0.0
        for k in range(unsigned(graph.first_commodity[m]), unsigned(graph.first_commodity[m + 1])):
            steepest = 0.0
            for n in range(count):
                steepest = max(steepest, fall[k, unsigned(work.arcs[n])])
            worth += steepest
        work.bidders[unsigned(bidders)] = m
        top, bidders = max(top, worth), bidders + (worth >= cheapest)
    work.bidder_count[0] = bidders
    return top


@kernel
def _weigh_alone(pricing: Pricing, i: int, channel: Channel, count: int, top: float, power_price: float) -> None:
    """Write the `weight` and the `rate` of each of the first `count` of `work.arcs`."""
    work, radio = pricing.work, pricing.radio
    for n in range(count):
        arc = radio.audience.arcs[0] = work.arcs[n]
        measure(radio, channel, arc)
        radio.audience.size[0] = 1
        work.rate[arc] = adapt(radio, i, top, power_price)
        work.weight[arc] = top * work.rate[arc]
        for f in range(len(radio.power)):
            work.weight[arc] -= power_price * radio.power[f]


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
def _list_subsets(pricing: Pricing, i: int, width: int, end: int) -> int:
    """Append the subsets of the first `width` of the shortlist that pay more than their own. Returns the new end."""
    work, hyperarcs, graph, steepest = pricing.work, pricing.hyperarcs, pricing.graph, pricing.work.subset_fall
    for members in range(1, 1 << width):
        arc, others = unsigned(hyperarcs.shortlist[i, lowest_bit(members)]), unsigned(members & (members - 1))
        price, owner = 0.0, 0
        for n in range(work.bidder_count[0]):
            m, worth = work.bidders[n], 0.0
            for k in range(unsigned(graph.first_commodity[m]), unsigned(graph.first_commodity[m + 1])):
                steepest[members, k] = fall = max(steepest[others, k], hyperarcs.fall[k, arc])
                worth += fall
            owner, price = m if worth > price else owner, max(price, worth)
        rest, cheaper, size = members, 0.0, 0
        while rest:
            cheaper = max(cheaper, work.subset_price[unsigned(members ^ (rest & -rest))])
            rest, size = rest & (rest - 1), size + 1
        hyperarcs.receivers[end], hyperarcs.session[end] = members, owner
        hyperarcs.price[end] = work.subset_price[members] = price
        end += (price > cheaper) & (size <= pricing.most_receivers)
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
