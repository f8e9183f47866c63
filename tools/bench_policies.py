"""How near the optimum each policy gets from a cold start, beside the two baselines.

    python -m tools.bench_policies headline|named|random|slow|modes|rooms

Efficiency is measured against the upper bound on the optimum for the very slots that are judged, thinned to at most
5,000. `fadecast audit` judges every run. `slow` is paper8 with fading at 1, 10 and 100 Hz, in slots of 1 ms.
"""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import islice, product
from typing import NamedTuple

import click
import numpy as np

from fadecast.adapters.cli.common import progress
from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario, parse_change, parse_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.optimum import optimum
from fadecast.controller.offline.bounds.problem.samples import topology_at, unboxed
from fadecast.controller.policies.options import POLICIES, SELF_TUNING, Options
from fadecast.controller.runtime.engine import Engine
from tools.command import GRENOBLE
from tools.judging import audited
from tools.networks import random_network
from tools.rooms import room

EARLY, LATE, SLOW = (1_000, 5_000), (10_000, 20_000), (20_000, 40_000)
BASELINES = tuple(policy for policy in POLICIES if policy not in SELF_TUNING)
DOPPLER_HZ = (1, 10, 100)
MOST_SAMPLES, GAP = 5_000, 0.004
Window = tuple[int, int]


class Case(NamedTuple):
    """One network and source, and which policies to judge over which slots."""

    name: str
    scenario: Scenario
    source: SourceRequest
    trials: dict[Window, Sequence[str]]
    radios: tuple[int, float] | None = None
    """The gains' age, and their error in dB."""


class Result(NamedTuple):
    name: str
    policy: str
    window: Window
    efficiency: float
    delay: float
    faults: int


def judge(case: Case) -> list[Result]:
    source, results = case.source.open(case.scenario), []
    links, stream = tuple(source.links), np.array(list(islice(source, max(end for _, end in case.trials))))
    for (first, end), policies in case.trials.items():
        gains, last = stream[:end], topology_at(case.scenario, end)
        samples = gains[first :: -((first - len(gains)) // MOST_SAMPLES)]
        best = optimum(unboxed(last), links, samples, gap=GAP)
        for policy in policies:
            engine = Engine(case.scenario, Options(policy=policy))
            run = (
                ClosedLoop(engine, ThresholdMedium(links), *case.radios).run(gains)
                if case.radios
                else engine.run(links, gains)
            )
            verdict = audited(case.scenario, links, gains, run, first)
            efficiency = verdict.efficiency(best.upper)
            results.append(Result(case.name, policy, (first, len(gains)), efficiency, verdict.delay, verdict.faults))
    return results


def random_cases(seed: int, count: int) -> Iterator[Case]:
    trials = {LATE: ("algorithm1", *BASELINES), EARLY: ("learned", *BASELINES)}
    for index in range(count):
        yield Case("random", parse_scenario(random_network(seed, index)), SourceRequest("rayleigh", seed=seed), trials)


def named_cases(seed: int, count: int) -> Iterator[Case]:
    paper8 = load_scenario("paper8")
    loss = parse_change({"at_slot": 5_000, "remove": {"links": [["2", "4"]]}})
    for source in (SourceRequest("rayleigh", seed=seed + n) for n in range(count)):
        yield Case("paper8", paper8, source, dict.fromkeys([(0, 1_000), EARLY], POLICIES))
        yield Case(
            "paper8, 2-4 lost", paper8.model_copy(update={"events": (loss,)}), source, {(5_000, 6_000): SELF_TUNING}
        )
    if GRENOBLE.exists():
        yield Case("grenoble10", load_scenario("grenoble10"), SourceRequest(str(GRENOBLE)), {LATE: POLICIES})


def slow_cases(seed: int, count: int) -> Iterator[Case]:
    for hz, n in product(DOPPLER_HZ, range(count)):
        source = SourceRequest("rayleigh", seed=seed + n, doppler=hz)
        yield Case(f"paper8, {hz} Hz", load_scenario("paper8"), source, {SLOW: POLICIES})


def with_radio(name: str, **settings: object) -> Scenario:
    table = load_scenario(name).as_map()
    return parse_scenario(table | {"radio": table["radio"] | settings})


def headline_cases(seed: int, count: int) -> Iterator[Case]:
    for n in range(count):
        yield Case("ideal", load_scenario("paper8"), SourceRequest("rayleigh", seed=seed + n), {LATE: POLICIES})
        walking = SourceRequest("rayleigh", seed=seed + n, doppler=10)
        yield Case("realistic", with_radio("wifi8", feedback=True), walking, {LATE: POLICIES}, (2, 1.0))


def mode_cases(seed: int, count: int) -> Iterator[Case]:
    trials = {(2_000, 10_000): ("learned",), LATE: ("algorithm1",)}
    for source in (SourceRequest("rayleigh", seed=seed + n) for n in range(count)):
        yield Case("wifi8", load_scenario("wifi8"), source, trials)
        yield Case("paper8, LTE", with_radio("paper8", modes="lte"), source, trials)
    if GRENOBLE.exists():
        yield Case("motes10", load_scenario("motes10"), SourceRequest(str(GRENOBLE)), {LATE: SELF_TUNING})


def room_cases(seed: int, count: int) -> Iterator[Case]:
    trials, source = (
        {(3_000, 6_000): ("learned",), (10_000, 15_000): ("algorithm1",)},
        SourceRequest("rayleigh", seed=seed),
    )
    yield Case("room30", load_scenario("room30"), source, trials)
    for n in range(count):
        yield Case("other rooms", room(20 + 5 * n, seed + n), source, trials)


CASES = {
    "headline": (headline_cases, 3),
    "named": (named_cases, 3),
    "random": (random_cases, 12),
    "slow": (slow_cases, 2),
    "modes": (mode_cases, 2),
    "rooms": (room_cases, 2),
}


def table(results: Iterable[Result]) -> Iterator[str]:
    """Each cell has the median efficiency, the worst where there are several runs, and the median delay."""
    rows: dict[tuple[str, Window], dict[str, list[Result]]] = {}
    for result in results:
        rows.setdefault((result.name, result.window), {}).setdefault(result.policy, []).append(result)
    yield "| Network | Slots | " + " | ".join(f"`{policy}`" for policy in POLICIES) + " |"
    yield "|---|---|" + "---|" * len(POLICIES)
    for (name, (first, end)), groups in rows.items():
        yield (
            f"| {name} | {first:,}-{end:,} | " + " | ".join(_cell(groups.get(policy, [])) for policy in POLICIES) + " |"
        )


def _cell(group: list[Result]) -> str:
    if not group:
        return ""
    efficiency, delay, faults = np.array([result[3:] for result in group]).T
    worst = f" ({efficiency.min():.1%})" if len(group) > 1 else ""
    return f"{np.median(efficiency):.1%}{worst}, {np.median(delay):,.0f}" + (
        f", faults in {np.count_nonzero(faults)}" if faults.any() else ""
    )


@click.command()
@click.argument("networks", type=click.Choice(list(CASES)))
@click.option("--seed", default=3000, show_default=True, help="The policies were developed on lower seeds.")
@click.option("--count", type=int, help="How many seeds or random networks.")
@click.option("--jobs", default=2, show_default=True)
def main(networks: str, seed: int, count: int | None, jobs: int) -> None:
    """Print the median and the worst for each policy."""
    make, usual = CASES[networks]
    cases = list(make(seed, count or usual))
    results = []
    with ProcessPoolExecutor(jobs) as pool, progress(len(cases), "judging", "network") as bar:
        for found in pool.map(judge, cases):
            results += found
            bar.update()
    click.echo("\n".join(table(results)))


if __name__ == "__main__":
    main()
