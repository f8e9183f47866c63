"""With `tones_at_once`: the primary rule holds on the whole band, and the secondary rule on each tone. That is TSCH.

The heaviest primary matching, with each hyperarc on its own best tones, bounds the weight from above. Its transmissions
take their tones in order of weight, and idle nodes then fill the gaps. If any had to settle for less, the same is done
from the heaviest secondary matching, and the better of the two is kept.
"""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import bind, entry, kernel, lowest_bit
from fadecast.controller.model.channel import Channel
from fadecast.controller.model.schedule import NONE, Schedule, empty_schedule
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.candidates import empty_candidates, heaviest_within, list_candidates, weigh
from fadecast.controller.physical.conflict.matching import Matching, empty_matching, remember
from fadecast.controller.physical.layer import Hyperarcs, Layer, allocate_arguments, enter
from fadecast.controller.physical.occupancy import Occupancy, empty_occupancy, occupy, vacate
from fadecast.controller.physical.radio import Radio, adapt, address, empty_radio, transmit, weight_of

_CLOSE = 0.995
"""A share of the upper bound that needs no second try."""


class Multichannel(NamedTuple):
    radio: Radio
    mask: Floats  # (tones,)
    primary: Matching
    secondary: Matching
    occupancy: Occupancy
    schedule: Schedule
    untried: Floats  # (room,) a candidate's weight, until it has been tried


def multichannel_layer(network: Hypergraph, hyperarcs: Hyperarcs, scheduler: str) -> Layer:
    found, last = empty_candidates(hyperarcs), np.zeros(network.arcs, bool)
    tables = Multichannel(
        empty_radio(network, hyperarcs),
        network.tone_power_max,
        empty_matching(network, found, last, scheduler, primary=True),
        empty_matching(network, found, last, scheduler, primary=False),
        empty_occupancy(network),
        empty_schedule(network, len(network.nodes) // 2),
        np.zeros(len(found.weight)),
    )
    return Layer(hyperarcs, bind(_allocate, tables, *allocate_arguments(network)), tables.schedule, last)


@entry
def _allocate(tables: Multichannel, channel: Channel, power_price: Floats, rough: bool) -> None:
    found, radio, bound = tables.primary.candidates, tables.radio, 0.0
    for f in range(len(radio.mask)):
        radio.mask[f] = tables.mask[f]
    list_candidates(found, radio, channel, power_price, False)
    weigh(found, radio, power_price)
    tables.primary.solve(rough)
    for i in range(len(power_price)):
        c = heaviest_within(found, i, tables.primary.beam.chosen[i])
        bound += found.weight[c] if c != NONE else 0.0
    weight = _assign_tones(tables, tables.primary, power_price)
    if weight < _CLOSE * bound:
        tables.secondary.solve(rough)
        if _assign_tones(tables, tables.secondary, power_price) < weight:
            _assign_tones(tables, tables.primary, power_price)
    if not rough:
        remember(tables.primary.last, tables.schedule)


@kernel
def _assign_tones(tables: Multichannel, matching: Matching, power_price: Floats) -> float:
    """Schedule the matching's candidates and then any others, the heaviest first. Returns the weight."""
    found, untried, total, tables.schedule.size[0] = matching.candidates, tables.untried, 0.0, 0
    count = found.first[len(power_price)]
    vacate(tables.occupancy)
    for matched in (True, False):
        for c in range(count):
            untried[c] = found.weight[c] * (matched == (found.receivers[c] == matching.beam.chosen[found.sender[c]]))
        for _ in range(len(power_price)):
            best = NONE
            for c in range(count):
                if untried[c] > (untried[best] if best != NONE else 0.0) and _all_idle(tables, c):
                    best = c
            if best == NONE:
                break
            untried[best] = 0.0
            total += _place(tables, best, power_price[found.sender[best]])
    return total


@kernel
def _all_idle(tables: Multichannel, c: int) -> bool:
    found, occupancy = tables.primary.candidates, tables.occupancy
    busy, rest = occupancy.busy[found.sender[c]], found.receivers[c]
    while rest and not busy:
        busy, rest = (
            occupancy.busy[occupancy.graph.head[found.shortlist[found.sender[c], lowest_bit(rest)]]],
            rest & (rest - 1),
        )
    return not busy


@kernel
def _place(tables: Multichannel, c: int, power_price: float) -> float:
    """Send candidate c on the best tones that are left to it, if that pays."""
    found, radio, occupancy, schedule = tables.primary.candidates, tables.radio, tables.occupancy, tables.schedule
    i = found.sender[c]
    address(radio, i, found.hyperarc[c])
    for f in range(len(radio.mask)):
        taken = occupancy.receivers_near[i, f]
        for arc in radio.audience.arcs[: radio.audience.size[0]]:
            taken += occupancy.senders_near[occupancy.graph.head[arc], f]
        radio.mask[f] = tables.mask[f] * (taken == 0)
    goodput = adapt(radio, i, found.price[c], power_price)
    weight = weight_of(radio, goodput, found.price[c], power_price)
    if not weight > 0:
        return 0.0
    n = enter(schedule, radio.hyperarcs, i, found.hyperarc[c])
    transmit(radio, schedule, n, goodput)
    occupy(occupancy, schedule, n)
    return weight
