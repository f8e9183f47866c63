"""The schemes in the race, each with the settings that its users would try."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean, median
from typing import Any, NamedTuple

from fadecast.adapters.compare.race import scheduled, stock
from fadecast.adapters.compare.race.course import Course, Outcome
from fadecast.adapters.compare.race.routes import METRICS, static_routes
from fadecast.adapters.compare.race.search import STEPS_A_DOUBLING, Found, Settings, bit_rate, greatest, tuned
from fadecast.adapters.ns3.modes import slot_seconds
from fadecast.controller.network.wifi_frames import STANDARDS
from fadecast.controller.policies.options import Options

ARRIVED = 0.99
"""The share of the packets that every sink must get."""
_FLOODING = "flooding"


@dataclass(frozen=True)
class Scheme:
    """`guess` is the step at which the search starts. `delay_max` is a limit on the mean delay, in seconds."""

    standard: str
    name: str
    choices: Mapping[str, Sequence[Any]]
    guess: int
    options: Options | None = None
    """Fadecast's."""
    delay_max: float | None = None

    def race(self, course: Course, seeds: Sequence[int]) -> "Result":
        """Tune it on the first seed, and find the greatest rate on each."""
        settings, first = tuned(lambda *at: self._run(course, seeds[0], *at), self._passes, self.choices, self.guess)

        def on(seed: int) -> Found:
            return greatest(lambda step: self._run(course, seed, settings, step), self._passes, first.step, 1)

        return Result(self, settings, [first, *map(on, seeds[1:])])

    def _run(self, course: Course, seed: int, settings: Settings, step: int) -> Outcome:
        if self.options and self.delay_max:
            return scheduled.run(course, self.standard, self.options, self.delay_max, bit_rate(step), seed)
        return stock.run(course, self.standard, settings, bit_rate(step), seed)

    def _passes(self, outcome: Outcome) -> bool:
        return outcome.arrived >= ARRIVED and (self.delay_max is None or outcome.delay <= self.delay_max)


class Result(NamedTuple):
    scheme: Scheme
    settings: Settings
    by_seed: Sequence[Found]

    @property
    def bit_s(self) -> float:
        """The median over the seeds."""
        return median(found.bit_s for found in self.by_seed)

    @property
    def outcome(self) -> Outcome:
        """The mean over the seeds, each at its own greatest rate."""
        return Outcome._make(map(fmean, zip(*(found.outcome for found in self.by_seed), strict=True)))


def stock_schemes(course: Course, standards: Sequence[str]) -> Iterator[Scheme]:
    distinct = {frozenset(static_routes(course, metric).items()): metric for metric in reversed(METRICS)}
    routes = [metric for metric in METRICS if metric in distinct.values()]
    unicast: dict[str, Sequence[Any]] = {"rts": (True, False), "routes": routes}
    for standard in standards:
        yield Scheme(standard, "unicast, Minstrel", unicast | {"retries": (30,)}, guess=8)
        fixed = {"mbit_s": _likeliest_first(standard), **unicast, "retries": (100, 7)}
        yield Scheme(standard, "unicast, fixed rate", fixed, guess=8)
    # Stock radios broadcast only at the rates of 802.11a, and without aggregation.
    flooding: dict[str, Sequence[Any]] = {
        "mbit_s": [mode.mbit_s for mode in STANDARDS["802.11a"]],
        "jitter_ms": (20, 2, 100),
    }
    yield Scheme("802.11a", _FLOODING, flooding, guess=-48)
    yield Scheme("802.11a", f"{_FLOODING} on routes", {"routes": routes, **flooding}, guess=-48)


def fadecast_scheme(course: Course, standard: str, options: Options, rival: Result) -> Scheme:
    """It may take no longer than its rival, or than the scenario's shortest `delay_max`."""
    slot = slot_seconds(course.scenario.radio)
    limits = [session.delay_max * slot for session in course.scenario.sessions if session.delay_max]
    guess = rival.by_seed[0].step + 3 * STEPS_A_DOUBLING // 2 if rival.by_seed[0].bit_s else 0
    return Scheme(standard, "Fadecast", {}, guess, options, min([*limits, rival.outcome.delay]))


def best_stock(results: Sequence[Result], standard: str) -> Result:
    """The fastest stock scheme that radios of this standard can run."""
    rivals = (
        r for r in results if not r.scheme.options and (r.scheme.standard == standard or _FLOODING in r.scheme.name)
    )
    return max(rivals, key=lambda result: (result.bit_s, result.outcome.arrived))


def _likeliest_first(standard: str) -> list[float]:
    rates = [mode.mbit_s for mode in STANDARDS[standard]]
    return sorted(rates, key=lambda mbit_s: abs(mbit_s - 36))
