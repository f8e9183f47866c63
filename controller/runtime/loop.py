"""The compiled slot loop. docs/architecture.md describes the flow of a slot."""

import math
from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import bind, entry, kernel, nothing
from fadecast.controller.estimation.estimator import NO_SAMPLES
from fadecast.controller.estimation.feedback import NO_REPORTS, FeedbackCalls
from fadecast.controller.model.decisions import Choices
from fadecast.controller.model.fading import coherence_slots, follow_fading
from fadecast.controller.model.queues import Queues, admit, forward, worst_backlog
from fadecast.controller.model.reach import any_sink, listen
from fadecast.controller.model.schedule import Schedule, spent
from fadecast.controller.model.slot import Potential, SlotView
from fadecast.controller.network.hypergraph import Objective
from fadecast.controller.network.tables import kept
from fadecast.controller.policies.policy import Accounts
from fadecast.controller.runtime.budgets import Budgets, enforce, note_energy, set_allowances
from fadecast.controller.traffic.delay import Delays, follow_delay
from fadecast.controller.traffic.minimums import Minimums, judge_minimum
from fadecast.controller.traffic.offers import OfferCalls


class Measured(NamedTuple):
    gains: Annotated[Floats, kept("rows", "tones")]  # the policy's own channel, unless there is feedback


class Stages(NamedTuple):
    """What goes on around the policy."""

    slot: SlotView
    measured: Floats  # (rows, tones)
    holds: bool  # whether a link that is not listed keeps its gain
    objective: Objective  # the scenario's own
    minimums: Minimums
    delays: Delays
    budgets: Budgets
    guarded: bool  # whether the budgets are enforced
    explores: bool  # whether the policy is shown stale links as better than they are
    accounts: Accounts
    limited: Flags  # (sessions,) to what is offered
    schedule: Schedule
    potential: Potential
    queues: Queues
    feedback: FeedbackCalls
    offers: OfferCalls
    plan_policy: Callable[[], None]
    refit_due: Flags  # (1,) whether a slot has passed since `_plan_ahead`
    plan_due: Flags  # (1,) and whether the policy decided it


class Loop(NamedTuple):
    plan_ahead: Callable[[], None]
    hear: Callable[[Floats, int, int], None]
    take_reports: Callable[[Ints, int], None]
    offer: Callable[[Floats], None]
    prepare: Callable[[Floats, Ints, int, int], bool]
    decide: Callable[[], None]
    conclude: Callable[[Choices, int, int], None]


def without_feedback() -> FeedbackCalls:
    return FeedbackCalls(
        nothing(NO_SAMPLES, 0, 0), nothing(True), nothing(), nothing(NO_REPORTS, 0), nothing(0, 0), nothing(0)
    )


def without_offers() -> OfferCalls:
    return OfferCalls(nothing(np.zeros(0)), nothing(0), nothing(), nothing())


def slot_loop(stages: Stages, decide: Callable[[], None], out: Choices) -> Loop:
    return Loop(
        plan_ahead=bind(_plan_ahead, stages),
        hear=stages.feedback.hear,
        take_reports=stages.feedback.take_reports,
        offer=stages.offers.offer,
        prepare=bind(_prepare, stages, stages.measured, np.zeros(0, np.int64), 0, 0),
        decide=decide,
        conclude=bind(_conclude, stages, out, 0, 0),
    )


@entry
def run_slots(
    loop: Loop, stream: Floats, rows: Ints, age: int, reports: Ints, offered: Floats, seq: int, out: Choices
) -> bool:
    """Decide the slots of `stream` (slots, links, tones), or do nothing if any gain is negative or not finite.

    The reports come before the first slot. `offered` has a row for each slot, or none; with no slots, it may have one.
    """
    for gain in stream.flat:
        if not 0 <= gain < math.inf:
            return False
    loop.plan_ahead()
    if len(reports):
        loop.take_reports(reports, seq)
    for t in range(max(len(stream), len(offered))):
        if t:
            loop.plan_ahead()
        if t < len(offered):
            loop.offer(offered[t])
        if t < len(stream):
            if loop.prepare(stream[t], rows, age, seq + t):
                loop.decide()
            loop.conclude(out, t, seq + t)
    return True


@entry
def _plan_ahead(stages: Stages) -> None:
    """The next slot's work that needs no new message, unless it has been done."""
    if stages.refit_due[0]:
        stages.feedback.refit()
    if stages.plan_due[0]:
        stages.plan_policy()
    stages.refit_due[0] = stages.plan_due[0] = False


@entry
def _prepare(stages: Stages, gains: Floats, rows: Ints, age: int, seq: int) -> bool:
    """Set all that the policy reads. Returns whether any session wants a decision."""
    slot, measured, objective, graph = (
        stages.slot,
        stages.measured,
        stages.slot.problem.objective,
        stages.slot.problem.graph,
    )
    for row in range(len(rows)):
        if rows[row] >= 0 or not stages.holds:
            for f in range(measured.shape[1]):
                measured[row, f] = abs(gains[rows[row], f]) if rows[row] >= 0 else 0.0
    stages.feedback.estimate(age, seq)
    listen(slot.reach, graph, slot.problem.band, slot.channel.gains, seq)
    follow_fading(slot.fading, slot.channel.gains)
    slot.coherence[0], stages.schedule.size[0] = coherence_slots(slot.fading), 0
    for m in range(len(slot.admit)):
        slot.admit[m] = 0.0
        objective.rate_min[m] = 0.0 if stages.minimums.waived[m] else stages.objective.rate_min[m]
    stages.offers.divide(seq)
    wanted = False
    for m in range(len(slot.admit)):
        stages.delays.log_stretch[m] *= slot.delay_max[m] < math.inf
        slot.stretch[m] = math.exp(stages.delays.log_stretch[m])
        wanted |= not stages.limited[m] or _is_served(slot, m)
    if stages.explores:
        stages.feedback.explore(True)
    stages.refit_due[0], stages.plan_due[0] = True, wanted
    return wanted


@entry
def _conclude(stages: Stages, out: Choices, t: int, seq: int) -> None:
    """Move the data that the policy sent, update the accounts, and write the decision in row t of `out`."""
    slot, queues, schedule = stages.slot, stages.queues, stages.schedule
    if stages.explores:
        stages.feedback.explore(False)
    for m in range(len(slot.admit)):
        if _is_served(slot, m):
            judge_minimum(stages.minimums, m, slot.admit[m], slot.problem.objective.rate_min[m])
        slot.admit[m] = min(slot.admit[m], slot.waiting[m])
    if stages.guarded:
        set_allowances(stages.budgets, stages.objective.power_max, seq, slot.allowance)
        enforce(schedule, stages.accounts, slot.allowance)
    stages.offers.admit()
    admit(queues, slot)
    stages.offers.send()
    if len(slot.channel.spread):
        stages.feedback.launch(seq)
    else:
        forward(queues, slot, stages.potential, schedule)
    for n in range(schedule.size[0]):
        energy = spent(schedule, n)
        queues.energy[schedule.sender[n]] += energy
        note_energy(stages.budgets, stages.objective.power_max, seq, schedule.sender[n], energy)
    for m in range(len(slot.admit)):
        if slot.delay_max[m] < math.inf and _is_served(slot, m):
            follow_delay(stages.delays, m, worst_backlog(queues, slot, m), slot.admit[m], slot.delay_max[m])
    _write(out, t, slot.admit, schedule)
    for k in range(len(slot.reach.reachable)):
        out.reachable[t, k] = slot.reach.reachable[k]


@kernel
def _is_served(slot: SlotView, m: int) -> bool:
    return any_sink(slot.reach.served, slot.problem.graph, m)


@kernel
def _write(out: Choices, t: int, admitted: Floats, schedule: Schedule) -> None:
    out.size[t] = schedule.size[0]
    for m in range(len(admitted)):
        out.admit[t, m] = admitted[m]
    for n in range(schedule.size[0]):
        out.sender[t, n], out.rate[t, n] = schedule.sender[n], schedule.rate[n]
        for place in range(schedule.arcs.shape[1]):
            out.arcs[t, n, place] = schedule.arcs[n, place]
        for f in range(schedule.rates.shape[1]):
            out.rates[t, n, f] = schedule.rates[n, f]
        for f in range(schedule.power.shape[1]):
            out.power[t, n, f] = schedule.power[n, f]
        for m in range(len(admitted)):
            out.send[t, n, m] = schedule.send[n, m]
