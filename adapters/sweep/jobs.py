"""One row of a sweep: what decides it, and how a worker makes it."""

import functools
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from itertools import islice, product
from pathlib import Path

from fadecast.adapters.experiment import Conditions, Summary, simulate
from fadecast.adapters.experiment.conditions import capped
from fadecast.adapters.sweep.table import VERSION, Row, as_row
from fadecast.channel_sources.request import SourceRequest
from fadecast.channel_sources.source import Source, blocks
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.optimum import Optimum, efficiency, optimum
from fadecast.controller.offline.bounds.samples import Samples, take_samples, topology_at, unboxed, usual_count
from fadecast.controller.policies.options import POLICIES, Options
from fadecast.controller.runtime.engine import Engine

_ALWAYS_KEYED = {
    *("slots", "seed", "slot_seconds", "start", "loop", "tx_dbm", "tones", "fading", "rice_k", "nakagami_m", "doppler"),
    *("source_options", "policy", "step", "window", "scheduler"),
}
"""The flags of the first tables. A newer one enters a key only away from its default, so that those tables resume."""


@dataclass(frozen=True)
class Channel:
    """A scenario with its gains. `digest` is of the files behind them, which every worker must find unchanged."""

    scenario: Scenario
    request: SourceRequest
    default_slots: int
    digest: str
    conditions: Conditions

    def open(self) -> Source:
        source = self.request.open(self.scenario, self.default_slots)
        if _digest(source.files) != self.digest:
            raise InputError(f"{self.request.name} is not what it was when the sweep began, or not on every worker")
        return source

    def samples(self, first: int, last: int) -> Samples:
        """Of the slots from `first` on, for the topology at slot `last`."""
        scenario, source = topology_at(self.scenario, last), self.open()
        scenario = capped(scenario, self.conditions.rates(self.scenario))
        return take_samples(scenario, source.links, islice(source, first, None), usual_count(scenario))


@dataclass(frozen=True)
class Job:
    scenario_name: str
    source_name: str
    channel: Channel
    options: Options
    first: int
    with_optimum: bool

    @functools.cached_property
    def labels(self) -> Row:
        """The columns that are known before it runs. The key covers everything that the others depend on."""
        channel, options = self.channel, self.options
        request = _keyed(replace(channel.request, name=self.source_name))
        flags = _keyed(options) | _keyed(channel.conditions)
        if options.policy not in POLICIES and Path(options.policy).is_file():
            flags["policy_file"] = _digest([Path(options.policy)])
        facts = channel.scenario.as_map(), request, channel.digest, flags, self.first, self.with_optimum
        key = hashlib.sha256(json.dumps([self.scenario_name, *facts], sort_keys=True).encode()).hexdigest()[:20]
        return as_row(
            scenario=self.scenario_name,
            source=self.source_name,
            policy=options.policy,
            step=options.step,
            window=options.window,
            seed=channel.request.seed,
            key=f"{VERSION}-{key}",
        )

    def simulate(self, watch: Callable[[Decisions], object] | None = None) -> Summary:
        channel = self.channel
        source, engine = channel.open(), Engine(channel.scenario, self.options)
        return simulate(
            engine, source.links, blocks(source), self.first, watch, channel.conditions, channel.request.seed
        )

    def row(self) -> Row:
        """What a worker sends back."""
        summary = self.simulate()
        last = summary.slots - 1
        best = best_for(self.channel, self.first, last, bool(self.options.step)) if self.with_optimum else None
        return self.labels | as_row(
            slots=summary.slots,
            average_from=summary.first,
            utility=summary.utility,
            upper_bound=best and best.upper,
            efficiency=best and efficiency(topology_at(self.channel.scenario, last), best, summary.utility),
            total_rate=sum(summary.delivered.values()),
            least_rate=min(summary.delivered.values(), default=None),
            total_power=sum(summary.power.values()),
            nodes_over_budget=len(summary.over_budget),
            backlog=summary.backlog,
            delay_slots=summary.delay_slots,
            rates=json.dumps(summary.delivered),
        )


def channels(
    scenario: Scenario,
    request: SourceRequest,
    files: Sequence[Path],
    seeds: Sequence[int],
    default_slots: int,
    conditions: Conditions,
) -> Iterator[Channel]:
    """One for each seed. `files` are those of the opened source."""
    conditions.check(scenario, warn=True)
    if Path(request.name) in files:  # A worker may run in another folder.
        request = replace(request, name=str(Path(request.name).absolute()))
    digest = _digest(files)
    return (Channel(scenario, replace(request, seed=seed), default_slots, digest, conditions) for seed in seeds)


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


def run(job: Job) -> Row:
    return job.row()


@functools.lru_cache(maxsize=4)
def best_for(channel: Channel, first: int, last: int, boxed: bool) -> Optimum:
    samples = channel.samples(first, last)
    return optimum(samples.scenario if boxed else unboxed(samples.scenario), samples.links, samples.gains)


def _digest(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _keyed(flags: SourceRequest | Options | Conditions) -> dict[str, object]:
    given = asdict(flags)
    return {f.name: given[f.name] for f in fields(flags) if f.name in _ALWAYS_KEYED or given[f.name] != f.default}
