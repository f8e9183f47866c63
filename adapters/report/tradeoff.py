"""Efficiency and power against delay: `learned` on the same gains, with a few values of `delay_max`."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from fadecast.adapters.experiment.runner import Experiment
from fadecast.adapters.experiment.tally import Summary
from fadecast.adapters.report.document import Section
from fadecast.adapters.report.study import Shown, Study
from fadecast.adapters.report.style import new_figure
from fadecast.channel_sources.source import blocks
from fadecast.controller.network.display import delay_unit
from fadecast.controller.network.reading import parse_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.optimum import efficiency
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine

_STRETCHES = 0.25, 0.5, 2.0, 4.0
"""The limits that are tried, over the delay with no limit."""
_SETTLED = 4
"""A limit needs this many times its length before the averages begin."""


class Point(NamedTuple):
    limit: float | None
    delay: float
    efficiency: float
    power: float
    """Of all nodes together."""


def points(study: Study, run: Callable[[float | None], Summary]) -> Iterator[Point]:
    """The first has no limit. There are none if nothing is delivered, or the efficiency has no meaning."""

    def point(limit: float | None, summary: Summary) -> Iterator[Point]:
        share = efficiency(study.scenario, study.best, summary.utility)
        if share is not None and summary.mean_delay_slots is not None:
            packets = [found.mean for found in summary.packet_delays.values() if found]
            yield Point(limit, max(packets, default=summary.mean_delay_slots), share, sum(summary.power.values()))

    for free in point(None, run(None)):
        yield free
        for limit in sorted({max(float(f"{stretch * free.delay:.2g}"), 1.0) for stretch in _STRETCHES}):
            if _SETTLED * limit <= study.summary.first or limit < free.delay:
                yield from point(limit, run(limit))


def section(experiment: Experiment, study: Study, shown: Shown) -> Iterator[Section]:
    def run(limit: float | None) -> Summary:
        engine = Engine(
            _limited(experiment.scenario, limit), Options(policy="learned", scheduler=study.options.scheduler)
        )
        slots: Any = shown(f"delay_max = {limit:g}" if limit else "no delay_max", experiment.source)
        return experiment.run(engine, study.summary.first, cut=blocks(slots))

    if found := list(points(study, run)):
        short = " A longer run would have room for longer limits." * (len(found) <= len(_STRETCHES))
        yield Section(
            "delay",
            "Efficiency and power against delay",
            "The policy learned on the same gains, with one delay_max for every session. A label is the limit, and its "
            f"point is the mean delay that came of it. With offered traffic, that is the slowest session's, from the "
            f"offer.{short}",
            _figure(found, study),
        )


def _limited(scenario: Scenario, limit: float | None) -> Scenario:
    edited = scenario.as_map()
    for part in (edited, *(event.get("add", {}) for event in edited.get("events", ()))):
        for session in part.get("sessions", ()):
            session["delay_max"] = limit
    return parse_scenario(edited)


def _figure(found: list[Point], study: Study) -> Figure:
    figure, panels = new_figure(2)
    unit, ordered = delay_unit(study.scenario.radio), sorted(found, key=lambda point: point.delay)
    delays = [unit.factor * point.delay for point in ordered]
    curves = {
        "efficiency, %": [100 * point.efficiency for point in ordered],
        "power of all nodes": [point.power for point in ordered],
    }
    for axes, (label, values) in zip(panels, curves.items(), strict=True):
        axes.plot(delays, values, "o-")
        for point, place in zip(ordered, zip(delays, values, strict=True), strict=True):
            text = unit.show(point.limit) if point.limit else "no limit"
            axes.annotate(text, place, xytext=(6, -12), textcoords="offset points")
        axes.xaxis.set_major_formatter("{x:,g}")
        axes.margins(0.1)
        axes.set(xlabel=f"mean delay, {unit.name}", ylabel=label, xlim=(0, None))
    return figure
