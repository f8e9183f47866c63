"""The SINR model beside the secondary one, on the same networks and gains.

python -m tools.bench_sinr speed       # microseconds a slot
python -m tools.bench_sinr delivery    # utility delivered, beside the most that the secondary model could give
"""

from itertools import islice
from typing import Any

import click
import numpy as np

from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import parse_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.optimum import optimum
from fadecast.controller.policies.options import SELF_TUNING
from tools.networks import random_network
from tools.solver import Run, efficiency, supplied

FIRST, SLOTS = 1_000, 5_000


def with_radio(scenario: Scenario, **keys: Any) -> Scenario:
    whole = scenario.as_map()
    return parse_scenario(whole | {"radio": whole["radio"] | keys})


@click.group(help=__doc__.splitlines()[0])
def main() -> None:
    pass


@main.command()
def speed() -> None:
    """Microseconds a slot under SINR (median / 99th percentile), and that median over the secondary model's."""
    scenarios = supplied("paper8", "mesh12", "mesh100")
    scenarios["paper8, +30 dB"] = with_radio(scenarios["paper8"], noise=4e-6)
    click.echo(f"{'network':<20}" + "".join(f"{policy:>26}" for policy in SELF_TUNING))
    for name, scenario in scenarios.items():
        cells = []
        for policy in SELF_TUNING:
            runs = [Run(model, policy).settle(FIRST) for model in (with_radio(scenario, interference="sinr"), scenario)]
            (median, tail), (peer, _) = (np.percentile(run.microseconds(1_000), [50, 99]) for run in runs)
            cells.append(f"{median:,.0f} / {tail:,.0f}  {median / peer:.1f}x")
        click.echo(f"{name:<20}" + "".join(f"{cell:>26}" for cell in cells))


@main.command()
@click.option("--random", type=click.IntRange(0), default=4, show_default=True, help="How many random networks to add.")
def delivery(random: int) -> None:
    """Utility over slots 1,000 to 5,000, and its efficiency beside the upper bound on the secondary optimum."""
    scenarios = supplied("paper8", "mesh12")
    for index in range(random):
        scenarios[f"random {index}"] = with_radio(parse_scenario(random_network(0, index)), interference="secondary")
    click.echo(f"{'network':<12}{'secondary':>10}" + "".join(f"{policy:>20}" for policy in SELF_TUNING))
    for name, scenario in scenarios.items():
        source, sinr = SourceRequest("rayleigh").open(scenario), with_radio(scenario, interference="sinr")
        bound = optimum(scenario, source.links, np.array(list(islice(source, FIRST, SLOTS)))).upper
        utilities = (Run(sinr, policy).utility(SLOTS, FIRST) for policy in SELF_TUNING)
        cells = (f"{utility:.3f}  {efficiency(scenario, utility, bound):.1%}" for utility in utilities)
        click.echo(f"{name:<12}{bound:>10.3f}" + "".join(f"{cell:>20}" for cell in cells))


if __name__ == "__main__":
    main()
