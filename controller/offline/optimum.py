"""Certified bounds on the optimum of (14), for a set of equally likely channel samples."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from controller.arrays import Flags, Floats, Pair
from controller.network.hypergraph import Objective
from controller.network.scenario import Scenario
from controller.offline.coding import Coding
from controller.offline.instance import Instance
from controller.offline.master import Solution
from controller.offline.routing import Routing
from controller.offline.search import Search, Watch

GAP = 0.01
_ROUNDING = 1e-6
_WIDEST = 20.0


@dataclass(frozen=True)
class Optimum:
    """`lower` is the utility of these `rates` and `powers`, which `flows` (x) and `broadcasts` (z) carry.

    Both bounds leave out the sinks in `left_out`, and the minimum rates of the sessions in `unmet_rate_min`.
    """

    lower: float
    upper: float
    rates: dict[str, float]
    powers: dict[str, float]
    left_out: dict[str, list[str]]
    flows: list[dict[str, Any]] = field(default_factory=list)
    broadcasts: list[dict[str, Any]] = field(default_factory=list)
    unmet_rate_min: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def optimum(
    scenario: Scenario,
    links: Sequence[Pair],
    gains: Floats,
    routing: bool = False,
    *,
    gap: float = GAP,
    seconds: float | None = None,
    watch: Watch | None = None,
) -> Optimum:
    """Solve the scenario's first topology on `gains` (samples, links, tones), with coding or with routing alone."""
    deadline = time.monotonic() + (math.inf if seconds is None else seconds)
    instance = Instance(scenario, links, gains)
    network, objective = instance.network, instance.objective
    idle = {session.id: 0.0 for session in scenario.sessions}
    if not network.sessions:
        return Optimum(0.0, 0.0, idle, dict.fromkeys(network.nodes, 0.0), instance.left_out)

    search = Search(instance, Routing(instance) if routing else Coding(instance), deadline, watch)
    best, upper = search.run(objective._replace(rate_min=0 * objective.rate_min), gap)
    unmet, notes = _short(best, objective), []
    if unmet.any():
        reached, most = search.run(_minimums_only(objective), gap=1e-3)
        unmet = _short(reached, objective)
        if unmet.any():
            proved = most < np.count_nonzero(objective.rate_min)
            notes.append(
                f"{'The network cannot' if proved else 'No way was found to'} carry every rate_min, so the bounds are "
                f"without that of {', '.join(repr(network.sessions[m]) for m in np.flatnonzero(unmet))}."
            )
        best, upper = search.run(objective._replace(rate_min=objective.rate_min * ~unmet), gap)
    return Optimum(
        lower=best.value,
        upper=max(upper, best.value),
        rates=idle | dict(zip(network.sessions, best.point.rate.tolist(), strict=True)),
        powers=dict(zip(network.nodes, best.point.power.tolist(), strict=True)),
        left_out=instance.left_out,
        flows=instance.named_flows(best.point.virtual),
        broadcasts=instance.named_broadcasts(best.point.broadcast),
        unmet_rate_min=[network.sessions[m] for m in np.flatnonzero(unmet)],
        notes=notes,
    )


def _short(solution: Solution, objective: Objective) -> Flags:
    return solution.point.rate < objective.rate_min * (1 - _ROUNDING)


def _minimums_only(objective: Objective) -> Objective:
    """An objective that adds up the share of each minimum rate that is carried, whatever the power costs."""
    least, free = objective.rate_min, 0 * objective.linear_cost
    weight = np.divide(1, least, out=np.zeros(len(least)), where=least > 0)
    return Objective(weight, 0 * least, 0 * least, least, free, free, objective.power_max)


def efficiency(scenario: Scenario, best: Optimum, utility: float) -> float | None:
    """The share of the optimal rates that would give this utility at the optimal powers, judged by the upper bound."""
    carried = [(s.weight, 1 - s.alpha, best.rates[s.id]) for s in scenario.sessions if best.rates[s.id] > 0]
    if not carried:
        return None
    weight, exponent, rate = np.array(carried).T

    def surplus(log_share: float) -> float:
        change = weight * rate**exponent * log_share * exprel(exponent * log_share)
        return float(best.upper + change.sum() - utility)

    if surplus(-_WIDEST) >= 0:
        return 0.0
    return math.exp(brentq(surplus, -_WIDEST, _WIDEST)) if surplus(_WIDEST) > 0 else None
