"""The estimator for gains from what was heard, as the slot loop calls it."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import bind, entry, kernel, nothing
from fadecast.controller.estimation.calibration import ERROR, LEVEL, PAST, Calibration
from fadecast.controller.estimation.estimator import NO_SAMPLES, Estimate, Estimator, clipped, error_feature
from fadecast.controller.estimation.heard.covariance import (
    Covariance,
    fading_variance,
    lasting_variance,
    start_covariance,
)
from fadecast.controller.estimation.heard.exploration import Shown, favour_stale_links, show_true_estimate
from fadecast.controller.estimation.heard.samples import Samples
from fadecast.controller.estimation.heard.silence import (
    Awaited,
    close_overdue,
    has_room,
    note_age,
    note_measured,
    open_slot,
)
from fadecast.controller.estimation.heard.sounding import Sounded, Sounder, is_gone, note_heard, sound
from fadecast.controller.estimation.heard.tracking import Links, Tracker, follow_mean, guess_mean, refresh
from fadecast.controller.estimation.heard.updates import take_sample
from fadecast.controller.estimation.heard.wiener import Wiener
from fadecast.controller.model.reach import DEAD_AFTER
from fadecast.controller.model.schedule import NONE, Schedule
from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.tables import kept, make, scratch
from fadecast.controller.physical.preemption import preemption
from fadecast.controller.physical.rates import rate_model
from fadecast.controller.physical.rates.levels import highest_powers, power_levels
from fadecast.controller.physical.reception import Reception, noise_at, reception

OLDEST = 100_000
"""Slots. An older measurement is ignored."""
_MOST_SKIPPED = 1 << 30
_LEAST_GAIN, _MOST_GAIN = 1e-150, 1e150
_EMPTY = 1e-9
"""A backlog."""


class Heard(NamedTuple):
    links: Links
    samples: Samples
    model: Covariance
    wiener: Wiener
    awaited: Awaited
    sounded: Sounded
    shown: Shown
    skipped: Annotated[Ints, kept(1)]  # slots that passed undecided
    power: Annotated[Floats, scratch("nodes")]  # on the tone in hand
    senders_near: Annotated[Ints, scratch("nodes")]  # likewise
    sending: Annotated[Ints, scratch("nodes")]  # the node's row in the schedule, or NONE


class HeardWorkspace(NamedTuple):
    state: Heard
    sounder: Sounder
    estimate: Estimate
    calibration: Calibration
    reception: Reception
    measured: Floats  # (rows, tones) the newest of each
    opposite: Ints  # (rows,) or NONE
    guess: Floats  # (rows,) the scenario's mean gain, or 0
    secondary: bool


def empty_heard(network: Hypergraph) -> Heard:
    state = make(Heard, network)
    start_covariance(state.model)
    return state


def heard_estimator(
    network: Hypergraph,
    state: Heard,
    estimate: Estimate,
    calibration: Calibration,
    measured: Floats,
    slot: SlotView,
    schedule: Schedule,
    displaces: bool,
) -> Estimator:
    radio, means = network.scenario.radio, network.scenario.mean_gains()
    sounder = Sounder(
        state=state.sounded,
        tracker=Tracker(state.links, state.samples, state.model, state.wiener),
        slot=slot,
        schedule=schedule,
        rules=preemption(network),
        rates=rate_model(network),
        levels=power_levels(network),
        most_power=highest_powers(network),
        most_receivers=radio.max_receivers or network.degree,
        displaces=displaces,
        arc=np.zeros(1, np.int64),
    )
    work = HeardWorkspace(
        state=state,
        sounder=sounder,
        estimate=estimate,
        calibration=calibration,
        reception=reception(network),
        measured=measured,
        opposite=np.append(network.graph.reverse, np.full(len(network.links) - network.arcs, NONE)),
        guess=np.array([means.get(frozenset(link), 0.0) for link in network.links], np.float64),
        secondary=radio.interference == "secondary",
    )
    return Estimator(
        bind(_hear, work, NO_SAMPLES, 0, 0),
        bind(_predict, work, 0, 0),
        nothing(),
        bind(_explore, work, True),
        bind(_sound, work, 0),
    )


@kernel
def _now(state: Heard, seq: int) -> int:
    """The time counts skipped slots too. It starts late, so that every measurement's is above 0."""
    return int(OLDEST + 1 + seq + state.skipped[0])


@entry
def _hear(work: HeardWorkspace, samples: Floats, skipped: int, seq: int) -> None:
    state, tracker = work.state, work.sounder.tracker
    state.skipped[0] += min(skipped, _MOST_SKIPPED)
    for n in range(len(samples)):
        row, age = int(samples[n, 0]), int(min(samples[n, 1], OLDEST + 1))
        time, back = _now(state, seq) - age, work.opposite[row]
        for f in range(work.measured.shape[1]):
            gain = samples[n, 2 + f]
            if age <= OLDEST and gain >= 0 and time > state.links.heard[row, f]:
                note_age(state.awaited, age)
                unbiased = note_measured(state.awaited, tracker, row, back, f, time) or age == 0
                if back != NONE:
                    note_heard(state.sounded, state.links, row, back, f)
                take_sample(tracker, row, back, f, time, min(gain, _MOST_GAIN) * (gain > _LEAST_GAIN), unbiased)
                work.measured[row, f] = gain


@entry
def _predict(work: HeardWorkspace, age: int, seq: int) -> None:
    state, links, now = work.state, work.state.links, _now(work.state, seq)
    close_overdue(state.awaited, work.sounder.tracker, work.opposite, now)
    variance, lasting = fading_variance(state.model), lasting_variance(state.model)
    for row in range(len(work.opposite)):
        for f in range(links.mean.shape[1]):
            if not links.guessed[row] and links.mean[row, f] == 0 and work.guess[row] > 0:
                guess_mean(links, row, f, min(max(work.guess[row], _LEAST_GAIN), _MOST_GAIN))
            known = work.estimate.known[row, f]
            if links.mean[row, f] == 0:
                work.estimate.gains[row, f] = known[LEVEL] = known[PAST] = known[ERROR] = 0.0
                continue
            if now >= links.refresh[row, f]:
                refresh(work.sounder.tracker, row, work.opposite[row], f, now)
            follow_mean(links, row, f, variance, lasting)
            work.estimate.gains[row, f] = (links.level[row, f] * links.mean[row, f]) ** 2
            if work.opposite[row] != NONE and is_gone(work.sounder, row, f):
                work.estimate.gains[row, f], work.sounder.slot.reach.silence[row] = 0.0, DEAD_AFTER
            known[LEVEL], known[ERROR] = clipped(2 * math.log(links.level[row, f])), error_feature(links.error[row, f])
            known[PAST] = -min(links.error[row, f] / variance, 1.0)
        links.guessed[row] = True


@entry
def _explore(work: HeardWorkspace, deciding: bool) -> None:
    state, channel = work.state, work.sounder.slot.channel
    if deciding:
        favour_stale_links(state.shown, channel, work.sounder.tracker, state.awaited, work.opposite)
    else:
        show_true_estimate(state.shown, channel)


@entry
def _sound(work: HeardWorkspace, seq: int) -> None:
    """Add soundings to the schedule, and await a measurement of each frame from each neighbour that is free."""
    state, schedule, now = work.state, work.sounder.schedule, _now(work.state, seq)
    if has_room(state.awaited):
        sound(work.sounder, now, _is_idle(work.sounder.slot))
        place = open_slot(state.awaited, now)
        if schedule.size[0]:
            for f in range(work.measured.shape[1]):
                _await_tone(work, place, f)


@kernel
def _is_idle(slot: SlotView) -> bool:
    """Whether no session has anything to send."""
    graph, idle = slot.problem.graph, True
    for k in range(len(graph.sink)):
        idle &= slot.waiting[graph.session[k]] <= _EMPTY
        for held in slot.backlog[k]:
            idle &= held <= _EMPTY
    return idle


@kernel
def _await_tone(work: HeardWorkspace, place: int, f: int) -> None:
    state, schedule, graph, used = work.state, work.sounder.schedule, work.reception.graph, False
    for n in range(schedule.size[0]):
        used |= schedule.rates[n, f] > 0
    if not used:
        return
    for i in range(len(state.power)):
        state.power[i], state.senders_near[i], state.sending[i] = 0.0, 0, NONE
    for n in range(schedule.size[0]):
        i = schedule.sender[n]
        if state.sending[i] == NONE or schedule.power[n, f] > 0:
            state.sending[i] = n
        if schedule.power[n, f] > 0:
            state.power[i] += schedule.power[n, f]
            for j in graph.near[graph.first_near[i] : graph.first_near[i + 1]]:
                state.senders_near[j] += 1
    for arc in range(len(graph.reverse)):
        n, j = state.sending[graph.tail[arc]], graph.head[arc]
        free = state.sending[j] == NONE and not (work.secondary and state.senders_near[j] > 1)
        if free and n != NONE and schedule.rates[n, f] > 0:
            needed = work.sounder.rates.threshold(schedule.rates[n, f]) / schedule.power[n, f]
            needed *= noise_at(work.reception, work.estimate.gains, state.power, arc, f)
            # Interference that no gain shows makes frames fail, and is no sign of a fade.
            state.awaited.least_gain[place, arc, f] = needed * math.exp(max(-work.calibration.offset[arc], 0.0))
            addressed = False
            for receiver in schedule.arcs[n]:
                addressed |= receiver == arc
            state.awaited.addressed[place, arc] = addressed
