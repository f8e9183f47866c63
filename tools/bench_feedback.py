"""The closed loop: how much of the optimum for the true gains arrives, when the controller sees them late and noisy.

    python -m tools.bench_feedback paper8
    python -m tools.bench_feedback bound
    python -m tools.bench_feedback random

`random` sets it beside the best fixed margin in hindsight: the plain policy, told gains that are lower by that margin.
"""

import math
from collections.abc import Iterator
from itertools import islice

import click
import numpy as np

from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.optimum import optimum
from fadecast.controller.offline.bounds.problem.samples import unboxed
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tools.judging import Verdict, audited
from tools.networks import random_network
from tools.outage_bound import outage_bound

ROWS = [
    ("learned", 10, 2, 1),
    ("learned", 30, 4, 2),
    ("learned", None, 0, 2),
    ("learned", None, 0, 0),
    ("algorithm1", 10, 2, 1),
]
FIRST, SLOTS = 5_000, 20_000
MARGINS_DB = (1, 2, 3, 4.5, 6)


def channel(scenario: Scenario, doppler: float | None, seed: int, slots: int) -> tuple[tuple[Pair, ...], Floats]:
    source = SourceRequest("rayleigh", seed=seed, doppler=doppler).open(scenario)
    return tuple(source.links), np.array(list(islice(source, slots)))


def with_feedback(scenario: Scenario) -> Scenario:
    return scenario.model_copy(update={"radio": scenario.radio.model_copy(update={"feedback": True})})


def closed_loop(
    scenario: Scenario, policy: str, links: tuple[Pair, ...], gains: Floats, age: int, error_db: float
) -> Verdict:
    radios = ClosedLoop(Engine(with_feedback(scenario), Options(policy=policy)), ThresholdMedium(links), age, error_db)
    return audited(with_feedback(scenario), links, gains, radios.run(gains), len(gains) // 4, looks=4)


def fixed_margin(
    scenario: Scenario, links: tuple[Pair, ...], gains: Floats, age: int, error_db: float, margin_db: float
) -> Verdict:
    engine = Engine(scenario, Options(policy="learned"))
    seen = ClosedLoop(engine, ThresholdMedium(links), age, error_db).measure(gains) * 10 ** (-margin_db / 10)
    run = (_by_tone(decisions, links, seen) for decisions in engine.run(links, seen))
    return audited(with_feedback(scenario), links, gains, run, len(gains) // 4)


def _by_tone(decisions: Decisions, links: tuple[Pair, ...], seen: Floats) -> Decisions:
    """With the rate that each tone was sent at, which the plain policy does not list."""
    network, choices = decisions.network, decisions.choices
    snr = seen[:, network.rows_in(links)] / (network.noise[network.graph.head, None] * network.scenario.radio.snr_gap)
    by_receiver = snr[np.arange(len(seen))[:, None, None], choices.arcs]
    weakest = np.where(choices.arcs[..., None] >= 0, by_receiver, np.inf).min(axis=2)
    rates = np.log2(1 + choices.power * np.where(choices.power > 0, weakest, 0))
    return decisions._replace(choices=choices._replace(rates=rates))


def paper8_rows(seed: int, count: int) -> Iterator[str]:
    paper8 = load_scenario("paper8")
    yield "| Policy | Doppler, age, error | Efficiency | Delay | Faults |\n|---|---|---|---|---|"
    for policy, doppler, age, error_db in ROWS:
        results = []
        for links, gains in (channel(paper8, doppler, seed + n, SLOTS) for n in range(count)):
            best = optimum(unboxed(paper8), links, gains[FIRST::3], gap=0.004).upper
            verdict = closed_loop(paper8, policy, links, gains, age, error_db)
            results.append((verdict.efficiency(best), verdict.delay, verdict.faults))
        (efficiency, delay, _), faults = np.median(results, axis=0), sum(result[2] for result in results)
        fading = f"{doppler} Hz" if doppler else "independent slots"
        yield f"| `{policy}` | {fading}, {age} slots, {error_db} dB | {efficiency:.1%} | {delay:,.0f} | {faults} |"


def random_rows(seed: int, count: int) -> Iterator[str]:
    ratios = []
    for index in range(count):
        scenario, (doppler, age, error_db) = parse_scenario(random_network(seed, index)), ROWS[index % 3][1:]
        links, gains = channel(scenario, doppler, seed, 4_000)
        fixed = max(fixed_margin(scenario, links, gains, age, error_db, margin).utility for margin in MARGINS_DB)
        verdict = closed_loop(scenario, "learned", links, gains, age, error_db)
        ratios.append(verdict.efficiency(fixed))
        yield f"network {index}: {ratios[-1]:.1%} of the best fixed margin, with {verdict.faults} faults"
    yield f"median {np.median(ratios):.1%}, worst {min(ratios):.1%}"


def bound_rows(seed: int, count: int) -> Iterator[str]:
    paper8 = load_scenario("paper8")
    links, gains = channel(paper8, None, seed, count)
    best = optimum(unboxed(paper8), links, gains, gap=0.004).lower
    share = math.exp((outage_bound(paper8, links, gains, error_db=2) - best) / len(paper8.sessions))
    yield f"With an error of 2 dB on independent slots, no policy gets more than {share:.1%}."


@click.command()
@click.argument("table", type=click.Choice(["paper8", "bound", "random"]))
@click.option("--seed", default=3000, show_default=True, help="The controller was developed on lower seeds.")
@click.option("--count", type=int, help="Seeds of paper8 (3), samples for the bound (2,000), or random networks (20).")
def main(table: str, seed: int, count: int | None) -> None:
    rows, usual = {"paper8": (paper8_rows, 3), "bound": (bound_rows, 2_000), "random": (random_rows, 20)}[table]
    for line in rows(seed, count or usual):
        click.echo(line)


if __name__ == "__main__":
    main()
