"""Link adaptation: the best power and rate on each tone for one hyperarc, by the scenario's rate model."""

import sys
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel, lowest_bit
from fadecast.controller.model.channel import Channel
from fadecast.controller.model.schedule import Schedule
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.layer import Hyperarcs
from fadecast.controller.physical.rates import rate_model
from fadecast.controller.physical.rates.few_tones import few_tones
from fadecast.controller.physical.rates.model import RateModel
from fadecast.controller.physical.rates.outage import Audience, empty_audience, with_outage

LOWEST_FLOOR = sys.float_info.min


class Radio(NamedTuple):
    hyperarcs: Hyperarcs
    rates: RateModel
    noise: Floats  # (arcs,) at the receiver, times the SNR gap
    mask: Floats  # (tones,) the most power that the next hyperarc may use
    audience: Audience
    floor: Floats  # (tones,) that for which the power and rate were chosen
    power: Floats  # (tones,)


def empty_radio(network: Hypergraph, hyperarcs: Hyperarcs, tones: int | None = None, margins: bool = True) -> Radio:
    """For the whole band, or for fewer `tones` at a time. Without `margins`, it takes estimated gains as true."""
    radio, tones = network.scenario.radio, tones or network.tones
    audience, plain = empty_audience(network, tones), rate_model(network)
    rates = with_outage(plain, network, hyperarcs, audience) if radio.feedback and margins else plain
    if radio.tones_at_once and radio.tones_at_once < tones:
        rates = few_tones(rates, plain, radio.tones_at_once, tones)
    noise = (network.noise * radio.snr_gap)[network.graph.head[: network.arcs]]
    return Radio(hyperarcs, rates, noise, network.tone_power_max[:tones].copy(), audience, *np.zeros((2, tones)))


@kernel
def measure(radio: Radio, channel: Channel, arc: int) -> float:
    """Take one arc's floors from the channel, and return the lowest."""
    audience, lowest = radio.audience, np.inf
    for f in range(len(radio.mask)):
        audience.floor[arc, f] = floor = max(radio.noise[arc] / abs(channel.gains[arc, f]), LOWEST_FLOOR)
        lowest = min(lowest, floor)
    if len(audience.spread):
        for f in range(len(radio.mask)):
            audience.spread[arc, f] = channel.spread[arc, f]
    return float(lowest)


@kernel
def address(radio: Radio, i: int, h: int) -> None:
    """Make the receivers of sender i's hyperarc h the audience."""
    audience, rest, count = radio.audience, radio.hyperarcs.receivers[h], 0
    while rest:
        audience.arcs[count] = radio.hyperarcs.shortlist[i, lowest_bit(rest)]
        rest, count = rest & (rest - 1), count + 1
    audience.size[0], audience.session[0] = count, radio.hyperarcs.session[h]


@kernel
def adapt(radio: Radio, i: int, price: float, power_price: float) -> float:
    """Fill `radio.power` for the audience, whose arcs have been measured. Returns the goodput."""
    audience = radio.audience
    for f in range(len(radio.floor)):
        floor = 0.0
        for r in range(audience.size[0]):
            floor = max(floor, audience.floor[audience.arcs[r], f])
        radio.floor[f] = floor
    return radio.rates.best(i, radio.floor, radio.mask, price, power_price, radio.power)


@kernel
def weight_of(radio: Radio, goodput: float, price: float, power_price: float) -> float:
    """What the result of `adapt` adds to (19f)."""
    weight = price * goodput
    for f in range(len(radio.power)):
        weight -= power_price * radio.power[f]
    return weight


@kernel
def transmit(radio: Radio, schedule: Schedule, n: int, goodput: float) -> None:
    """Make the result of `adapt` transmission n."""
    schedule.goodput[n], schedule.rate[n] = goodput, 0.0 if schedule.rates.shape[1] else goodput
    for f in range(len(radio.power)):
        schedule.power[n, f] = radio.power[f]
    for f in range(schedule.rates.shape[1]):
        schedule.rates[n, f] = radio.rates.rate(radio.power[f], radio.floor[f]) if radio.power[f] > 0 else 0.0
        schedule.rate[n] += schedule.rates[n, f]
