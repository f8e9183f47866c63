"""The goodput of `fadecast transfer`, beside the optimal rate of the same channel samples.

    python -m tools.bench_transfer [NETWORK]... [--symbols N]... [--random COUNT] [--loss P]

Each session gets a file that would take --slots at its optimal rate. Its goodput is that of its slowest sink, from a
cold start and with headers paid for. combination13 is also solved for routing alone.
"""

import tempfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from random import Random

import click
import numpy as np

from fadecast.adapters.coding.schedules import decided
from fadecast.adapters.coding.transfer import Settings, Transfer
from fadecast.channel_sources.request import SourceRequest
from fadecast.channel_sources.source import ChannelSource
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.optimum import optimum
from fadecast.controller.policies.options import POLICIES, Options
from fadecast.controller.runtime.engine import Engine
from tools.command import GRENOBLE
from tools.networks import random_network

TRACES = {"grenoble10": GRENOBLE}
WITH_ROUTING = "combination13"
USUAL = ("paper8", "mesh12", *["grenoble10"] * GRENOBLE.exists(), WITH_ROUTING)
SAMPLES = 2000


def networks(names: tuple[str, ...], random: int, seed: int) -> Iterator[tuple[str, Scenario]]:
    for name in names:
        yield name, load_scenario(name)
    for index in range(random):
        yield f"random {index}", parse_scenario(random_network(seed, index))


def optimal_rates(scenario: Scenario, source: ChannelSource, slots: int, routing: bool = False) -> dict[str, float]:
    gains = np.array(list(islice(source, 0, slots, max(slots // SAMPLES, 1))))
    return optimum(scenario, source.links, gains, routing).rates


def goodputs(
    scenario: Scenario, source: ChannelSource, lengths: dict[str, int], policy: str, settings: Settings
) -> dict[str, float]:
    """By session. Every copy is compared with its original."""
    with tempfile.TemporaryDirectory() as folder:
        files = {session: Path(folder, str(m)) for m, session in enumerate(scenario.sessions)}
        for session, path in files.items():
            path.write_bytes(Random(session.id).randbytes(lengths[session.id]))
        with closing(Transfer(files, Path(folder, "copies"), settings)) as transfer:
            if stopped := transfer.run(decided(Engine(scenario, Options(policy=policy)), source, transfer.sending)):
                raise click.ClickException(stopped)
        for session, path in files.items():
            if any(transfer.paths[session.id, sink].read_bytes() != path.read_bytes() for sink in session.sinks):
                raise click.ClickException(f"a copy of {session.id} differs")
    return {name: min(sink["goodput"] for sink in m["sinks"].values()) for name, m in transfer.report().items()}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, metavar="[NETWORK]...")
@click.option("--symbols", multiple=True, default=[8192], show_default=True, help="Bits in an amount of 1.")
@click.option("--random", default=0, help="Random networks to add.")
@click.option("--slots", default=4000, show_default=True)
@click.option("--loss", default=0.0)
@click.option("--policy", type=click.Choice(POLICIES), default="learned", show_default=True)
@click.option("--seed", default=0)
def main(
    names: tuple[str, ...], symbols: tuple[int, ...], random: int, slots: int, loss: float, policy: str, seed: int
) -> None:
    click.echo(
        f"{'network':<14} {'symbols':>8} {'session':<9} {'bytes':>11} {'goodput':>8} {'optimum':>8} {'ratio':>6}"
    )
    ratios: dict[int, list[float]] = {bits: [] for bits in symbols}
    for name, scenario in networks(names or (() if random else USUAL), random, seed):
        source = SourceRequest(str(TRACES.get(name, "rayleigh")), seed=seed).open(scenario)
        best = optimal_rates(scenario, source, slots)
        routed = optimal_rates(scenario, source, slots, routing=True) if name == WITH_ROUTING else {}
        for bits in symbols:
            lengths = {session: round(rate * slots * bits / 8) for session, rate in best.items()}
            settings = Settings(bits, loss, seed, patience=10 * slots)
            for session, rate in goodputs(scenario, source, lengths, policy, settings).items():
                line = f"{name:<14} {bits:>8} {session:<9} {lengths[session]:>11,} {rate:>8.4f} {best[session]:>8.4f}"
                beside = f"  {rate / routed[session]:.2f} x routing's {routed[session]:.4f}" if routed else ""
                click.echo(f"{line} {rate / best[session]:>6.1%}{beside}")
                ratios[bits].append(rate / best[session])
    for bits, found in ratios.items():
        click.echo(f"{bits} symbols, {len(found)} sessions: least {min(found):.1%}, median {np.median(found):.1%}")


if __name__ == "__main__":
    main()
