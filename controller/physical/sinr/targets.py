"""(19f) under SINR for any rate model, by power control to SINR targets.

Modes and margins are not smooth, so there is no tangent to climb. Each tone starts from a conflict-free schedule, and
every other candidate is then tried beside it in two ways. The others raise their powers to hold their SINRs,

    p_i <- target_i * floor_i(p)    (Foschini and Miljanic, 1993)

or they keep their powers and take the rates that are left. A trial is kept only if the weight rises.
"""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import bind, entry, kernel
from fadecast.controller.model.channel import Channel, empty_channel
from fadecast.controller.model.schedule import NONE, Schedule, empty_schedule
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.candidates import Candidates
from fadecast.controller.physical.conflict.matching import empty_conflict, layer_of
from fadecast.controller.physical.conflict.multichannel import multichannel_layer
from fadecast.controller.physical.layer import Hyperarcs, Layer, allocate_arguments, enter
from fadecast.controller.physical.radio import LOWEST_FLOOR, Radio, adapt, address, empty_radio, measure
from fadecast.controller.physical.rates.levels import level_for, power_levels
from fadecast.controller.physical.reception import Reception, floor_at, reception

_TAXES = (1.0, 6.0)
"""Factors on a newcomer's mu, for the harm that its power does."""
_PASSES = 12
_OVERSHOOT = 1.01
"""Powers rise this far past their targets, so that the iteration ends."""


class Tone(NamedTuple):
    """What each node sends on the tone in hand. All are (nodes,)."""

    hyperarc: Ints  # or NONE
    power: Floats
    rate: Floats
    goodput: Floats
    target: Floats  # the SINR that its weakest receiver must keep


class Targets(NamedTuple):
    start: Layer
    whole_band: bool  # whether `start` schedules all tones at once, which `tones_at_once` needs
    start_mask: Floats
    candidates: Candidates
    radio: Radio  # of one tone
    channel: Channel  # of one tone
    reception: Reception
    mask: Floats  # (tones,)
    levels: Floats
    slot_power_max: Floats  # (nodes,)
    room: Floats  # (nodes,) what is left of that
    cap: Floats  # (nodes,) the most power on this tone
    power_price: Floats  # (nodes,)
    now: Tone
    best: Tone
    schedule: Schedule


def targets_layer(network: Hypergraph, hyperarcs: Hyperarcs, scheduler: str) -> Layer:
    nodes, whole_band = len(network.nodes), network.scenario.radio.tones_at_once is not None
    one_tone = empty_conflict(network, hyperarcs, scheduler, tones=1)
    now, best = (Tone(np.zeros(nodes, np.int64), *np.zeros((4, nodes))) for _ in range(2))
    tables = Targets(
        start=multichannel_layer(network, hyperarcs, scheduler) if whole_band else layer_of(network, one_tone),
        whole_band=whole_band,
        start_mask=one_tone.radio.mask,
        candidates=one_tone.matching.candidates,
        radio=empty_radio(network, hyperarcs, tones=1),
        channel=empty_channel(network, tones=1),
        reception=reception(network),
        mask=network.tone_power_max,
        levels=power_levels(network),
        slot_power_max=network.node_setting("slot_power_max"),
        room=np.zeros(nodes),
        cap=np.zeros(nodes),
        power_price=np.zeros(nodes),
        now=now,
        best=best,
        schedule=empty_schedule(network, sum(network.hyperarc_counts(network.tones))),
    )
    return Layer(hyperarcs, bind(_allocate, tables, *allocate_arguments(network)), tables.schedule, tables.start.last)


@entry
def _allocate(tables: Targets, channel: Channel, power_price: Floats, rough: bool) -> None:
    found, audience, tables.schedule.size[0] = tables.candidates, tables.radio.audience, 0
    audience.rounds[0], audience.dither[0] = 0 if rough else 2, channel.dither[0]
    for i in range(len(power_price)):
        tables.room[i], tables.power_price[i] = tables.slot_power_max[i], power_price[i]
    if tables.whole_band:
        tables.start.allocate(channel, power_price, rough)
    for f in range(len(tables.mask)):
        _begin_tone(tables, channel, f, rough)
        heaviest = _keep_if_heavier(tables, -1.0)
        if not tables.whole_band:
            for c in range(found.first[len(power_price)]):
                for way in range(2 if rough else 2 * len(_TAXES)):
                    i = found.sender[c]
                    if tables.now.hyperarc[i] != NONE:
                        break
                    tables.now.hyperarc[i] = found.hyperarc[c]
                    if not _adapt(tables, i, tables.cap[i], _TAXES[way // 2]):
                        break
                    feasible = _lower_rates(tables) if way % 2 else _raise_powers(tables)
                    heaviest = _keep_if_heavier(tables, heaviest) if feasible else _undo(tables, heaviest)
        _write(tables, f)


@kernel
def _begin_tone(tables: Targets, channel: Channel, f: int, rough: bool) -> None:
    """The start knows nothing of senders that are no neighbours, so its rates are taken again."""
    now, start, tone = tables.now, tables.start.schedule, tables.channel
    for row in range(len(tone.gains)):
        tone.gains[row, 0] = channel.gains[row, f]
    for arc in range(len(tone.spread)):
        tone.spread[arc, 0] = channel.spread[arc, f]
    for i in range(len(now.power)):
        now.hyperarc[i], now.power[i], tables.cap[i] = NONE, 0.0, max(min(tables.mask[f], tables.room[i]), 0.0)
    if not tables.whole_band:
        tables.start_mask[0] = tables.mask[f]
        tables.start.allocate(tone, tables.power_price, rough)
    for n in range(start.size[0]):
        i = start.sender[n]
        if start.power[n, f if tables.whole_band else 0] > 0:
            now.hyperarc[i] = start.hyperarc[n]
            _adapt(tables, i, tables.cap[i], 1.0)
    _copy(now, tables.best)
    if not _raise_powers(tables):
        _copy(tables.best, now)
        _lower_rates(tables)


@kernel
def _weakest_floor(tables: Targets, i: int) -> float:
    """Address sender i's receivers, with their floors under the present interference."""
    radio, audience, weakest = tables.radio, tables.radio.audience, 0.0
    address(radio, i, tables.now.hyperarc[i])
    for arc in audience.arcs[: audience.size[0]]:
        measure(radio, tables.channel, arc)
        audience.floor[arc, 0] = max(
            floor_at(tables.reception, tables.channel.gains, tables.now.power, arc, 0), LOWEST_FLOOR
        )
        weakest = max(weakest, audience.floor[arc, 0])
    return weakest


@kernel
def _adapt(tables: Targets, i: int, cap: float, tax: float) -> bool:
    """Give sender i its best power up to `cap`, or silence it. Returns whether it sends."""
    radio, now = tables.radio, tables.now
    weakest, radio.mask[0] = _weakest_floor(tables, i), cap
    now.goodput[i] = adapt(radio, i, radio.hyperarcs.price[now.hyperarc[i]], tax * tables.power_price[i])
    now.rate[i] = radio.rates.rate(radio.power[0], radio.floor[0]) if radio.power[0] > 0 else 0.0
    if not now.rate[i] > 0:
        now.hyperarc[i], now.power[i] = NONE, 0.0
        return False
    now.power[i], now.target[i] = radio.power[0], radio.rates.threshold(now.rate[i]) * (radio.floor[0] / weakest)
    return True


@kernel
def _raise_powers(tables: Targets) -> bool:
    """Returns whether all can hold their targets."""
    now = tables.now
    for _ in range(_PASSES):
        settled = True
        for i in range(len(now.power)):
            needed = now.target[i] * _weakest_floor(tables, i) if now.hyperarc[i] != NONE else 0.0
            if not needed <= now.power[i] * (1 + 1e-12):
                power = level_for(tables.levels, needed)
                if not power <= tables.cap[i]:
                    return False
                now.power[i], settled = power if len(tables.levels) else min(power * _OVERSHOOT, tables.cap[i]), False
        if settled:
            return True
    return False


@kernel
def _lower_rates(tables: Targets) -> bool:
    """No power rises, so those that have had their turn stay within their rates."""
    now = tables.now
    for i in range(len(now.power)):
        if now.hyperarc[i] != NONE and not now.target[i] * _weakest_floor(tables, i) <= now.power[i] * (1 + 1e-12):
            _adapt(tables, i, now.power[i], 1.0)
    return True


@kernel
def _keep_if_heavier(tables: Targets, heaviest: float) -> float:
    now, weight = tables.now, 0.0
    for i in range(len(now.power)):
        if now.hyperarc[i] != NONE:
            weight += (
                tables.radio.hyperarcs.price[now.hyperarc[i]] * now.goodput[i] - tables.power_price[i] * now.power[i]
            )
    if weight <= heaviest and heaviest >= 0:
        return _undo(tables, heaviest)
    _copy(now, tables.best)
    return max(weight, 0.0)


@kernel
def _undo(tables: Targets, heaviest: float) -> float:
    _copy(tables.best, tables.now)
    return heaviest


@kernel
def _copy(source: Tone, target: Tone) -> None:
    for i in range(len(source.power)):
        target.hyperarc[i], target.power[i], target.rate[i] = source.hyperarc[i], source.power[i], source.rate[i]
        target.goodput[i], target.target[i] = source.goodput[i], source.target[i]


@kernel
def _write(tables: Targets, f: int) -> None:
    """A hyperarc is one transmission, on however many tones."""
    schedule, now = tables.schedule, tables.now
    for i in range(len(now.power)):
        if now.hyperarc[i] == NONE:
            continue
        n = 0
        while n < schedule.size[0] and schedule.hyperarc[n] != now.hyperarc[i]:
            n += 1
        if n == schedule.size[0]:
            enter(schedule, tables.radio.hyperarcs, i, now.hyperarc[i])
        schedule.power[n, f] = now.power[i]
        schedule.rate[n] += now.rate[i]
        schedule.goodput[n] += now.goodput[i]
        if schedule.rates.shape[1]:
            schedule.rates[n, f] = now.rate[i]
        tables.room[i] -= now.power[i]
