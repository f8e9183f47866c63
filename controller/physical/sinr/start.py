"""Where the ascent starts: the secondary model's schedule, and on each tone that tone's own, if it is better."""

from typing import NamedTuple

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.model.channel import Channel, empty_channel
from fadecast.controller.model.schedule import Schedule, empty_schedule
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.conflict.matching import empty_conflict, layer_of
from fadecast.controller.physical.layer import Hyperarcs, Layer
from fadecast.controller.physical.radio import Radio, empty_radio
from fadecast.controller.physical.sinr.allocation import pair_number, place_of
from fadecast.controller.physical.sinr.ascent import Ascent, change, end_trial, room
from fadecast.controller.physical.sinr.response import find_floors, own_term

_LEAST_GAIN = 1e-8
"""As a share of what the start's rates earn."""


class Start(NamedTuple):
    band: Layer
    radio: Radio  # the band's
    tone: Layer  # It shares the band's scheduler.
    tone_mask: Floats  # (1,)
    tone_channel: Channel


def empty_start(network: Hypergraph, hyperarcs: Hyperarcs, scheduler: str) -> Start:
    band = empty_conflict(network, hyperarcs, scheduler)
    radio, schedule = (
        empty_radio(network, hyperarcs, tones=1),
        empty_schedule(network, len(band.schedule.rate), tones=1),
    )
    tone = layer_of(network, band._replace(radio=radio, schedule=schedule))
    return Start(layer_of(network, band), band.radio, tone, radio.mask, empty_channel(network, tones=1))


@kernel
def begin(start: Start, ascent: Ascent) -> None:
    """The band has been scheduled, and the air is clear."""
    allocation, band, tones = ascent.allocation, start.band.schedule, len(ascent.allocation.mask)
    ascent.least_gain[0] = 0.0
    for n in range(band.size[0]):
        ascent.least_gain[0] += _LEAST_GAIN * start.band.hyperarcs.price[band.hyperarc[n]] * band.rate[n]
    for f in range(tones):
        _take(ascent, f, band, f)
    end_trial(ascent, True)
    if tones > 1:
        for f in range(tones):
            start.tone_mask[0], before = allocation.mask[f], _worth(ascent, f)
            for arc in range(len(start.tone_channel.gains)):
                start.tone_channel.gains[arc, 0] = allocation.gains[f, arc]
            start.tone.allocate(start.tone_channel, allocation.power_price, True)
            _take(ascent, f, start.tone.schedule, 0)
            end_trial(ascent, _worth(ascent, f) > before)


@kernel
def _take(ascent: Ascent, f: int, schedule: Schedule, column: int) -> None:
    """Put one column of a schedule on tone f, in place of what is there."""
    allocation = ascent.allocation
    for c in range(pair_number(allocation, f, 0), pair_number(allocation, f + 1, 0)):
        if allocation.power[c] > 0:
            change(ascent, c, allocation.candidate[c], 0.0)
    for n in range(schedule.size[0]):
        i = schedule.sender[n]
        for candidate in range(allocation.candidates.first[i], allocation.candidates.first[i + 1]):
            if allocation.candidates.hyperarc[candidate] == schedule.hyperarc[n]:
                c = pair_number(allocation, f, i)
                change(ascent, c, candidate, min(schedule.power[n, column], room(ascent, c)))


@kernel
def _worth(ascent: Ascent, f: int) -> float:
    """Tone f's part of the objective."""
    allocation, worth = ascent.allocation, 0.0
    for c in range(pair_number(allocation, f, 0), pair_number(allocation, f + 1, 0)):
        if allocation.power[c] > 0:
            find_floors(ascent.terms, allocation, c, allocation.candidates.receivers[allocation.candidate[c]])
            worth += own_term(
                ascent.terms, allocation, place_of(allocation, c)[1], allocation.candidate[c], allocation.power[c]
            )
    return worth
