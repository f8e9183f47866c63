"""Whether `algorithm1` and `learned` are sound on random mixes of features. docs/policies.md says what that means.

python -m tools.soundness --seed 8000 --count 89
"""

import logging
import math
import multiprocessing
from collections.abc import Iterator, Sequence
from dataclasses import replace

import click
import numpy as np

from fadecast.adapters.audit.run import Run
from fadecast.adapters.audit.verdict import Verdict, judge
from fadecast.adapters.experiment.runner import Experiment
from fadecast.adapters.experiment.tally import Summary
from fadecast.controller.network.reading import parse_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tools.mixes import FIRST, Mix, draw

MAIN, BASELINES = ("algorithm1", "learned"), ("backpressure", "routing")
LEAST_SHARE, MOST_DELAY, MOST_DELAY_RATIO = 0.85, 2_000, 4
_FEW_LOOKS = 4
_WEAKER = 10**-1.5
_AGREEMENT, _CLEAR_MISS = 0.05, 1.3
"""How far the two judges' rates may differ, and the share of a limit that both must see as missed."""


def experiment_of(mix: Mix) -> Experiment:
    scenario = parse_scenario(mix.scenario)
    source = mix.source.open(scenario)
    factor = np.array([[_WEAKER if link in mix.weak else 1.0] for link in source.links])
    if mix.conditions.heard:  # The radios have no first guess either.
        scenario = scenario.model_copy(
            update={"links": tuple(link.model_copy(update={"mean_gain": None}) for link in scenario.links)}
        )
    samples = [(time, gains * factor) for time, gains in source.samples()]
    return Experiment(scenario, replace(source, play=lambda: iter(samples)), mix.conditions, mix.source.seed)


def audited_run(experiment: Experiment, policy: str) -> tuple[Summary, Verdict]:
    run, gains = Run(experiment.scenario, experiment.source.links, FIRST), iter(experiment.source)

    def watch(decisions):
        for t in range(decisions.slots):
            run.add(run.count, next(gains), decisions.merged(t))

    summary = experiment.run(Engine(experiment.scenario, Options(policy=policy)), FIRST, watch)
    return summary, judge(run, looks=2 if experiment.most_looks else 8)


def complaints(seed: int) -> dict[str, list[str]]:
    """By main policy, each way in which it is unsound on this mix.

    A first pass looks at the backlog only a few times, which halves the time. What it finds is checked with all looks.
    """
    logging.disable(logging.WARNING)
    try:
        experiment = experiment_of(draw(seed))
        found = _judged(replace(experiment, most_looks=_FEW_LOOKS), MAIN)
        suspects = [name for name in MAIN if found[name]]
        return found | _judged(experiment, suspects) if suspects else found
    finally:
        logging.disable(logging.NOTSET)


def _judged(experiment: Experiment, policies: Sequence[str]) -> dict[str, list[str]]:
    baselines = [experiment.run(Engine(experiment.scenario, Options(policy=name)), FIRST) for name in BASELINES]
    return {name: list(_complaints(experiment, *audited_run(experiment, name), baselines)) for name in policies}


def _complaints(experiment: Experiment, summary: Summary, verdict: Verdict, baselines: list[Summary]) -> Iterator[str]:
    sessions = experiment.scenario.sessions
    if verdict.faults:
        yield f"has {verdict.faults} faults, the first in {verdict.first_faults[0]}"
    if verdict.over_budget:
        yield f"is over the budget at {verdict.over_budget}"
    # A baseline gains nothing by breaking a limit that the policy keeps.
    fair = [b for b in baselines if not b.over_budget and set(b.unmet_rate_min) <= set(summary.unmet_rate_min)]
    weight = sum(s.weight for s in sessions if len(summary.left_out.get(s.id, ())) < len(s.sinks)) or 1.0
    share = math.exp(min((summary.utility - max((b.utility for b in fair), default=-math.inf)) / weight, 1.0))
    if share < LEAST_SHARE:
        yield f"gets {share:.0%} of the better baseline"
    delay, theirs = _delay(summary), max(map(_delay, baselines))
    if all(s.offered for s in sessions) and not any(summary.waiting.values()):
        theirs = 0  # The baselines carry light traffic in the same way, so they would excuse any fault.
    if delay > max(MOST_DELAY, MOST_DELAY_RATIO * theirs):
        yield f"has a delay of {delay:,.0f}, and the baselines {theirs:,.0f}"
    if verdict.left_out != summary.left_out:
        yield f"leaves out {summary.left_out}, and the audit {verdict.left_out}"
    largest = max(verdict.delivered.values())
    for session in sessions:
        name, rate = session.id, verdict.delivered[session.id]
        if abs(summary.delivered[name] - rate) > _AGREEMENT * max(rate, largest / 10):
            yield f"says that {name} gets {summary.delivered[name]:.3g}, and the audit {rate:.3g}"
        wanted = min(session.rate_min, summary.offered.get(name, math.inf))
        if _CLEAR_MISS * rate < wanted == session.rate_min and name not in summary.unmet_rate_min:
            yield f"does not name {name}'s rate_min"
        if name in summary.unmet_rate_min and any(b.delivered[name] > session.rate_min for b in fair):
            yield f"misses {name}'s rate_min, which a baseline meets"
        late = session.delay_max and (verdict.mean_delays[name] or 0) > 2 * session.delay_max
        if late and not session.offered and name not in summary.unmet_delay_max:
            yield f"does not name {name}'s delay_max"


def _delay(summary: Summary) -> float:
    """It is infinite if there is a backlog and nothing arrives."""
    return summary.mean_delay_slots or (math.inf if summary.backlog else 0.0)


@click.command()
@click.option("--seed", default=8000, show_default=True, help="Of the first mix. Lower ones were used in development.")
@click.option("--count", default=300, show_default=True)
@click.option("--jobs", type=int, help="Processes [default: one a core].")
def main(seed: int, count: int, jobs: int | None) -> None:
    seeds, unsound = range(seed, seed + count), dict.fromkeys(MAIN, 0)
    with multiprocessing.Pool(jobs) as pool:
        for number, found in zip(seeds, pool.imap(complaints, seeds), strict=True):
            if any(found.values()):
                click.echo(f"{number}: {', '.join(draw(number).features)}")
            for name, reasons in found.items():
                unsound[name] += bool(reasons)
                if reasons:
                    click.echo(f"    {name} {'; '.join(reasons)}")
    click.echo(", ".join(f"{name} is sound on {count - bad} of {count}" for name, bad in unsound.items()))


if __name__ == "__main__":
    main()
