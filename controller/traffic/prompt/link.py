"""One sender's best transmission of one session's prompt data. Its weight is that of (19f), cut off at the queue:

h * (sum over the sinks of the fall in the cost to go) * min(rate, queue) - mu * power - what it displaces
"""

import math
from typing import NamedTuple

import numpy as np

import fadecast.controller.traffic.prompt.constants as c
from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.model.channel import Band, Channel
from fadecast.controller.model.schedule import NONE, Schedule, add_receiver, empty_schedule
from fadecast.controller.network.hypergraph import Graph, Hypergraph
from fadecast.controller.physical.layer import empty_hyperarcs
from fadecast.controller.physical.preemption import Preemption, conflicts, interferes, preemption, shares_node
from fadecast.controller.physical.radio import Radio, adapt, empty_radio, measure, weight_of
from fadecast.controller.physical.rates import rate_model
from fadecast.controller.physical.rates.capped import capped
from fadecast.controller.physical.rates.outage import logistic, with_outage
from fadecast.controller.policies.pressure import worth_of

_SEARCH_ROUNDS = 2
"""For the margin, with feedback."""
_LEAST_CHANCE = 0.05
"""That a listener gets a tone."""


class Air(NamedTuple):
    """What is in a sender's way."""

    rules: Preemption
    taken: Schedule  # the prompt transmissions so far, which it must avoid
    policy: Schedule  # the policy's, which it may displace
    weight: Floats  # (most,) of each of the policy's


class Link(NamedTuple):
    graph: Graph
    air: Air
    radio: Radio  # with the falls, in `hyperarcs.fall`
    load: Floats  # (2,) see `capped`
    mask: Floats  # (tones,)
    tones: int  # that a sender may use at once
    most_receivers: int
    useful: Ints  # (degree,) the sender's arcs with a fall
    lowest_floor: Floats  # (arcs,)
    tone_floor: Floats  # (tones,) the audience's highest
    best: Schedule  # row i is node i's best transmission, and its `goodput` is the weight


class Request(NamedTuple):
    sender: int
    session: int
    queue: float
    bonus: float  # for emptying the queue, as an amount of data
    power_price: float
    most_power: float  # over all tones


def empty_link(network: Hypergraph, band: Band, policy: Schedule) -> Link:
    settings, nodes, load = network.scenario.radio, len(network.nodes), np.zeros(2)
    hyperarcs = empty_hyperarcs(network, 0, 0)._replace(fall=np.zeros((len(network.commodities), network.arcs)))
    radio, rates = empty_radio(network, hyperarcs, margins=False), capped(rate_model(network), network, load)
    radio.audience.rounds[0] = _SEARCH_ROUNDS
    return Link(
        graph=network.graph,
        air=Air(preemption(network), empty_schedule(network, nodes // 2), policy, np.zeros(len(policy.sender))),
        radio=radio._replace(
            rates=with_outage(rates, network, hyperarcs, radio.audience) if settings.feedback else rates
        ),
        load=load,
        mask=band.mask,
        tones=band.tones_at_once,
        most_receivers=settings.max_receivers or network.degree,
        useful=np.zeros(network.degree, np.int64),
        lowest_floor=np.zeros(network.arcs),
        tone_floor=np.zeros(network.tones),
        best=empty_schedule(network, nodes),
    )


@kernel
def propose(link: Link, channel: Channel, request: Request) -> None:
    """Write the sender's row of `best`, if this session has a transmission that is heavier than the one there.

    Each useful receiver is tried alone, and as the weakest of a set in which each sink has its lowest receiver.
    """
    audience, count = link.radio.audience, _find_useful_arcs(link, channel, request)
    audience.session[0], audience.dither[0] = request.session, channel.dither[0]
    for weakest in link.useful[:count]:
        audience.arcs[0], audience.size[0] = weakest, 1
        _try_audience(link, request)
        if _gather_receivers(link, request.session, weakest, count):
            _try_audience(link, request)


@kernel
def add_listeners(link: Link, channel: Channel, request: Request) -> None:
    """With feedback: add to the sender's row of `best` the free neighbours that may catch what the others lose."""
    best, i, audience = link.best, request.sender, link.radio.audience
    count, size = _find_useful_arcs(link, channel, request), 0
    while size < best.arcs.shape[1] and best.arcs[i, size] != NONE:
        size += 1
    for _ in range(min(c.MOST_LISTENERS, link.most_receivers - size)):
        chosen, most = NONE, 0.0
        for n in range(count):
            arcs = link.useful[n : n + 1]
            promise = worth_of(link.radio.hyperarcs.fall, link.graph, request.session, arcs) * _chance(link, i, arcs[0])
            if promise > most and _is_free(link, i, arcs, size):
                chosen, most = arcs[0], promise
        if chosen != NONE:
            add_receiver(best.arcs[i], size, chosen)
            size += 1
    for r in range(size):
        audience.arcs[r] = best.arcs[i, r]
    audience.size[0], audience.session[0] = size, request.session
    _try_audience(link, request)


@kernel
def displaced(air: Air, arcs: Ints, power: Floats) -> float:
    """The weight of the policy's transmissions that one on these arcs would exclude."""
    weight = 0.0
    for n in range(air.policy.size[0]):
        if conflicts(air.rules, air.policy, n, arcs, power):
            weight += air.weight[n]
    return weight


@kernel
def _find_useful_arcs(link: Link, channel: Channel, request: Request) -> int:
    """Write in `useful` the arcs that have a fall and a free tone, and count them. A taken tone's floor is infinite."""
    graph, air, floor, count = link.graph, link.air, link.radio.audience.floor, 0
    for arc in range(graph.first_arc[request.sender], graph.first_arc[request.sender + 1]):
        link.useful[count] = arc
        if worth_of(link.radio.hyperarcs.fall, graph, request.session, link.useful[count : count + 1]) == 0:
            continue
        measure(link.radio, channel, arc)
        for n in range(air.taken.size[0]):
            busy = shares_node(air.rules, air.taken, n, arc)
            if busy or interferes(air.rules, air.taken, n, arc):
                for f in range(floor.shape[1]):
                    if busy or not air.rules.by_tone or air.taken.power[n, f] > 0:
                        floor[arc, f] = math.inf
        link.lowest_floor[arc] = math.inf
        for f in range(floor.shape[1]):
            link.lowest_floor[arc] = min(link.lowest_floor[arc], floor[arc, f])
        count += link.lowest_floor[arc] < math.inf
    return count


@kernel
def _gather_receivers(link: Link, m: int, weakest: int, count: int) -> bool:
    """Add to the audience each sink's lowest receiver among those stronger than `weakest`. Return whether any."""
    audience, fall, size = link.radio.audience, link.radio.hyperarcs.fall, 1
    for k in range(link.graph.first_commodity[m], link.graph.first_commodity[m + 1]):
        lowest = weakest
        for arc in audience.arcs[:size]:
            lowest = arc if fall[k, arc] > fall[k, lowest] else lowest
        listed = lowest
        for arc in link.useful[:count]:
            if link.lowest_floor[arc] <= link.lowest_floor[weakest] and fall[k, arc] > fall[k, lowest]:
                lowest = arc
        if lowest != listed and size < link.most_receivers:
            add_receiver(audience.arcs, size, lowest)
            size += 1
    audience.size[0] = size
    return size > 1


@kernel
def _try_audience(link: Link, request: Request) -> None:
    """Spread the queue evenly over the audience's best 1, 2, 4 and more tones, and keep the heaviest in `best`."""
    radio, i = link.radio, request.sender
    arcs = radio.audience.arcs[: radio.audience.size[0]]
    price = worth_of(radio.hyperarcs.fall, link.graph, request.session, arcs)
    for f in range(len(radio.mask)):
        radio.mask[f], link.tone_floor[f] = 0.0, 0.0 if link.mask[f] > 0 else math.inf
        for arc in arcs:
            link.tone_floor[f] = max(link.tone_floor[f], radio.audience.floor[arc, f])
    tones, before = 0, -math.inf
    while tones < link.tones and _open_best_tone(link):
        tones += 1
        if tones & (tones - 1) and tones < link.tones:
            continue
        for f in range(len(radio.mask)):
            radio.mask[f] = min(link.mask[f], request.most_power / tones) if radio.mask[f] else 0.0
        link.load[0], link.load[1] = request.queue / tones, request.bonus / tones
        weight = weight_of(radio, adapt(radio, i, price, request.power_price), price, request.power_price)
        if weight < before:
            break
        before = weight
        if weight > link.best.goodput[i]:
            _keep_if_heavier(link, request, weight - displaced(link.air, arcs, radio.power))


@kernel
def _open_best_tone(link: Link) -> bool:
    best = 0
    for f in range(len(link.tone_floor)):
        best = f if link.tone_floor[f] < link.tone_floor[best] else best
    if link.tone_floor[best] == math.inf:
        return False
    link.radio.mask[best], link.tone_floor[best] = link.mask[best], math.inf
    return True


@kernel
def _keep_if_heavier(link: Link, request: Request, weight: float) -> None:
    radio, best, i = link.radio, link.best, request.sender
    if weight <= best.goodput[i]:
        return
    best.sender[i], best.hyperarc[i], best.goodput[i], best.rate[i] = i, request.session, weight, 0.0
    for place in range(best.arcs.shape[1]):
        best.arcs[i, place] = radio.audience.arcs[place] if place < radio.audience.size[0] else NONE
    for f in range(len(radio.power)):
        rate = radio.rates.rate(radio.power[f], radio.floor[f]) if radio.power[f] > 0 else 0.0
        best.power[i, f], best.rate[i] = radio.power[f], best.rate[i] + rate
        if best.rates.shape[1]:
            best.rates[i, f] = rate


@kernel
def _chance(link: Link, i: int, arc: int) -> float:
    """That the arc's receiver gets a unit of data of node i's best transmission."""
    best, audience, chance = link.best, link.radio.audience, 0.0
    for f in range(best.rates.shape[1]):
        if best.rates[i, f] > 0:
            needed = link.radio.rates.threshold(best.rates[i, f]) * audience.floor[arc, f]
            if needed == math.inf:
                return 0.0
            margin = math.log(best.power[i, f] / needed) / audience.spread[arc, f]
            chance += best.rates[i, f] / best.rate[i] * logistic(margin)
    return chance * (chance > _LEAST_CHANCE)


@kernel
def _is_free(link: Link, i: int, arcs: Ints, size: int) -> bool:
    """Whether this one arc is new to node i's best transmission, and would displace nothing more."""
    air, best = link.air, link.best
    free = True
    for place in range(size):
        free &= best.arcs[i, place] != arcs[0]
    for n in range(air.policy.size[0]):
        if conflicts(air.rules, air.policy, n, arcs, best.power[i]):
            free &= conflicts(air.rules, air.policy, n, best.arcs[i], best.power[i])
    return free
