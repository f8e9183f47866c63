"""Redraw the paper's Figs. 2 to 4 on the rebuilt layout, and print the figures that docs/paper.md judges its claims by.

python -m tools.paper_figures [--into docs/images]
"""

import io
import math
from collections.abc import Iterator
from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow, shortest_path

from fadecast.adapters.experiment.runner import simulate
from fadecast.adapters.report import curves, maps
from fadecast.adapters.report.style import rendered
from fadecast.channel_sources.request import SourceRequest
from fadecast.channel_sources.source import blocks
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.offline.bounds.optimum import Optimum, efficiency, optimum
from fadecast.controller.offline.bounds.physical.radio import Radio
from fadecast.controller.offline.bounds.problem.instance import Instance, flow_table
from fadecast.controller.offline.subgradient.synchronous import synchronous
from fadecast.controller.offline.subgradient.trajectory import Trajectory, follow
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine

PRINTED_STEP, SMALL_STEP = 0.15, 0.01
WINDOWS = (1, 20, 40, 60, 200)
SAMPLES = 10_000
INNER = ("2", "4", "6", "8")


class Bench:
    """paper8 on one stream of Rayleigh fading. The optimum and the dual values are for an even sample of its slots."""

    def __init__(self, slots: int, seed: int) -> None:
        self.scenario, self.slots = load_scenario("paper8"), slots
        self.source = SourceRequest("rayleigh", slots=slots, seed=seed).open(self.scenario)
        gains = np.array(list(self.source)[:: math.ceil(slots / SAMPLES)])
        self.instance = Instance(self.scenario, self.source.links, gains)
        self.best = optimum(self.scenario, self.source.links, gains)

    def trace(self, options: Options, duals: bool = False) -> Trajectory:
        trajectory = Trajectory(self.instance, self.slots, Radio(self.instance) if duals else None)
        return follow(Engine(self.scenario, options), self.source.links, self.source, trajectory)

    def delivered(self, options: Options) -> str:
        """The efficiency of what reached the sinks in the second half of the run."""
        summary = simulate(Engine(self.scenario, options), self.source.links, blocks(self.source), self.slots // 2)
        return f"{efficiency(self.scenario, self.best, summary.utility):.1%}"


def duality_gap(bench: Bench, into: Path) -> Iterator[str]:
    yield "| Method | Utility (24) | Violation (25) | Best dual (16) | Tightened | Delivered |"
    runs: dict[str, Options | float | None] = {
        "printed": Options(step=PRINTED_STEP, window=50),
        "small step": Options(step=SMALL_STEP, window=50),
        "tuned": Options(),
        "offline, printed": PRINTED_STEP,
        "offline, tuned": None,
    }
    for name, setting in runs.items():
        if isinstance(setting, Options):
            trajectory, delivered = bench.trace(setting, duals=True), bench.delivered(setting)
        else:
            trajectory, delivered = synchronous(bench.instance, bench.slots, 10, setting), ""
        _, utility, violation, _, dual, tightened = trajectory.checkpoints[-1]
        yield f"| {name} | {utility:.3f} | {violation:.4f} | {dual:.3f} | {tightened:.3f} | {delivered} |"
        if name in ("printed", "tuned"):
            save(curves.convergence(trajectory, bench.best), into / f"paper-fig2-{name}.png")


def effect_of_window(bench: Bench, into: Path) -> Iterator[str]:
    yield "| S | " + " | ".join(map(str, WINDOWS)) + " |"
    for name, step in (("printed", PRINTED_STEP), ("small step", SMALL_STEP), ("tuned", None)):
        options = [Options(step=step, window=window) for window in WINDOWS]
        by_window = dict(zip(WINDOWS, map(bench.trace, options), strict=True))
        utilities = (f"{trajectory.checkpoints[-1].utility:.3f}" for trajectory in by_window.values())
        yield f"| {name}, utility (24) | {' | '.join(utilities)} |"
        yield f"| {name}, delivered | {' | '.join(map(bench.delivered, options))} |"
        if step == PRINTED_STEP:
            by_window.popitem()  # The longest would dwarf the others.
            save(curves.windows(by_window, bench.best), into / "paper-fig3.png")


def path_lengths(instance: Instance, best: Optimum) -> Iterator[str]:
    yield "| Sink | Fewest hops | Mean hops | Share of the rate on fewest-hop paths | By first hop |"
    network, virtual = instance.network, flow_table(instance.network, best.flows)
    hops = shortest_path(csr_array((np.ones(network.arcs), (instance.tail, instance.head))))
    for (session, sink), flows in zip(network.commodities, virtual, strict=True):
        rate, t = best.rates[session], network.index[sink]
        s = instance.graph.source[network.sessions.index(session)]
        on_the_way = hops[s, instance.tail] + 1 + hops[instance.head, t] == hops[s, t]
        direct = _most_flow(instance, flows * on_the_way, s, t) / rate
        first = {network.links[arc][1]: flows[arc] / rate for arc in np.flatnonzero(instance.tail == s)}
        yield (
            f"| {network.nodes[s]} to {sink} | {hops[s, t]:.0f} | {flows.sum() / rate:.2f} | {direct:.0%} | "
            f"{', '.join(f'{node}: {share:.0%}' for node, share in first.items())} |"
        )


def _most_flow(instance: Instance, room: Floats, source: int, sink: int) -> float:
    links = csr_array(((room * 1e6).astype(np.int32), (instance.tail.astype(np.int32), instance.head.astype(np.int32))))
    return float(maximum_flow(links, source, sink).flow_value / 1e6)


def powers(best: Optimum) -> Iterator[str]:
    yield f"| Node | {' | '.join(best.powers)} |"
    yield f"| Power | {' | '.join(f'{power:.3f}' for power in best.powers.values())} |"
    inner = sum(best.powers[node] for node in INNER)
    yield f"inner over outer: {inner / (sum(best.powers.values()) - inner):.2f}"


def save(figure: Figure, path: Path) -> None:
    """With a palette, which takes a third of the space."""
    Image.open(io.BytesIO(rendered(figure, dpi=85))).convert("RGB").quantize(96).save(path, optimize=True)


@click.command(help=__doc__)
@click.option("--into", type=click.Path(path_type=Path, file_okay=False), default="docs/images", show_default=True)
@click.option("--slots", type=click.IntRange(100), default=20_000, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
def main(into: Path, slots: int, seed: int) -> None:
    into.mkdir(parents=True, exist_ok=True)
    bench = Bench(slots, seed)
    instance, best = bench.instance, bench.best
    click.echo(f"The optimum is between {best.lower:.4f} and {best.upper:.4f}.")
    save(maps.optimal_maps(instance.network, best), into / "paper-fig4.png")
    for table in (duality_gap(bench, into), effect_of_window(bench, into), path_lengths(instance, best), powers(best)):
        click.echo()
        for line in table:
            click.echo(line)


if __name__ == "__main__":
    main()
