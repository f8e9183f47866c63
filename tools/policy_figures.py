"""Draws the two figures of docs/policies.md: convergence from a cold start, and going on after a change.

    python -m tools.policy_figures

Each point is the efficiency of what reached the sinks since the point before it: the median of eight seeds.
"""

from collections.abc import Sequence
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fadecast.adapters.report.style import rendered
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.network.reading import load_scenario, parse_change
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.optimum import optimum
from fadecast.controller.offline.bounds.problem.samples import unboxed
from fadecast.controller.policies.options import POLICIES, SELF_TUNING, Options
from fadecast.controller.runtime.engine import Engine
from tools.judging import tallied

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
PAPER8, SEEDS, SLOTS, CHANGE_AT = load_scenario("paper8"), range(3000, 3008), 20_000, 10_000
COLOURS = {
    "learned": "#1b6ca8",
    "algorithm1": "#d1600a",
    "backpressure": "#6b6b6b",
    "routing": "#2e8b57",
    "as printed": "#b02a37",
}


def channel(seed: int) -> tuple[Sequence[Pair], Floats]:
    source = SourceRequest("rayleigh", seed=seed).open(PAPER8)
    return tuple(source.links), np.array(list(islice(source, SLOTS)))


def until(run: Sequence[Decisions], end: int) -> list[Decisions]:
    return [d._replace(choices=d.choices.between(0, end - d.seq)) for d in run if d.seq < end]


def curves(scenario: Scenario, run: Sequence[Decisions], edges: Sequence[int], best: float) -> Floats:
    """The efficiency in per cent between each two edges, and the delay at the second."""
    verdicts = (tallied(scenario, until(run, end), first) for first, end in pairwise(edges))
    return np.array([(100 * verdict.efficiency(best), verdict.delay) for verdict in verdicts]).T


def panels(*titles: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9.5, 3.4), layout="constrained")
    row = list(figure.subplots(1, len(titles)))
    for axes, title in zip(row, titles, strict=True):
        axes.set_title(title, loc="left", fontsize=11)
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, row


def convergence() -> Figure:
    edges, best = (
        [0, 100, 200, 400, 800, 1_500, 3_000, 6_000, 12_000, SLOTS],
        optimum(unboxed(PAPER8), *channel(0)).upper,
    )
    options = {policy: Options(policy=policy) for policy in POLICIES} | {"as printed": Options(step=0.15)}
    figure, (left, right) = panels("Delivered, per cent of the optimum", "Delay, slots")
    for name, colour in COLOURS.items():
        runs = (list(Engine(PAPER8, options[name]).run(*gains)) for gains in map(channel, SEEDS))
        efficiency, delay = np.median([curves(PAPER8, run, edges, best) for run in runs], axis=0)
        left.semilogx(edges[1:], efficiency, "o-", color=colour, markersize=3)
        right.loglog(edges[1:], delay, "o-", color=colour, markersize=3, label=name)
    for axes in (left, right):
        axes.set_xlabel("slots from a cold start on paper8")
        axes.xaxis.set_major_formatter("{x:,.0f}")
    right.yaxis.set_major_formatter("{x:,.0f}")
    figure.legend(loc="outside upper center", ncols=len(COLOURS), frameon=False)
    return figure


def continuing() -> Figure:
    loss = parse_change({"at_slot": CHANGE_AT, "remove": {"links": [["2", "4"]]}})
    after, eventful = PAPER8.after(loss), PAPER8.model_copy(update={"events": (loss,)})
    edges, best = (
        np.array([0, 200, 400, 700, 1_000, 1_500, 2_000, 3_000, 4_000]),
        optimum(unboxed(after), *channel(0)).upper,
    )
    figure, row = panels(*SELF_TUNING)
    for axes, policy in zip(row, SELF_TUNING, strict=True):
        warm, cold, options = [], [], Options(policy=policy)
        for links, gains in map(channel, SEEDS):
            gains = gains[: CHANGE_AT + edges[-1]]
            warm.append(curves(after, list(Engine(eventful, options).run(links, gains)), CHANGE_AT + edges, best)[0])
            cold.append(curves(after, list(Engine(after, options).run(links, gains[CHANGE_AT:])), edges, best)[0])
        axes.stairs(np.median(warm, axis=0), edges, baseline=None, color=COLOURS[policy], lw=2, label="going on")
        axes.stairs(np.median(cold, axis=0), edges, baseline=None, color="#6b6b6b", ls="--", label="cold restart")
        axes.set(xlabel="slots after paper8 loses link 2-4", ylabel="per cent of the new optimum", ylim=(0, 105))
        axes.legend(frameon=False, loc="lower right")
    return figure


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    for draw in (convergence, continuing):
        (IMAGES / f"{draw.__name__}.png").write_bytes(rendered(draw(), dpi=100))
