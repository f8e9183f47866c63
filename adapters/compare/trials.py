"""The jobs of a comparison, and their results."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import cast

from fadecast.adapters.audit.run import Run
from fadecast.adapters.audit.verdict import Look, Verdict, judge
from fadecast.adapters.sweep.jobs import Channel, Job, best_for
from fadecast.adapters.sweep.table import Row
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.model.feasibility import Decision
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.instance import Instance
from fadecast.controller.offline.bounds.optimum import Optimum, efficiency
from fadecast.controller.offline.bounds.samples import topology_at
from fadecast.controller.policies.options import Options

LOOKS = 5
"""Of the audit, in the start-up and again in the averaged slots."""


@dataclass(frozen=True)
class Span:
    """A run of `slots`, averaged from `first`. Its last topology holds from `since`."""

    slots: int
    first: int
    since: int

    @property
    def sampled(self) -> tuple[int, int]:
        """The first and the last slot that the optimum is for."""
        return max(self.first, self.since), self.slots - 1


@dataclass(frozen=True)
class Trial(Job):
    """One policy on one seed."""

    span: Span

    def row(self) -> Row:
        source = self.channel.open()
        run, gains = Run(self.channel.scenario, source.links, self.first), iter(source)

        def watch(decisions: Decisions) -> None:
            for t in range(decisions.slots):
                run.add(run.count, next(gains), cast(Decision, decisions.merged(t)))

        try:
            self.simulate(watch)
        except InputError as error:
            raise InputError(f"{self.options.policy}, seed {self.channel.request.seed}: {error}") from None
        # As for the optimum, a sink does not count if the gains leave no path to it.
        samples = self.channel.samples(*self.span.sampled)
        verdict = judge(run, LOOKS, LOOKS, Instance(samples.scenario, samples.links, samples.gains).left_out)
        return self.labels | {"verdict": json.dumps(asdict(verdict))}


@dataclass(frozen=True)
class Bound(Trial):
    """The optimum for one seed."""

    def row(self) -> Row:
        best = replace(best_for(self.channel, *self.span.sampled, False), flows=[], broadcasts=[])
        return self.labels | {"optimum": json.dumps(asdict(best))}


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
    """Averages run from slot `first`, or else over the second half of the last topology's time."""

    def __init__(
        self, name: str, channels: Sequence[Channel], slots: int, policies: Sequence[Options], first: int | None
    ) -> None:
        scenario, source = channels[0].scenario, channels[0].request.name
        since = max(start for start, _ in scenario.timeline() if start < max(slots, 1))
        first = (since + slots) // 2 if first is None else first
        if first >= slots:
            raise InputError(f"there are {slots:,} slots, so there is nothing to average from slot {first:,}")
        self._scenario, self._span = topology_at(scenario, slots - 1), Span(slots, first, since)
        self._bounds = [Bound(name, source, channel, Options(), first, True, self._span) for channel in channels]
        self._trials = {
            options.policy: [Trial(name, source, channel, options, first, False, self._span) for channel in channels]
            for options in policies
        }
        # Seed by seed, so that a policy that cannot run shows early.
        self.jobs = [job for jobs in zip(*self._trials.values(), self._bounds, strict=True) for job in jobs]

    def comparison(self, rows: Iterable[Row]) -> Comparison:
        """From the jobs' rows, in any order."""
        found = {row["key"]: row for row in rows}
        optima = [Optimum(**json.loads(found[job.labels["key"]]["optimum"])) for job in self._bounds]
        if not any(rate for best in optima for rate in best.rates.values()):
            raise InputError("no session can reach a sink on these gains, so there is nothing to compare")
        verdicts = {
            policy: [_verdict(found[job.labels["key"]]) for job in jobs] for policy, jobs in self._trials.items()
        }
        seeds = [job.channel.request.seed for job in self._bounds]
        return Comparison(self._scenario, self._span, seeds, optima, verdicts)


def _verdict(row: Row) -> Verdict:
    fields = json.loads(row["verdict"])
    return Verdict(**fields | {"looks": [Look(**look) for look in fields["looks"]]})
