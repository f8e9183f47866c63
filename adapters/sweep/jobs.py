"""One row of a sweep: what decides it, and how a worker makes it."""

import functools
import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from importlib.metadata import version
from itertools import product

from fadecast.adapters.experiment.recipe import Recipe, digest, optimum_for, policy_file, portable
from fadecast.adapters.experiment.runner import Span
from fadecast.adapters.sweep.table import VERSION, Row, as_row
from fadecast.controller.offline.bounds.optimum import efficiency
from fadecast.controller.offline.bounds.problem.samples import topology_at
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine


@dataclass(frozen=True)
class Job:
    scenario_name: str
    source_name: str
    recipe: Recipe
    options: Options
    first: int
    with_optimum: bool

    @functools.cached_property
    def labels(self) -> Row:
        """The columns that are known before it runs.

        The key covers everything that the others depend on. That includes Fadecast's version, since another version
        may decide differently.
        """
        recipe, options, file = self.recipe, self.options, policy_file(self.options)
        flags = [asdict(part) for part in (replace(recipe.request, name=self.source_name), options, recipe.conditions)]
        inputs = self.scenario_name, recipe.scenario.as_map(), recipe.digest, file and digest([file])
        facts = version("fadecast"), inputs, flags, self.first, self.with_optimum
        key = hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:20]
        return as_row(
            scenario=self.scenario_name,
            source=self.source_name,
            policy=options.policy,
            step=options.step,
            window=options.window,
            seed=recipe.request.seed,
            key=f"{VERSION}-{key}",
        )

    def task(self) -> functools.partial[Row]:
        """What a worker calls for the other columns."""
        return functools.partial(_figures, self.recipe, portable(self.options), self.first, self.with_optimum)


def _figures(recipe: Recipe, options: Options, first: int, with_optimum: bool) -> Row:
    summary = recipe.open().run(Engine(recipe.scenario, options), first)
    span = Span.of(recipe.scenario, summary.slots, first)
    best = optimum_for(recipe, span, bool(options.step)) if with_optimum else None
    return as_row(
        slots=summary.slots,
        average_from=summary.first,
        utility=summary.utility,
        upper_bound=best and best.upper,
        efficiency=best and efficiency(topology_at(recipe.scenario, span.slots - 1), best, summary.utility),
        total_rate=sum(summary.delivered.values()),
        least_rate=min(summary.delivered.values(), default=None),
        total_power=sum(summary.power.values()),
        nodes_over_budget=len(summary.over_budget),
        backlog=summary.backlog,
        delay_slots=summary.mean_delay_slots,
        rates=json.dumps(summary.delivered),
    )


def option_grid(
    policies: Sequence[str], steps: Sequence[float | None], windows: Sequence[int | None], scheduler: str
) -> list[Options]:
    """Steps and windows multiply Algorithm 1's rows alone, unless there are no such rows to take them."""
    return [
        Options(policy=policy, step=step, window=window, scheduler=scheduler)
        for policy in policies
        for step, window in (
            product(steps, windows) if policy == "algorithm1" or "algorithm1" not in policies else [(None, None)]
        )
    ]
