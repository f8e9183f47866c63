"""Efficiency from a cold start with no gain known, when radios measure only the frames that they decode.

    python -m tools.bench_heard

Gains are 2 slots old and 1 dB off. The baseline is the same policy when it is told every gain in every slot.
"""

import functools
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import click
import numpy as np

from fadecast.adapters.experiment.closed_loop import ClosedLoop, HeardLoop
from fadecast.adapters.experiment.conditions import Conditions
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.optimum import optimum
from fadecast.controller.offline.bounds.problem.samples import unboxed
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tools.command import GRENOBLE
from tools.judging import audited

AGE, ERROR_DB = 2, 1.0
MOTES10_OPTIMUM = -6.928
"""The upper bound for every eighth slot of the Grenoble trace from 10,000 on."""


class Case(NamedTuple):
    network: str
    source: SourceRequest
    policy: str
    first: int
    slots: int | None
    seed: int


def cold(name: str) -> Scenario:
    """With feedback, and with no mean gain as a first guess."""
    table = load_scenario(name).as_map()
    links = [{"between": link["between"]} for link in table["links"]]
    return parse_scenario(table | {"radio": table["radio"] | {"feedback": True}, "links": links, "path_loss": None})


def cases(seed: int) -> Iterator[Case]:
    walking = SourceRequest("rayleigh", seed=seed, doppler=10)
    yield Case("wifi8", walking, "learned", 4_000, 12_000, seed)
    yield Case("wifi8", walking, "algorithm1", 10_000, 20_000, seed)
    if GRENOBLE.exists():
        for policy in ("learned", "algorithm1"):
            yield Case("motes10", SourceRequest(str(GRENOBLE)), policy, 10_000, None, seed)


@functools.lru_cache(maxsize=4)
def channel(
    network: str, request: SourceRequest, first: int, slots: int | None
) -> tuple[tuple[Pair, ...], Floats, float]:
    """The links, their true gains, and the optimum from slot `first` on."""
    scenario = load_scenario(network)
    source = request.open(scenario)
    links, gains = tuple(source.links), np.array(list(islice(source, slots)))
    best = MOTES10_OPTIMUM if source.files else optimum(unboxed(scenario), links, gains[first::4], gap=0.004).upper
    return links, gains, best


def efficiency(case: Case, kind: type[HeardLoop] | type[ClosedLoop]) -> float:
    """By the audit. It is 0 if there is a fault."""
    links, gains, best = channel(case.network, case.source, case.first, case.slots)
    scenario = Conditions(heard=kind is HeardLoop).applied_to(cold(case.network))
    loop = kind(Engine(scenario, Options(policy=case.policy)), ThresholdMedium(links), AGE, ERROR_DB, case.seed)
    verdict = audited(scenario, links, gains, loop.run(gains), case.first)
    return verdict.efficiency(best) * (not verdict.faults)


@click.command()
@click.option("--seed", default=3000, show_default=True, help="The controller was developed on lower seeds.")
@click.option("--count", default=3, show_default=True, help="Seeds, of which the mean and the worst are shown.")
def main(seed: int, count: int) -> None:
    click.echo("| Network | Policy | Heard, mean | Heard, worst | Told every gain |\n" + "|---" * 5 + "|")
    for seeds in zip(*(cases(seed + n) for n in range(count)), strict=True):
        heard, told = np.array([[efficiency(case, kind) for kind in (HeardLoop, ClosedLoop)] for case in seeds]).T
        name = f"{seeds[0].network} | `{seeds[0].policy}`"
        click.echo(f"| {name} | {heard.mean():.1%} | {heard.min():.1%} | {told.mean():.1%} |")


if __name__ == "__main__":
    main()
