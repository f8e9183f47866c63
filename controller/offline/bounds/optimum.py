"""Certified bounds on the optimum of (14), for a set of equally likely channel samples."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from fadecast.controller.basics.arrays import Flags, Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.hypergraph import Objective
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.thinning import fits_subsets, thinned
from fadecast.controller.offline.bounds.approximate import approximate
from fadecast.controller.offline.bounds.columns.coding import Coding
from fadecast.controller.offline.bounds.columns.routing import Routing, check_sinks
from fadecast.controller.offline.bounds.columns.search import Search
from fadecast.controller.offline.bounds.physical.dense import DenseRadio
from fadecast.controller.offline.bounds.physical.radio import Radio
from fadecast.controller.offline.bounds.physical.response import Responder
from fadecast.controller.offline.bounds.problem.bracket import Bracket, Watch
from fadecast.controller.offline.bounds.problem.instance import Instance, ignored_keys
from fadecast.controller.offline.bounds.problem.maxflow import boxed_rates
from fadecast.controller.offline.bounds.problem.methods import is_small, is_sparse, shares_tones
from fadecast.controller.offline.bounds.problem.samples import Samples, strengths, without_minimums
from fadecast.controller.offline.bounds.problem.scale import first_scale
from fadecast.controller.policies.algorithm1.algorithm1 import Variables

GAP = 0.01
_ROUNDING = 1e-6
_WIDEST = 20.0
_SURELY = 0.05
"""This share of the rates that taking turns gives is taken to be within reach."""
_ROUTING_SECONDS = 60.0
"""Without an exact scheduler, the bounds for routing alone may take very long to settle."""
_CANNOT, _NOT_FOUND = "The network cannot", "No way was found to"
_APART = "Both bounds hold, but they need not be close"
Solve = Callable[[Objective], Bracket]


@dataclass(frozen=True)
class Optimum:
    """`lower` is the utility of these `rates` and `powers`, which `flows` (x) and `broadcasts` (z) carry.

    Both bounds leave out the sinks in `left_out`, and any minimum rate that cannot be carried: `notes` says so.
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
    watch: Watch = lambda lower, upper: None,
    coded: Optimum | None = None,
) -> Optimum:
    """Solve the scenario's first topology on `gains` (samples, links, tones), with coding or with routing alone.

    The result depends on the machine's speed only if a time limit cuts the work short. Routing on a dense network
    starts from the result with coding, which is solved too unless it is given as `coded`.
    """
    if routing and not fits_subsets(scenario):
        solve_here = partial(optimum, gap=gap, seconds=seconds, watch=watch)
        return _routed_on_fewer_links(Samples(scenario, links, gains, len(gains)), solve_here, coded)
    instance = Instance(scenario, links, gains)
    if all(np.array_equal(sample, instance.gains[0]) for sample in instance.gains):
        instance.gains = instance.gains[:1]
    network, objective = instance.network, instance.objective
    idle = {session.id: 0.0 for session in scenario.sessions}
    if not network.sessions:
        return Optimum(0.0, 0.0, idle, dict.fromkeys(network.nodes, 0.0), instance.left_out)
    small = is_small(scenario)
    deadline = time.monotonic() + (seconds or (_ROUTING_SECONDS if routing and not small else math.inf))
    radio = Radio(instance) if routing or is_sparse(network.scenario) else DenseRadio(instance)
    solve: Solve = partial(approximate, instance, radio, deadline=deadline, gap=gap, watch=watch)
    if by_columns := isinstance(radio, Radio) and (small or routing):
        layer = Routing(instance) if routing else Coding(instance)
        solve = partial(Search(instance, radio, layer, watch).run, deadline=deadline, gap=gap)
    (lower, upper, point, hyperarcs), notes = _with_minimums(solve, by_columns, objective, network.sessions)
    if upper - lower > gap:
        late = time.monotonic() > deadline if by_columns else seconds is not None
        notes.append(_why_apart(scenario, radio, by_columns, late))
    return Optimum(
        lower=lower,
        upper=upper,
        rates=idle | dict(zip(network.sessions, point.rate.tolist(), strict=True)),
        powers=dict(zip(network.nodes, point.power.tolist(), strict=True)),
        left_out=instance.left_out,
        flows=instance.named_flows(point.virtual),
        broadcasts=hyperarcs.named_broadcasts(point.broadcast),
        unmet_rate_min=list(compress(network.sessions, _short(point, objective))),
        notes=notes + ignored_keys(scenario),
    )


def _routed_on_fewer_links(samples: Samples, solve: Callable[..., Optimum], coded: Optimum | None) -> Optimum:
    """Routing lists all subsets. What it carries on the links that coding uses most, it can carry on all of them."""
    scenario, links, gains, _ = samples
    check_sinks(scenario)
    coded, strength = coded or solve(scenario, links, gains), strengths(samples)
    weight = max(strength.values(), default=0.0) / (_ROUNDING * max(coded.rates.values(), default=0.0) or 1.0)
    for flow in coded.flows:
        strength[frozenset((flow["from"], flow["to"]))] += weight * flow["rate"]
    routed = solve(thinned(scenario, "routing alone", strength), links, gains, True)
    if routed.left_out != coded.left_out:
        raise InputError("routing alone keeps only a few links at each node, and those do not reach every sink")
    if routed.unmet_rate_min != coded.unmet_rate_min:
        coded = solve(without_minimums(scenario, routed.unmet_rate_min), links, gains)
    notes = [note.replace(_CANNOT, _NOT_FOUND) for note in routed.notes if not note.startswith(_APART)]
    thin = "The lower bound keeps only the links that coding uses most, and the upper bound is that with coding."
    return replace(routed, upper=coded.upper, notes=[*notes, thin])


def impossible_minimums(instance: Instance) -> list[str]:
    """The sessions whose rate_min a subgradient method must do without, or its multipliers would grow for ever."""
    if (
        instance.objective.rate_min <= _SURELY * np.minimum(first_scale(instance)[0].rate, boxed_rates(instance))
    ).all():
        return []
    return optimum(instance.network.scenario, instance.network.links, instance.gains).unmet_rate_min


def _with_minimums(solve: Solve, linear: bool, objective: Objective, sessions: list[str]) -> tuple[Bracket, list[str]]:
    """Minimum rates seldom bind, so first do without. If they do, find which can be carried, and drop the others.

    A solver that can take a `linear` objective can also prove that they cannot all be carried.
    """
    free = solve(objective._replace(rate_min=0 * objective.rate_min))
    if not _short(free.point, objective).any():
        return free, []
    trial = solve(_minimums_only(objective) if linear else objective)
    dropped = _short(trial.point, objective)
    kept = objective._replace(rate_min=objective.rate_min * ~dropped)
    best = trial if not (linear or dropped.any()) else solve(kept) if _short(free.point, kept).any() else free
    if _short(best.point, kept).any():
        best, dropped = free, objective.rate_min > 0
    if not dropped.any():
        return best, []
    proved = linear and trial.upper < np.count_nonzero(objective.rate_min) - _ROUNDING
    cause = _CANNOT if proved else _NOT_FOUND
    names = ", ".join(map(repr, compress(sessions, dropped)))
    return best, [f"{cause} carry every rate_min, so the bounds are for the problem without that of {names}."]


def _why_apart(scenario: Scenario, radio: Responder, by_columns: bool, late: bool) -> str:
    if scenario.radio.interference == "sinr":
        cause = "under SINR the power control is only a local optimum, and the upper bound ignores interference"
    elif shares_tones(scenario) and is_small(scenario):
        cause = "tones are assigned by a heuristic, and the upper bound may let neighbours share one"
    elif not radio.exact:
        cause = "the network is too large to price every sample exactly in every round"
    elif late or not by_columns:
        cause = "the time ran out" if late else "on a dense network they come from a limited number of steps"
    else:
        cause = "the solver's precision is used up, at this size of utility"
    return f"{_APART}: {cause}."


def _short(point: Variables, objective: Objective) -> Flags:
    return point.rate < objective.rate_min * (1 - _ROUNDING)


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
