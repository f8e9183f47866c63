"""The runs and the optimum behind a report. The controller is deterministic, so each pass sees the same run."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from fadecast.adapters.experiment.runner import Experiment, Span
from fadecast.adapters.experiment.tally import Summary, Tally
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.objective import power_costs, session_utilities
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.thinning import fits_subsets, thinned
from fadecast.controller.offline.bounds.optimum import Optimum, efficiency, optimum
from fadecast.controller.offline.bounds.physical.radio import Radio
from fadecast.controller.offline.bounds.problem.instance import Instance, idealised
from fadecast.controller.offline.bounds.problem.samples import (
    strengths,
    topology_at,
    unboxed,
    usual_count,
    without_minimums,
)
from fadecast.controller.offline.subgradient.trajectory import Trajectory, follow
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine

Shown = Callable[[str, Iterable[Floats]], Iterable[Floats]]
"""Wraps one named pass over the slots, to show its progress."""
_PERIODS = 20
_BLOCK = 64


@dataclass(frozen=True)
class Period:
    """Means over the slots from `start` up to `end`, and the backlog at its end."""

    start: int
    end: int
    delivered: dict[str, float]
    backlog: float
    efficiency: float | None


@dataclass(frozen=True)
class Traces:
    """Algorithm 1 with exact gains and endless data, and its optimum. If `thin`, on the strongest links alone."""

    trajectory: Trajectory
    by_window: dict[int, Trajectory]
    best: Optimum
    thin: bool


@dataclass(frozen=True)
class Study:
    """`scenario` is the last topology. It holds from slot `since`, where the trajectories begin."""

    scenario: Scenario
    network: Hypergraph  # with the sinks that can be reached
    options: Options
    since: int
    changes: list[int]
    summary: Summary
    periods: list[Period]
    best: Optimum
    samples: int
    traces: Traces


def study(
    experiment: Experiment,
    options: Options,
    windows: Sequence[int],
    first: int | None = None,
    shown: Shown = lambda _, slots: slots,
) -> Study:
    """Averages run from slot `first`, or else over the second half of the last topology's time."""
    experiment.check()
    scenario, source, algorithm1 = experiment.scenario, experiment.source, replace(options, policy="algorithm1")
    variants = {window: replace(algorithm1, window=window) for window in windows}
    span = Span.of(scenario, sum(1 for _ in shown("reading", source)), first)
    slots, since = span.slots, span.since
    changes = sorted({start for start, _ in scenario.timeline() if 0 < start < slots})
    last, samples = topology_at(scenario, slots - 1), experiment.samples(span)
    whole = Instance(last, samples.links, samples.gains).network
    if not whole.sessions:
        raise InputError("no session can reach a sink on these gains, so there is nothing to report")
    summary, marks = _run(experiment, Engine(scenario, options), shown("running", source), span)

    def solve(topology: Scenario, gains: Floats) -> Optimum:
        return optimum(topology if options.step else unboxed(topology), samples.links, gains)

    best, thin = solve(samples.scenario, samples.gains), not fits_subsets(last)
    listed = thinned(last, "The report's run of Algorithm 1", strengths(samples))
    gains = samples.gains[:: math.ceil(len(samples.gains) / usual_count(listed, listed=True))]
    goal = solve(listed, gains) if thin or any(summary.offered.values()) else best
    instance = Instance(without_minimums(listed, goal.unmet_rate_min), samples.links, gains)

    def trace(label: str, variant: Options, radio: Radio | None) -> Trajectory:
        engine = Engine(idealised(listed if thin else scenario), variant)
        stream = iter(shown(label, source))
        for gains in islice(stream, since):
            if not thin:
                engine.step(source.links, gains)
        return follow(engine, source.links, stream, Trajectory(instance, slots - since, radio))

    trajectory = trace("dual values", algorithm1, Radio(instance))
    by_window = {window: trace(f"S = {window}", variant, None) for window, variant in variants.items()}
    periods, traces = list(_periods(marks, last, since, best)), Traces(trajectory, by_window, goal, thin)
    return Study(last, whole, options, since, changes, summary, periods, best, len(samples.gains), traces)


def _run(experiment: Experiment, engine: Engine, slots: Iterable[Floats], span: Span) -> tuple[Summary, list[Summary]]:
    """The summary from slot `span.first`, and one from slot 0 at the end of each period."""
    whole, marks, stream = Tally(), [], iter(slots)

    def blocks() -> Iterator[Floats]:
        for end in np.unique(np.ceil(np.linspace(0, span.slots, _PERIODS + 1)[1:]).astype(int)).tolist():
            while block := list(islice(stream, min(end - engine.seq, _BLOCK))):
                yield np.array(block)
            marks.append(whole.summary(engine))

    return experiment.run(engine, span.first, whole.add, blocks()), marks


def _periods(marks: list[Summary], scenario: Scenario, since: int, best: Optimum) -> Iterator[Period]:
    network = Hypergraph(scenario)
    served = np.array([best.rates[session] > 0 or session not in best.left_out for session in network.sessions])
    for before, after in zip([replace(marks[0], slots=0), *marks], marks, strict=False):
        rates, powers = (_between(before, after, key) for key in ("delivered", "power"))
        utility = session_utilities(network.objective, np.array([rates.get(m, 0.0) for m in network.sessions]))
        costs = power_costs(network.objective, np.array([powers.get(i, 0.0) for i in network.nodes]))
        share = efficiency(scenario, best, utility[served].sum() - costs.sum()) if before.slots >= since else None
        yield Period(before.slots, after.slots, rates, after.backlog, share)


def _between(before: Summary, after: Summary, key: str) -> dict[str, float]:
    early, slots = getattr(before, key), after.slots - before.slots
    return {
        name: max(mean * after.slots - early.get(name, 0.0) * before.slots, 0.0) / slots
        for name, mean in getattr(after, key).items()
    }
