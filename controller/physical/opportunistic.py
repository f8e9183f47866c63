"""With feedback: once the senders are chosen, let idle neighbours listen too, and fit the margins to all who do.

Such a receiver costs no air time. It catches some of what the others lose, and now and then it is nearer the sink.
"""

import math
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import bind, entry, kernel
from fadecast.controller.model.channel import Channel
from fadecast.controller.model.schedule import NONE, add_receiver
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.layer import Layer, allocate_arguments
from fadecast.controller.physical.occupancy import Occupancy, empty_occupancy, occupy, vacate
from fadecast.controller.physical.radio import Radio, adapt, address, empty_radio, measure, transmit
from fadecast.controller.physical.rates.outage import logistic

MOST_LISTENERS = 3
"""For each transmission. Each one is a report to send."""
_LEAST_CHANCE = 0.03
_ROUNDS, _ROUGH_ROUNDS = 3, 1


class Opportunistic(NamedTuple):
    inner: Layer
    radio: Radio
    occupancy: Occupancy
    mask: Floats  # (tones,)
    most_receivers: int
    keeps_powers: bool  # Under SINR, one transmission's power is another's noise.
    keeps_tones: bool
    log_floor: Floats  # (tones,) for which the transmission in hand is sent
    promise: Floats  # (arcs,)


def with_listeners(network: Hypergraph, inner: Layer) -> Layer:
    radio = network.scenario.radio
    tables = Opportunistic(
        inner=inner,
        radio=empty_radio(network, inner.hyperarcs),
        occupancy=empty_occupancy(network),
        mask=network.tone_power_max,
        most_receivers=radio.max_receivers or network.degree,
        keeps_powers=radio.interference == "sinr",
        keeps_tones=radio.tones_at_once is not None,
        log_floor=np.zeros(network.tones),
        promise=np.zeros(network.arcs),
    )
    return inner._replace(allocate=bind(_allocate, tables, *allocate_arguments(network)))


@entry
def _allocate(tables: Opportunistic, channel: Channel, power_price: Floats, rough: bool) -> None:
    schedule, radio, audience = tables.inner.schedule, tables.radio, tables.radio.audience
    tables.inner.allocate(channel, power_price, rough)
    vacate(tables.occupancy)
    for n in range(schedule.size[0]):
        occupy(tables.occupancy, schedule, n)
    audience.rounds[0], audience.dither[0] = _ROUGH_ROUNDS if rough else _ROUNDS, channel.dither[0]
    for n in range(schedule.size[0]):
        i, h = schedule.sender[n], schedule.hyperarc[n]
        address(radio, i, h)
        if audience.session[0] != NONE:
            _add_listeners(tables, channel, n)
        for r in range(audience.size[0]):
            audience.arcs[r] = schedule.arcs[n, r]
            measure(radio, channel, audience.arcs[r])
        if not tables.keeps_powers:
            for f in range(len(radio.mask)):
                radio.mask[f] = tables.mask[f] * (schedule.power[n, f] > 0 or not tables.keeps_tones)
            transmit(radio, schedule, n, adapt(radio, i, radio.hyperarcs.price[h], power_price[i]))
        _find_thresholds(tables, n)
        for r in range(audience.size[0]):
            for f in range(len(radio.mask)):
                schedule.chance[n, f, r] = _chance(tables, audience.arcs[r], f)


@kernel
def _add_listeners(tables: Opportunistic, channel: Channel, n: int) -> None:
    """Those with the most fall in nu times chance of hearing."""
    schedule, radio, occupancy, promise = tables.inner.schedule, tables.radio, tables.occupancy, tables.promise
    graph, audience = occupancy.graph, radio.audience
    first, last, m = graph.first_arc[schedule.sender[n]], graph.first_arc[schedule.sender[n] + 1], audience.session[0]
    _find_thresholds(tables, n)
    for arc in range(first, last):
        j, fall, promise[arc] = graph.head[arc], 0.0, 0.0
        for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
            fall += radio.hyperarcs.fall[k, arc]
        free = fall > 0 and not occupancy.busy[j]
        if free and occupancy.secondary:
            for f in range(len(radio.mask)):
                free &= occupancy.senders_near[j, f] <= (schedule.power[n, f] > 0) or (
                    tables.keeps_tones and schedule.power[n, f] == 0
                )
        if free:
            measure(radio, channel, arc)
            for f in range(len(radio.mask)):
                chance = _chance(tables, arc, f)
                promise[arc] += fall * chance * (chance > _LEAST_CHANCE)
    for _ in range(min(MOST_LISTENERS, tables.most_receivers - audience.size[0])):
        best = first
        for arc in range(first, last):
            best = arc if promise[arc] > promise[best] else best
        if promise[best] > 0:
            add_receiver(schedule.arcs[n], audience.size[0], best)
            audience.size[0] += 1
            promise[best], occupancy.busy[graph.head[best]] = 0.0, True


@kernel
def _find_thresholds(tables: Opportunistic, n: int) -> None:
    schedule = tables.inner.schedule
    for f in range(len(tables.log_floor)):
        rate = schedule.rates[n, f]
        tables.log_floor[f] = (
            math.log(schedule.power[n, f] / tables.radio.rates.threshold(rate)) if rate > 0 else math.nan
        )


@kernel
def _chance(tables: Opportunistic, arc: int, f: int) -> float:
    audience = tables.radio.audience
    if math.isnan(tables.log_floor[f]) or audience.floor[arc, f] == math.inf:
        return 0.0
    return logistic((tables.log_floor[f] - math.log(audience.floor[arc, f])) / audience.spread[arc, f])
