"""The report's plots against time."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fadecast.adapters.report.study import Study
from fadecast.adapters.report.style import label, new_figure
from fadecast.controller.network.display import rate_unit
from fadecast.controller.offline.bounds.optimum import Optimum
from fadecast.controller.offline.subgradient.trajectory import Trajectory

_SESSIONS_NAMED = 10
_DWARFS = 10


def convergence(trajectory: Trajectory, best: Optimum, since: int = 0, unit: str = "slot") -> Figure:
    """The paper's Fig. 2, beside the violation (25)."""
    figure, (left, right) = new_figure(2)
    iteration, utility, violation, _, best_dual, tightened = np.array(trajectory.checkpoints).T
    left.plot(since + iteration, utility, label="utility of the running averages")
    dwarfs = best_dual[-1] - best.upper > _DWARFS * max(abs(utility[-1] - best.upper), tightened[-1] - best.lower)
    aside = f" ({best_dual[-1]:.4g}, off the scale)" if dwarfs else ""
    left.plot(since + iteration, best_dual, label="best dual value so far" + aside)
    left.plot(since + iteration, tightened, label="the same, tightened")
    _mark_optimum(left, best, [utility, tightened] if dwarfs else [utility, tightened, best_dual])
    left.set(xlabel=unit, ylabel="utility")
    right.plot(since + iteration, violation, color="C3")
    right.set(xlabel=unit, ylabel="constraint violation", yscale="log" if violation.min() > 0 else "linear")
    return figure


def windows(by_window: Mapping[int, Trajectory], best: Optimum, since: int = 0) -> Figure:
    """The paper's Fig. 3, beside the violation (25), without which a high utility says little."""
    figure, (left, right) = new_figure(2)
    curves = {window: np.array(trajectory.checkpoints).T for window, trajectory in by_window.items()}
    for window, (iteration, utility, violation, *_) in curves.items():
        left.plot(since + iteration, utility, label=f"S = {window}")
        right.plot(since + iteration, violation)
    _mark_optimum(left, best, [curve[1] for curve in curves.values()])
    left.set(xlabel="slot", ylabel="utility of the running averages")
    positive = all(curve[2].min() > 0 for curve in curves.values())
    right.set(xlabel="slot", ylabel="constraint violation", yscale="log" if positive else "linear")
    return figure


def delivery(study: Study) -> Figure:
    """What reached the sinks, what was waiting, and how far that is from the optimum."""
    figure, (rates, backlog, distance) = panels = new_figure(3)
    periods = study.periods
    middles = [(period.start + period.end) / 2 for period in periods]
    sessions = list(dict.fromkeys(session for period in periods for session in period.delivered))
    unit = rate_unit(study.scenario.radio, max(study.best.rates.values()))
    got = unit.factor * np.array([[p.delivered.get(name, math.nan) for name in sessions] for p in periods])
    lines = rates.plot(middles, got, ".-")
    for name, line in zip(sessions, lines, strict=True):
        if name in study.best.rates:
            optimal = unit.factor * study.best.rates[name]
            rates.hlines(optimal, study.since, periods[-1].end, line.get_color(), "dashed", linewidth=1)
    if len(sessions) <= _SESSIONS_NAMED:
        rates.legend(lines, map(label, sessions), ncols=1 + len(sessions) // 4)
    rates.set_ylabel(f"delivered rate, {unit.name} (dashed: optimal)")
    backlog.plot([0, *(p.end for p in periods)], [0, *(p.backlog for p in periods)], color="0.3")
    backlog.set_ylabel("backlog: admitted but not yet decodable")
    distance.plot(middles, [math.nan if p.efficiency is None else 100 * p.efficiency for p in periods], ".-", c="0.3")
    distance.axhline(100, color="black", linestyle="dashed", linewidth=1)
    distance.set_ylabel("efficiency, % of the upper bound")
    for axes in panels[1]:
        axes.set(xlabel="slot", xlim=(0, periods[-1].end))
        for slot in study.changes:
            axes.axvline(slot, color="0.6", linestyle="dotted")
    rates.set_ylim(bottom=0)
    return figure


def _mark_optimum(axes: Axes, best: Optimum, curves: Sequence[Sequence[float]]) -> None:
    """Draw the certified bounds, and frame them with the curves, less the start-up that would dwarf the rest."""
    bounds = [bound for bound in (best.lower, best.upper) if math.isfinite(bound)]
    for n, bound in enumerate(bounds):
        axes.axhline(
            bound, color="black", linestyle="dashed", linewidth=1, label=None if n else "bounds on the optimum"
        )
    values = np.concatenate([bounds, *(curve[len(curve) // 2 :] for curve in curves)])
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    margin = 0.3 * (high - low) or 1.0
    axes.set_ylim(low - margin, high + margin)
    axes.figure.legend(loc="outside upper center", ncols=6, columnspacing=1.2, frameon=False)
