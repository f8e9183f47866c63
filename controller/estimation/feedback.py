"""The closed loop around a policy: estimate the channel before it decides, and follow what it sends until reported."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import bind, entry, kernel
from fadecast.controller.estimation.calibration import (
    FARTHEST_MARGIN,
    FEATURES,
    LEVEL,
    MARGIN,
    REVERSE,
    Calibration,
    drift,
    shift,
    spreads,
    start_calibration,
)
from fadecast.controller.estimation.estimator import Estimator, clipped
from fadecast.controller.estimation.failures import Failures, deaf_arcs, due_for_probe, is_deaf
from fadecast.controller.estimation.in_flight import InFlight, rows_kept
from fadecast.controller.estimation.prediction import Predictor
from fadecast.controller.estimation.recovery import Recovery, boost_of, drift_if_idle, note_sent
from fadecast.controller.estimation.reports import Reporting, Reports, expire, make_room, take_report
from fadecast.controller.model.queues import Queues, height
from fadecast.controller.model.reach import DEAD_AFTER
from fadecast.controller.model.schedule import NONE, Schedule
from fadecast.controller.model.slot import Potential, SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.tables import make, scratch
from fadecast.controller.physical.preemption import Preemption, preempt, preemption
from fadecast.controller.physical.rates import rate_model
from fadecast.controller.physical.rates.levels import level_for, power_levels
from fadecast.controller.physical.rates.model import RateModel
from fadecast.controller.physical.rates.outage import logistic
from fadecast.controller.physical.reception import Reception, floor_at, reception
from fadecast.controller.policies.policy import Policy

NO_REPORTS = np.zeros((0, 0), np.int64)
_DITHER = 0.8
"""The most that a margin strays from its best, in units of the spread."""
_GOLDEN = 0.6180339887498949
_PROBE_SNR, _PROBE_BUDGETS = 0.1, 20.0
"""A probe at Shannon's rate aims at this SNR, with at most this many slots of its sender's budget."""
_PROBE_MARGINS = (1.5, 1.5, 4.0)
"""In units of the spread, in turn."""


class FeedbackCalls(NamedTuple):
    hear: Callable[[Floats, int, int], None]
    explore: Callable[[bool], None]
    refit: Callable[[], None]
    """Those three are the estimator's."""
    take_reports: Callable[[Ints, int], None]
    """(a row for each report, seq)."""
    estimate: Callable[[int, int], None]
    """(age, seq): fill the policy's channel from the measured gains."""
    launch: Callable[[int], None]
    """(seq): add the probes and soundings that are due, and put the schedule's data in flight."""


class Feedback(NamedTuple):
    predictor: Predictor
    calibration: Calibration
    failures: Failures
    recovery: Recovery
    reporting: Reporting
    in_flight: InFlight
    gains: Annotated[Floats, scratch("rows", "tones")]  # the estimate, also where the policy is shown none
    known: Annotated[Floats, scratch("rows", "tones", FEATURES)]  # with the shift in place of the margin
    on_air: Annotated[Floats, scratch("tones", "nodes")]


class FeedbackWorkspace(NamedTuple):
    state: Feedback
    estimator: Estimator
    reports: Reports
    slot: SlotView
    measured: Floats  # (rows, tones)
    potential: Potential
    schedule: Schedule
    rates: RateModel
    reception: Reception
    preemption: Preemption
    levels: Floats
    most_power: Floats  # (tones,) the highest that is allowed
    probes: bool  # whether it may add them to the policy's schedule


def empty_feedback(network: Hypergraph) -> Feedback:
    state = make(Feedback, network, receptions=rows_kept(network))
    start_calibration(state.calibration)
    return state


def feedback_calls(
    network: Hypergraph,
    state: Feedback,
    estimator: Estimator,
    measured: Floats,
    slot: SlotView,
    queues: Queues,
    policy: Policy,
    probes: bool,
) -> FeedbackCalls:
    reports = Reports(
        network.graph, queues, state.in_flight, state.calibration, state.failures, state.recovery, state.reporting
    )
    tables = FeedbackWorkspace(
        state=state,
        estimator=estimator,
        reports=reports,
        slot=slot,
        measured=measured,
        potential=policy.potential,
        schedule=policy.layer.schedule,
        rates=rate_model(network),
        reception=reception(network),
        preemption=preemption(network),
        levels=power_levels(network),
        most_power=slot.problem.band.mask,
        probes=probes,
    )
    return FeedbackCalls(
        estimator.hear,
        estimator.explore,
        estimator.refit,
        bind(_take_reports, reports, NO_REPORTS, 0),
        bind(_estimate, tables, 0, 0),
        bind(_launch, tables, 0),
    )


def link_figures(network: Hypergraph, state: Feedback) -> list[dict[str, Any]]:
    """For each link that has had a report: how many recent `tones` count, the share lost, and their mean margin."""
    reporting, arcs = state.reporting, np.flatnonzero(state.reporting.tones)
    tones, links = reporting.tones[arcs], network.links
    margins = 10 / math.log(10) * reporting.margin[arcs] / tones
    columns = arcs, reporting.lost[arcs] / tones, margins, deaf_arcs(state.failures)[arcs], tones
    return [
        {"from": links[arc][0], "to": links[arc][1], "loss": loss, "margin_db": margin, "deaf": deaf, "tones": count}
        for arc, loss, margin, deaf, count in zip(*(column.tolist() for column in columns), strict=True)
    ]


@entry
def _take_reports(tables: Reports, reports: Ints, seq: int) -> None:
    for n in range(len(reports)):
        take_report(tables, reports[n], seq)


@entry
def _estimate(tables: FeedbackWorkspace, age: int, seq: int) -> None:
    state, channel, model = tables.state, tables.slot.channel, tables.state.calibration
    expire(tables.reports, seq)
    drift(model)
    tables.estimator.predict(age, seq)
    channel.dither[0] = _DITHER * (2 * (seq * _GOLDEN % 1.0) - 1)
    for row in range(len(state.gains)):
        for f in range(state.gains.shape[1]):
            channel.gains[row, f] = state.gains[row, f]
    for arc in range(len(channel.spread)):
        boost = 0.0 if is_deaf(state.failures, arc) else boost_of(state.recovery, arc, seq)
        drift_if_idle(state.recovery, model, arc, seq - state.failures.last_sent[arc])
        for f in range(state.gains.shape[1]):
            known, back = state.known[arc, f], tables.reports.graph.reverse[arc]
            known[REVERSE] = clipped(state.known[back, f, LEVEL] - known[LEVEL]) * (tables.measured[back, f] > 0)
            known[MARGIN] = min(max(shift(model, arc, known), -FARTHEST_MARGIN), FARTHEST_MARGIN)
            state.gains[arc, f] = min(state.gains[arc, f] * math.exp(known[MARGIN]), 1e300)
            channel.gains[arc, f] = boost * state.gains[arc, f]
            channel.spread[arc, f] = spreads(model, arc, known)[1]
        if is_deaf(state.failures, arc):
            tables.slot.reach.silence[arc] = DEAD_AFTER


@entry
def _launch(tables: FeedbackWorkspace, seq: int) -> None:
    state, schedule = tables.state, tables.schedule
    arc = due_for_probe(state.failures, state.calibration, state.gains, seq)
    if arc != NONE and tables.probes:
        _probe(tables, arc, seq)
    tables.estimator.sound(seq)
    if tables.reception.interferes:
        for f in range(len(state.on_air)):
            for i in range(state.on_air.shape[1]):
                state.on_air[f, i] = 0.0
            for n in range(schedule.size[0]):
                state.on_air[f, schedule.sender[n]] += schedule.power[n, f]
    for n in range(schedule.size[0]):
        _put_in_flight(tables, n, seq)


@kernel
def _probe(tables: FeedbackWorkspace, arc: int, seq: int) -> None:
    """The lowest rate, on the strongest tone, with a wide margin if the power allows."""
    state, problem, rates, best = tables.state, tables.slot.problem, tables.rates, 0
    for f in range(len(tables.most_power)):
        best = (
            f if state.gains[arc, f] * tables.most_power[f] > state.gains[arc, best] * tables.most_power[best] else best
        )
    median = problem.band.noise[problem.graph.head[arc]] / state.gains[arc, best]
    margin = _PROBE_MARGINS[state.failures.consecutive_losses[arc] % len(_PROBE_MARGINS)]
    floor = median * math.exp(margin * tables.slot.channel.spread[arc, best])
    wanted = floor * rates.least_snr
    if wanted == 0:
        wanted = min(floor * _PROBE_SNR, _PROBE_BUDGETS * problem.objective.power_max[problem.graph.tail[arc]])
    power = min(
        level_for(tables.levels, wanted),
        tables.most_power[best],
        tables.preemption.slot_power_max[problem.graph.tail[arc]],
    )
    rate = rates.rate(power, min(floor, power / rates.least_snr)) if power > 0 else 0.0
    state.failures.last_sent[arc] = seq
    if rate > 0 and level_for(tables.levels, power) == power <= tables.slot.allowance[problem.graph.tail[arc]]:
        n, state.failures.last_probe[0] = preempt(tables.preemption, tables.schedule, arc), seq
        tables.schedule.power[n, best], tables.schedule.rates[n, best], tables.schedule.rate[n] = power, rate, rate


@kernel
def _put_in_flight(tables: FeedbackWorkspace, n: int, seq: int) -> None:
    state, slot, schedule, table = tables.state, tables.slot, tables.schedule, tables.state.in_flight
    graph, queues, i, count = slot.problem.graph, tables.reports.queues, schedule.sender[n], 0
    for arc in schedule.arcs[n]:
        count += arc != NONE and schedule.rate[n] > 0
    make_room(tables.reports, count)
    first, table.span[1] = table.span[1], table.span[1] + count
    for row in range(first, first + count):
        arc = schedule.arcs[n, row - first]
        table.seq[row], table.sender[row], table.arc[row], table.place[row] = seq, i, arc, row - first
        table.awaited[row], state.failures.last_sent[arc] = True, seq
        note_sent(state.recovery, arc, seq)
        for f in range(len(tables.most_power)):
            table.rates[row, f], table.chance[row, f] = schedule.rates[n, f] / schedule.rate[n], 0.0
            if schedule.rates[n, f] > 0:
                _note_tone(tables, n, row, f)
        for k in range(len(graph.sink)):
            rise = height(slot, tables.potential, k, graph.head[arc]) - height(slot, tables.potential, k, i)
            table.height[row, k], table.amount[row, k] = min(max(rise, -1e300), 1.0) if rise == rise else 1.0, 0.0
    if count:
        for k in range(len(graph.sink)):
            m, downhill = graph.session[k], False
            for row in range(first, first + count):
                downhill |= table.height[row, k] < 0
            table.send[first, m] = schedule.send[n, m]
            if downhill:
                table.amount[first, k] = amount = min(schedule.send[n, m], queues.backlog[k, i])
                queues.backlog[k, i] -= amount
                queues.in_flight[k] += amount


@kernel
def _note_tone(tables: FeedbackWorkspace, n: int, row: int, f: int) -> None:
    state, schedule, table = tables.state, tables.schedule, tables.state.in_flight
    arc, known = table.arc[row], table.known[row, f]
    needed = tables.rates.threshold(schedule.rates[n, f]) * floor_at(
        tables.reception, state.gains, state.on_air[f], arc, f
    )
    margin = math.log(schedule.power[n, f] / needed) if 0 < needed < math.inf else -2 * FARTHEST_MARGIN
    for feature in range(FEATURES):
        known[feature] = state.known[arc, f, feature]
    known[MARGIN] = min(max(margin - known[MARGIN], -FARTHEST_MARGIN), FARTHEST_MARGIN)
    table.chance[row, f] = logistic(margin / tables.slot.channel.spread[arc, f])
