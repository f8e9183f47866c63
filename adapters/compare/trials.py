"""The jobs of a comparison, and their results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

from fadecast.adapters.audit.run import Received, Run
from fadecast.adapters.audit.verdict import Verdict, judge
from fadecast.adapters.experiment.recipe import Recipe, optimum_for, portable
from fadecast.adapters.experiment.runner import Span
from fadecast.adapters.experiment.workers import report_share
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.model.feasibility import Decision
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.optimum import Optimum, efficiency
from fadecast.controller.offline.bounds.problem.samples import topology_at
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine

LOOKS = 5
"""Of the audit, in the start-up and again in the averaged slots."""
_DECIDING = 0.7
"""About this share of a trial's time has gone when its last slot is decided. The audit's max-flows take the rest."""


@dataclass(frozen=True)
class Comparison:
    """`optima` and each policy's `verdicts` have an entry for each seed. `scenario` is the last topology."""

    scenario: Scenario
    span: Span
    seeds: list[int]
    optima: list[Optimum]
    verdicts: dict[str, list[Verdict]]

    def efficiencies(self, policy: str) -> list[float | None]:
        pairs = zip(self.optima, self.verdicts[policy], strict=True)
        return [efficiency(self.scenario, best, verdict.utility) for best, verdict in pairs]


class Plan:
    """Each policy's trial and then the optimum, seed by seed, so that a policy that cannot run shows early."""

    def __init__(self, recipes: Sequence[Recipe], policies: Sequence[Options], span: Span) -> None:
        self._recipes, self._policies, self._span = recipes, [options.policy for options in policies], span
        self.jobs: list[Callable[[], Any]] = []
        for recipe in recipes:
            self.jobs += [partial(_trial, recipe, options.policy, portable(options), span) for options in policies]
            self.jobs.append(partial(_bound, recipe, span))

    def comparison(self, results: Mapping[int, Any]) -> Comparison:
        """From each job's result, by its place in `jobs`."""
        ordered, stride = [results[place] for place in range(len(self.jobs))], len(self._policies) + 1
        *verdicts, optima = (ordered[start::stride] for start in range(stride))
        if not any(rate for best in optima for rate in best.rates.values()):
            raise InputError("no session can reach a sink on these gains, so there is nothing to compare")
        last = topology_at(self._recipes[0].scenario, self._span.slots - 1)
        seeds = [recipe.request.seed for recipe in self._recipes]
        return Comparison(last, self._span, seeds, optima, dict(zip(self._policies, verdicts, strict=True)))


def _trial(recipe: Recipe, name: str, options: Options, span: Span) -> Verdict:
    experiment = recipe.open()
    run, gains = Run(recipe.scenario, experiment.source.links, span.first), iter(experiment.source)

    def audit(decisions: Decisions) -> None:
        for t in range(decisions.slots):
            # A recording has the radios' estimates and no true gains, so only its reports say what arrived.
            received = decisions.arrived(t) if experiment.messages else None
            run.add(
                run.count,
                next(gains),
                cast(Decision, decisions.merged(t)),
                None if received is None else Received(received),
            )
            report_share(_DECIDING * run.count / span.slots)

    try:
        for decisions in experiment.decisions(Engine(recipe.scenario, options)):
            audit(decisions)
    except InputError as error:
        raise InputError(f"{name}, seed {recipe.request.seed}: {error}") from None
    return judge(run, LOOKS, LOOKS, experiment.offers(span.slots))


def _bound(recipe: Recipe, span: Span) -> Optimum:
    return replace(optimum_for(recipe, span), flows=[], broadcasts=[])
