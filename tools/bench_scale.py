"""How a slot's time grows with nodes and links. Times are the processor's, with no sockets.

python -m tools.bench_scale nodes    # 1,000 nodes beside 100, with the daemon's memory and start-up
python -m tools.bench_scale dense    # up to 256 links a node
"""

import re
import tempfile
import time
from pathlib import Path

import click
import numpy as np

from fadecast.controller.network.reading import load_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.policies.options import SELF_TUNING
from tools.command import fadecast
from tools.daemons import serving
from tools.meshes import as_toml, mesh
from tools.rooms import room
from tools.solver import Run

TURN = 50
"""Slots before the other network takes over, so that both meet the same noise."""


def daemon_cost(scenario: Scenario, policy: str) -> tuple[float, float]:
    """Seconds until the daemon is ready, with its code in the cache, and its peak megabytes after 200 slots."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "mesh.toml").write_text(as_toml(scenario))
        start = time.monotonic()
        with serving(path, "--policy", policy) as daemon:
            seconds, subscriber = time.monotonic() - start, daemon.subscribe("rate", "power", "coding")
            fadecast("feed", "rayleigh", "--scenario", path, "--slots", 200, "--to", daemon.channels)  # type: ignore[no-untyped-call]
            subscriber.slots(200)
            status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return seconds, int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024


@click.group(help=__doc__.splitlines()[0])
def main() -> None:
    pass


@main.command()
@click.option("--settle", type=click.IntRange(0), default=3_000, show_default=True, help="Slots before timing starts.")
def nodes(settle: int) -> None:
    """Median microseconds a slot, at degree 6 with four sessions."""
    small, large = mesh(100), mesh(1_000)
    click.echo(f"{'policy':<12}{'100':>8}{'1,000':>8}{'ratio':>8}{'ready, s':>10}{'peak, MB':>10}")
    for policy in SELF_TUNING:
        runs = [Run(scenario, policy).settle(settle) for scenario in (small, large)]
        few, many = np.median([[run.microseconds(TURN) for run in runs] for _ in range(10)], axis=(0, 2))
        seconds, megabytes = daemon_cost(large, policy)
        click.echo(f"{policy:<12}{few:>8,.0f}{many:>8,.0f}{many / few:>8.1f}{seconds:>10.1f}{megabytes:>10,.0f}")


@main.command()
def dense() -> None:
    """Median milliseconds a slot, and the daemon's start-up and peak memory, as the links at a node grow."""
    networks = {
        "mesh100": load_scenario("mesh100"),
        "100 nodes of 30 links": room(100, degree=30),
        "257 nodes in a room": room(257),
    }
    click.echo(f"{'network':<24}{'policy':<12}{'slot, ms':>10}{'ready, s':>10}{'peak, MB':>10}")
    for name, scenario in networks.items():
        for policy in SELF_TUNING:
            slots = 200 if len(scenario.links) > 10_000 else 1_000
            slot = np.median(Run(scenario, policy).settle(slots).microseconds(slots // 5)) / 1e3
            seconds, megabytes = daemon_cost(scenario, policy)
            click.echo(f"{name:<24}{policy:<12}{slot:>10.2f}{seconds:>10.1f}{megabytes:>10,.0f}")


if __name__ == "__main__":
    main()
