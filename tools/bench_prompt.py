"""Packet delay and power of light traffic on wifi8, with feedback, 10 Hz fading, and gains 2 slots old and 1 dB off.

python -m tools.bench_prompt
"""

import click
import numpy as np

from fadecast.adapters.experiment.conditions import Conditions
from fadecast.adapters.experiment.runner import Experiment
from fadecast.adapters.experiment.tally import Summary
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine

ROWS = [(0.2, 10), (1, 10), (1, 15), (5, 20), (1, 300), (1, None)]
"""Mbit/s in each session, and `delay_max`."""
FIRST = 2_000


def walking(
    mbit: float, limit: float | None, slots: int, seed: int = 0, policy: str = "algorithm1", heard: bool = False
) -> Summary:
    table = load_scenario("wifi8").as_map()
    sessions = [session | {"offered": True, "delay_max": limit} for session in table["sessions"]]
    scenario = parse_scenario(table | {"sessions": sessions, "radio": table["radio"] | {"feedback": True}})
    source = SourceRequest("rayleigh", slots=slots, seed=seed, doppler=10).open(scenario)
    conditions = Conditions(age=2, error_db=1, offers=(f"{mbit} Mbit/s",), packets=("1200 B",), heard=heard)
    experiment = Experiment(scenario, source, conditions, seed)
    return experiment.run(Engine(experiment.scenario, Options(policy=policy)), FIRST)


def figures(summary: Summary) -> tuple[float, float, float]:
    """The slower session's mean and 95th percentile delay in slots, and the power of all nodes in mW."""
    delays = [found for found in summary.packet_delays.values() if found]
    return max(found.mean for found in delays), max(found.p95 for found in delays), 1e3 * sum(summary.power.values())


@click.command()
@click.option("--seed", default=3000, show_default=True, help="The controller was developed on lower seeds.")
@click.option("--count", default=5, show_default=True, help="Seeds, of which the worst is shown.")
@click.option("--slots", default=12_000, show_default=True)
@click.option("--heard", is_flag=True, help="Measure only the frames that are decoded.")
def main(seed: int, count: int, slots: int, heard: bool) -> None:
    click.echo(
        "| Offered, Mbit/s | `delay_max`, ms | Mean delay, ms | 95% within, ms | Power, mW |\n" + "|---" * 5 + "|"
    )
    for mbit, limit in ROWS:
        mean, p95, power = np.max(
            [figures(walking(mbit, limit, slots, seed + n, heard=heard)) for n in range(count)], axis=0
        )
        click.echo(f"| {mbit} | {limit or 'none'} | {mean:.0f} | {p95:.0f} | {power:.1f} |")


if __name__ == "__main__":
    main()
