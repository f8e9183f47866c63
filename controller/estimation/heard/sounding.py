"""Soundings: frames with no data, at the lowest rate, which let a node's neighbours measure their links from it.

A link's *urgency* is the time since it was last heard or sounded, over a period that is the shorter the less is known.
From an urgency of EARLY, a sounding goes wherever the schedule has room. From 1, it displaces what is in its way.
"""

import math
from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.estimation.heard.covariance import fading_variance
from fadecast.controller.estimation.heard.tracking import Links, Tracker
from fadecast.controller.estimation.heard.updates import SUSPECT, independent_after
from fadecast.controller.model.schedule import NONE, Schedule, add_receiver, open_row, spent
from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.tables import kept, scratch
from fadecast.controller.physical.preemption import Preemption, conflicts, remove_row
from fadecast.controller.physical.rates.model import RateModel
from fadecast.controller.policies.guesses import guess_power

_EARLY, _NEVER = 0.6, 1e9
_QUICK_TRIES = 4
"""Soundings of a suspect link, before the time between them starts to double."""
_WEAK_PERIOD, _STRONG_PERIOD = 500.0, 1500.0
"""Slots: for a link that is unknown or weak, and for any other."""
_TONE_PERIOD = 6000.0
"""For each tone of a link."""
_UNSURE = 0.04
"""The variance of ln(mean amplitude) from which a link is sounded often."""
_GIVEN_UP_PERIOD, _GONE_AFTER = 40.0, 4
"""Least slots between soundings of a strong link that seems too weak, and how many go unheard before it is gone."""
_STRONG = 4.0
"""A link whose mean gain is this many times what the lowest rate needs is seldom too weak for long."""
_FADE_MARGIN = 30.0
"""A known link's sounding is heard down to this factor below its mean gain."""
_IDLE_SPACING, _DISPLACING_SPACING = 64, 4
"""Slots between two soundings while there is nothing to send, and between two that displace data."""
_MOST_ENERGY, _SHANNON_ENERGY, _CUT_OFF_FACTOR = 32.0, 2.0, 8.0
"""In slots of the sender's usual power: with modes, without, and the factor on it while any sink is out of reach."""
_ENERGY_SHARE, _MOST_DEBT = 0.04, 64.0
"""Of a node's usual power, for all but each link's first soundings, and the slots of it by which they may run ahead."""
_SHANNON_SNR = 1e-4
"""Shannon's formula has no lowest rate, so a sounding takes the one for this SNR."""


class Sounded(NamedTuple):
    time: Annotated[Ints, kept("arcs", "tones")]  # of the latest, or 0
    unheard: Annotated[Ints, kept("arcs", "tones")]  # in a row
    debt: Annotated[Floats, kept("nodes")]  # of energy, in slots of the node's usual power
    latest: Annotated[Ints, kept(2)]  # the time of any, and of any that displaced data
    urgency: Annotated[Floats, scratch("arcs")]
    power: Annotated[Floats, scratch("tones")]  # of the sounding in hand


class Sounder(NamedTuple):
    state: Sounded
    tracker: Tracker
    slot: SlotView
    schedule: Schedule
    rules: Preemption
    rates: RateModel
    levels: Floats
    most_power: Floats  # (tones,) the highest that is allowed
    most_receivers: int
    displaces: bool  # whether it may take transmissions out of the schedule
    arc: Ints  # (1,) the one in hand


@kernel
def sound(sounder: Sounder, now: int, idle: bool) -> None:
    """Add this slot's soundings to the schedule, the most urgent first."""
    state, urgency = sounder.state, sounder.state.urgency
    least = _NEVER if idle and now - state.latest[0] < _IDLE_SPACING else _EARLY
    granted = _ENERGY_SHARE * (_CUT_OFF_FACTOR if _is_cut_off(sounder) else 1.0)
    for i in range(len(state.debt)):
        state.debt[i] = max(state.debt[i] - granted, 0.0)
    for arc in range(len(urgency)):
        urgency[arc] = _urgency(sounder, arc, now)
        urgency[arc] *= urgency[arc] == _NEVER or state.debt[sounder.rules.tail[arc]] < _MOST_DEBT
    while True:
        chosen, most = NONE, 0.0
        for arc in range(len(urgency)):
            if urgency[arc] > most:
                chosen, most = arc, urgency[arc]
        if most < least:
            return
        _try_sounding(sounder, chosen, now)
        i = sounder.rules.tail[chosen]
        for arc in range(sounder.slot.problem.graph.first_arc[i], sounder.slot.problem.graph.first_arc[i + 1]):
            urgency[arc] = 0.0


@kernel
def note_heard(state: Sounded, links: Links, arc: int, back: int, f: int) -> None:
    """Before a sample is taken in. A link that has just come into range is soon tried on all tones, both ways."""
    new = True
    for time in links.heard[arc]:
        new &= time == 0
    for tone in range(state.unheard.shape[1]):
        if new or tone == f:
            state.unheard[arc, tone] = 0
        if new or (tone == f and links.mean[arc, f] == 0):
            state.unheard[back, tone] = 0


@kernel
def _urgency(sounder: Sounder, arc: int, now: int) -> float:
    links, model, band = sounder.tracker.links, sounder.tracker.model, sounder.slot.problem.band
    newest, strongest, urgency, unheard = 0, 0.0, 0.0, 0
    for f in range(len(sounder.most_power)):
        if sounder.most_power[f] > 0:
            newest = max(newest, _checked(sounder, arc, f))
            strongest = max(strongest, links.mean[arc, f] ** 2 * sounder.most_power[f])
            urgency = max(urgency, _tone_urgency(sounder, arc, f, now))
            unheard += sounder.state.unheard[arc, f]
    period = _STRONG_PERIOD
    if strongest <= _FADE_MARGIN * max(band.least_snr, _SHANNON_SNR) * band.noise[sounder.rules.head[arc]]:
        period = _WEAK_PERIOD
    if strongest == 0 and urgency < _NEVER:
        return (now - newest) / min(independent_after(model) * 2.0 ** min(unheard, 10), period)
    return max(urgency, (now - newest) / period)


@kernel
def _tone_urgency(sounder: Sounder, arc: int, f: int, now: int) -> float:
    links, model, checked = sounder.tracker.links, sounder.tracker.model, _checked(sounder, arc, f)
    if checked == 0:
        return _NEVER
    period, unheard = _TONE_PERIOD, min(sounder.state.unheard[arc, f], 20)
    if _is_given_up(sounder, arc, f):
        period = min(
            max(_GIVEN_UP_PERIOD, independent_after(model)) * 2.0 ** max(unheard - _GONE_AFTER, 0), _WEAK_PERIOD
        )
    elif links.surprise[arc, f] > SUSPECT:
        period = independent_after(model) / _EARLY * 2.0 ** max(unheard - _QUICK_TRIES, 0)
    elif links.mean[arc, f] == 0 or min(links.variance[arc, f], fading_variance(model)) > _UNSURE:
        period = 4 * independent_after(model) * 4.0**unheard
    return (now - checked) / min(period, _TONE_PERIOD)


@kernel
def _is_given_up(sounder: Sounder, arc: int, f: int) -> bool:
    """Whether silences have made a strong link seem too weak for any data. Only a sounding can then show it is gone."""
    too_weak = sounder.slot.channel.gains[arc, f] < _least_gain(sounder, arc, f)
    return bool(too_weak and sounder.tracker.links.surprise[arc, f] > 0 and _is_strong(sounder, arc, f))


@kernel
def is_gone(sounder: Sounder, arc: int, f: int) -> bool:
    """Whether more soundings of a strong link went unheard than a fade explains."""
    return bool(sounder.state.unheard[arc, f] >= _GONE_AFTER and _is_strong(sounder, arc, f))


@kernel
def _is_strong(sounder: Sounder, arc: int, f: int) -> bool:
    return bool(sounder.tracker.links.mean[arc, f] ** 2 > _STRONG * _least_gain(sounder, arc, f))


@kernel
def _least_gain(sounder: Sounder, arc: int, f: int) -> float:
    """For the lowest rate, at the highest power."""
    band = sounder.slot.problem.band
    return float(max(band.least_snr, _SHANNON_SNR) * band.noise[sounder.rules.head[arc]] / sounder.most_power[f])


@kernel
def _checked(sounder: Sounder, arc: int, f: int) -> int:
    return int(max(sounder.tracker.links.heard[arc, f], sounder.state.time[arc, f]))


@kernel
def _try_sounding(sounder: Sounder, arc: int, now: int) -> None:
    """For this arc, and for the sender's others that are half due and free."""
    state, schedule, graph = sounder.state, sounder.schedule, sounder.slot.problem.graph
    i = graph.tail[arc]
    if not _choose_powers(sounder, arc, now):
        return
    if not _is_free(sounder, arc, schedule.size[0]):
        due = state.urgency[arc] >= 1 and now - state.latest[1] >= _DISPLACING_SPACING
        if not (due and sounder.displaces and state.latest[0] < now):
            return
        state.latest[1] = now
        for n in range(schedule.size[0] - 1, -1, -1):
            if conflicts(sounder.rules, schedule, n, sounder.arc, state.power):
                remove_row(schedule, n)
    if schedule.size[0] == len(schedule.sender):
        return
    n, size = open_row(schedule, i), 1
    schedule.arcs[n, 0], schedule.hyperarc[n], state.latest[0] = arc, NONE, now
    for other in range(graph.first_arc[i], graph.first_arc[i + 1]):
        wanted = other != arc and state.urgency[other] >= _EARLY / 2 and size < sounder.most_receivers
        if wanted and _is_free(sounder, other, n):
            add_receiver(schedule.arcs[n], size, other)
            size += 1
    for m in range(schedule.send.shape[1]):
        schedule.send[n, m] = 0.0
    for f in range(len(state.power)):
        if state.power[f] > 0:
            rate = sounder.rates.rate(max(sounder.rates.least_snr, _SHANNON_SNR) * (1 + 1e-9), 1.0)
            schedule.power[n, f], schedule.rates[n, f], schedule.rate[n] = state.power[f], rate, schedule.rate[n] + rate
            for receiver in schedule.arcs[n, :size]:
                state.time[receiver, f] = now
                state.unheard[receiver, f] += 1
    if state.urgency[arc] < _NEVER:
        state.debt[i] += spent(schedule, n) / _usual_power(sounder, i)


@kernel
def _is_free(sounder: Sounder, arc: int, rows: int) -> bool:
    """Of the schedule's first `rows`."""
    sounder.arc[0], free = arc, True
    for n in range(rows):
        free &= not conflicts(sounder.rules, sounder.schedule, n, sounder.arc, sounder.state.power)
    return free


@kernel
def _choose_powers(sounder: Sounder, arc: int, now: int) -> bool:
    """Write `power`: the arc's most urgent tones, as many as the energy allows. Returns whether there is any."""
    power, i, most = sounder.state.power, sounder.rules.tail[arc], sounder.slot.problem.band.tones_at_once
    limit = min(sounder.slot.allowance[i], sounder.rules.slot_power_max[i])
    energy, tones = min(_energy(sounder, i), limit), 0
    share = energy / most
    for f in range(len(power)):
        power[f] = 0.0
    while tones < most:
        tone, highest = NONE, -1.0
        for f in range(len(power)):
            if power[f] == 0 and sounder.most_power[f] > 0 and _tone_urgency(sounder, arc, f, now) > highest:
                tone, highest = f, _tone_urgency(sounder, arc, f, now)
        if tone == NONE:
            break
        wanted = _needed_power(sounder, i, tone) if sounder.rates.least_snr > 0 else share
        wanted = min(wanted, sounder.most_power[tone])
        level = _nearest_level(sounder.levels, wanted if tones else min(wanted, energy), sounder.most_power[tone])
        if not 0 < level <= (energy * (1 + 1e-9) if tones else limit) or level > limit:
            break
        power[tone], energy, limit, tones = level, energy - level, limit - level, tones + 1
    return tones > 0


@kernel
def _energy(sounder: Sounder, i: int) -> float:
    """The most that one sounding of node i should take."""
    if sounder.rates.least_snr == 0:
        return _usual_power(sounder, i) * _SHANNON_ENERGY
    return _usual_power(sounder, i) * _MOST_ENERGY * (_CUT_OFF_FACTOR if _is_cut_off(sounder) else 1.0)


@kernel
def _usual_power(sounder: Sounder, i: int) -> float:
    worth = 0.0
    for weight in sounder.slot.problem.objective.weight:
        worth += weight
    return guess_power(sounder.slot.problem, i, worth if worth > 0 else 1.0)


@kernel
def _is_cut_off(sounder: Sounder) -> bool:
    """Whether any sink is out of reach."""
    cut_off = False
    for reachable in sounder.slot.reach.reachable:
        cut_off |= not reachable
    return cut_off


@kernel
def _needed_power(sounder: Sounder, i: int, f: int) -> float:
    """For the weakest of node i's links that are half due. It is infinite for one that is unknown or suspect."""
    problem, links, power = sounder.slot.problem, sounder.tracker.links, 0.0
    for arc in range(problem.graph.first_arc[i], problem.graph.first_arc[i + 1]):
        if sounder.state.urgency[arc] >= _EARLY / 2:
            if links.mean[arc, f] == 0 or links.surprise[arc, f] > SUSPECT or _is_given_up(sounder, arc, f):
                return math.inf
            floor = problem.band.noise[problem.graph.head[arc]] / links.mean[arc, f] ** 2
            power = max(power, _FADE_MARGIN * problem.band.least_snr * floor)
    return power


@kernel
def _nearest_level(levels: Floats, power: float, most: float) -> float:
    """The least allowed power that is at least this one, or else `most`."""
    for level in levels:
        if power <= level <= most:
            return float(level)
    return most if len(levels) else power
