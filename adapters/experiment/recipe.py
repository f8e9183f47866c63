"""An experiment in a form that can be sent to another process or machine, which opens the source again."""

import functools
import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from fadecast.adapters.experiment.conditions import Conditions
from fadecast.adapters.experiment.runner import Experiment, Span
from fadecast.adapters.experiment.workers import report_share
from fadecast.channel_sources.request import SourceRequest
from fadecast.channel_sources.source import Source
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.approximate import USUAL_STEPS
from fadecast.controller.offline.bounds.optimum import Optimum, optimum
from fadecast.controller.offline.bounds.problem.samples import unboxed
from fadecast.controller.policies.options import POLICIES, Options


@dataclass(frozen=True)
class Recipe:
    """`digest` is of the source's files, which every worker must find unchanged."""

    scenario: Scenario
    request: SourceRequest
    default_slots: int
    digest: str
    conditions: Conditions

    def open(self) -> Experiment:
        return Experiment(self.scenario, self.checked(_opened(self)), self.conditions, self.request.seed)

    def checked(self, source: Source) -> Source:
        if digest(source.files) != self.digest:
            raise InputError(f"{self.request.name} is not what it was when the sweep began, or not on every worker")
        return source


@functools.lru_cache(maxsize=1)
def _opened(recipe: Recipe) -> Source:
    """A worker's jobs often share a recipe, and a long trace takes seconds to read."""
    return recipe.checked(recipe.request.open(recipe.scenario, recipe.default_slots))


def recipes(experiment: Experiment, request: SourceRequest, default_slots: int, seeds: Sequence[int]) -> list[Recipe]:
    """One for each seed, of an experiment whose source `request` opened."""
    experiment.check()
    files = experiment.source.files
    if Path(request.name) in files:  # A worker may run in another folder.
        request = replace(request, name=str(Path(request.name).absolute()))
    first = Recipe(experiment.scenario, request, default_slots, digest(files), experiment.conditions)
    return [replace(first, request=replace(request, seed=seed)) for seed in seeds]


def policy_file(options: Options) -> Path | None:
    """The full path of a user's policy, if it is a file."""
    path = Path(options.policy)
    return path.absolute() if options.policy not in POLICIES and path.is_file() else None


def portable(options: Options) -> Options:
    """With a policy file that a worker finds from any folder."""
    return replace(options, policy=str(policy_file(options) or options.policy))


@functools.lru_cache(maxsize=4)
def optimum_for(recipe: Recipe, span: Span, boxed: bool = False) -> Optimum:
    samples = recipe.open().samples(span)
    scenario, steps = samples.scenario if boxed else unboxed(samples.scenario), count(1)

    def watch(lower: float, upper: float) -> None:
        """The solver cannot say how many steps are left, so the share follows their usual number and stops short."""
        report_share(min(next(steps) / USUAL_STEPS, 0.95))

    return optimum(scenario, samples.links, samples.gains, watch=watch)


def digest(files: Iterable[Path]) -> str:
    hashed = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            hashed.update(hashlib.file_digest(file, "sha256").digest())
    return hashed.hexdigest()
