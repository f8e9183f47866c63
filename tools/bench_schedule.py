"""The scheduler beside HiGHS, at the prices that each policy has settled on.

python -m tools.bench_schedule weight    # the schedule's weight, as a share of the optimum
python -m tools.bench_schedule speed     # a whole slot through the sockets, beside one matching by HiGHS
python -m tools.bench_schedule forced    # mesh12 under the search, beside the exact scheduler
"""

import tempfile
from pathlib import Path

import click
import numpy as np

from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.policies.options import SELF_TUNING
from tools.bench_round_trip import round_trips
from tools.matching import Slot, solve_with_highs
from tools.meshes import as_toml, mesh
from tools.solver import Run, efficiency, supplied

SETTLE = 3_000


def meshes() -> dict[str, Scenario]:
    return supplied("mesh50", "mesh100") | {
        "100 nodes, degree 4": mesh(100, 4, seed=1),
        "100 nodes, degree 6": mesh(100, 6, seed=2),
        "100 nodes, primary": mesh(100, 6, seed=3, interference="primary"),
        "200 nodes, degree 6": mesh(200, 6, seed=5),
        "100 nodes, +15 dB": mesh(100, 6, seed=7, noise=1.3e-4),
        "100 nodes, +30 dB": mesh(100, 6, seed=8, noise=4e-6),
        "primary, +30 dB": mesh(100, 6, seed=9, noise=4e-6, interference="primary"),
    }


def highs_seconds(scenario: Scenario, slots: int = 5) -> float:
    """The median for one matching, with capacity prices uniform on 0 to 2 and power prices of 1."""
    network, source, random = Hypergraph(scenario), SourceRequest("rayleigh").open(scenario), np.random.default_rng(0)
    rows, ones, fading = network.rows_in(source.links), np.ones(len(network.nodes)), iter(source)
    problems = (Slot(next(fading)[rows], random.uniform(0, 2, network.receiver_sets), ones) for _ in range(slots))
    return float(np.median([solve_with_highs(network, slot).seconds for slot in problems]))


@click.group(help=__doc__.splitlines()[0])
def main() -> None:
    pass


@main.command()
@click.option("--slots", type=click.IntRange(1), default=100, show_default=True, help="Slots that HiGHS solves.")
@click.option("--network", "names", multiple=True, help="Only these rows.")
def weight(slots: int, names: tuple[str, ...]) -> None:
    """The schedule's weight as a share of the optimum: the mean, and the worst slot."""
    click.echo(f"{'network':<24}" + "".join(f"{policy:>20}" for policy in SELF_TUNING))
    for name, scenario in meshes().items():
        if names and name not in names:
            continue
        cells, count = [], max(slots // 4, 1) if name.endswith("+30 dB") else slots  # HiGHS takes seconds on those.
        for run in (Run(scenario, policy).settle(SETTLE) for policy in SELF_TUNING):
            pairs = [(got, solve_with_highs(run.engine.network, slot, True).weight) for slot, got in run.slots(count)]
            shares = [got / best if best else 1.0 for got, best in pairs]
            cells.append(f"{np.mean(shares):.2%} / {min(shares):.2%}")
        click.echo(f"{name:<24}" + "".join(f"{cell:>20}" for cell in cells))


@main.command()
@click.option("--slots", type=click.IntRange(100), default=2_000, show_default=True, help="Slots that are timed.")
def speed(slots: int) -> None:
    """Microseconds for a round trip less the bare echo (median / 99th percentile), and HiGHS over that median."""
    click.echo(f"{'network':<24}{'HiGHS':>10}" + "".join(f"{policy:>26}" for policy in SELF_TUNING))
    for name, scenario in meshes().items():
        highs, cells = 1e6 * highs_seconds(scenario), []
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "mesh.toml").write_text(as_toml(scenario))
            for policy in SELF_TUNING:
                median, tail = np.subtract(*round_trips(str(path), policy, SETTLE, slots))
                cells.append(f"{median:,.0f} / {tail:,.0f}  {highs / median:,.0f}x")
        click.echo(f"{name:<24}{highs:>10,.0f}" + "".join(f"{cell:>26}" for cell in cells))


@main.command()
def forced() -> None:
    """Utility delivered over slots 5,000 to 20,000, and the search's efficiency beside the exact scheduler."""
    click.echo(f"{'network':<24}{'policy':<12}{'exact':>10}{'search':>10}{'efficiency':>12}")
    for name, scenario in (supplied("mesh12") | {"12 nodes, primary": mesh(12, interference="primary")}).items():
        for policy in SELF_TUNING:
            exact, search = (Run(scenario, policy, way).utility(20_000, 5_000) for way in ("exact", "search"))
            share = efficiency(scenario, search, exact)
            click.echo(f"{name:<24}{policy:<12}{exact:>10.3f}{search:>10.3f}{share:>12.1%}")


if __name__ == "__main__":
    main()
