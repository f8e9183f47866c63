"""An upper bound on (19f), for networks where the scheduler is not exact.

Each hyperarc has a *weight*, the most that lambda * rate - mu * power can be when nothing interferes. A schedule takes
at most one hyperarc from each *clique*, a set that all exclude each other. HiGHS bounds the heaviest such choice,
or in a crowded network a search over the sets of senders does.

Under SINR nothing is excluded outright, and the bound ignores interference between nodes. On each tone it keeps what
(8b) and (8c) all but enforce, half duplex and one hyperarc a sender, and adds the most that breaking them could earn.
With `tones_at_once` the primary rule holds under every model, so its heaviest matching is a bound.
"""

import time
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from scipy.sparse import block_diag, csc_array, csr_array, vstack

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.offline.bounds.physical.cliques import Cliques
from fadecast.controller.offline.bounds.physical.senders import SenderSearch
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.bounds.problem.methods import is_sparse, shares_tones
from fadecast.controller.physical.rates import rate_model

FEW_TONES = 4
"""With more than this many times `tones_at_once`, the secondary rule costs too little to be worth its rows."""
_CROWDED = 8
"""Neighbours a node. Past this, the secondary rule gets a search, and a program too only if few links are usable."""
_SEARCH_WORK = 2 * 10**11
"""Nodes times samples times the sets that it tries with each first sender."""
_MOST_BRANCHES = 20
_INTEGER_COLUMNS = 1_000
_INTEGER_WORK = 500_000
"""Nodes times integer programs, in one bound. Samples past that get the linear program."""


class Effort(Enum):
    INTEGER = auto()
    LINEAR = auto()
    SENDERS = auto()  # Each sender's heaviest hyperarc, whatever the others do.


_SETS = {Effort.INTEGER: 10_000_000, Effort.LINEAR: 100_000, Effort.SENDERS: 1_000}
"""That the search tries with each first sender."""
Weigh = Callable[[Floats, Floats], tuple[csr_array, Floats]]
"""(gains, spectral mask): the `members` and weights of some hyperarcs. Every other has a subset there as heavy."""


class CliqueBound:
    """At one set of prices, where `dearest` is each sender's highest lambda."""

    def __init__(self, instance: Instance, weigh: Weigh, dearest: Floats) -> None:
        self._instance, self._weigh, self._dearest = instance, weigh, dearest
        self._radio, self._masks = instance.network.scenario.radio, instance.network.tone_power_max
        self._cliques, self._snr_per_bit = Cliques(instance.network), rate_model(instance.network).snr_per_bit
        crowded = self._radio.interference == "secondary" and np.mean([*map(len, instance.network.near)]) > _CROWDED
        self._programs = not crowded or is_sparse(instance.network.scenario)
        self._search = SenderSearch(instance.network) if crowded else None

    def mean(self, deadline: float, watch: Callable[[], object], quick: bool = False) -> float:
        """Over the instance's samples. A looser bound if `quick` or out of time."""
        network, gains, bounds = self._instance.network, self._instance.gains, []
        programs = network.tones if self._radio.interference == "sinr" and not self._radio.tones_at_once else 1
        affordable = (
            0
            if quick
            else _INTEGER_WORK // (programs * max(len(network.nodes), network.arcs // 8 * self._programs, 30))
        )
        for n, sample in enumerate(gains):
            if not (n and np.array_equal(sample, gains[n - 1])):  # A trace holds its values.
                effort, affordable = Effort.INTEGER if affordable > 0 else Effort.LINEAR, affordable - 1
                bound = self(sample, effort if time.monotonic() < deadline else Effort.SENDERS)
            bounds.append(bound)
            watch()
        return float(np.mean(bounds))

    def __call__(self, gains: Floats, effort: Effort) -> float:
        """`gains` is (rows, tones). Less effort gives a higher bound."""
        radio, cliques = self._radio, self._cliques
        if radio.interference == "sinr" and not radio.tones_at_once:
            return sum(self._under_sinr(gains, f, effort) for f in range(radio.tones))
        if shares_tones(self._instance.network.scenario):
            return self._by_tone(gains, effort)
        members, weights = self._weigh(gains, self._masks)
        if radio.interference == "secondary":
            return self._secondary(members, weights, effort)
        return self._heaviest(members, weights, cliques.primary, effort)

    def _secondary(self, members: csr_array, weights: Floats, effort: Effort) -> float:
        sets = min(_SETS[effort], _SEARCH_WORK // (len(self._dearest) * len(self._instance.gains)))
        bound, settled = self._search(members, weights, sets) if self._search else (np.inf, False)
        settled |= not self._programs
        return bound if settled else min(bound, self._heaviest(members, weights, self._cliques.secondary, effort))

    def _one_tone(self, gains: Floats, f: int) -> tuple[csr_array, Floats]:
        return self._weigh(gains, self._masks * (np.arange(len(self._masks)) == f))

    def _by_tone(self, gains: Floats, effort: Effort) -> float:
        """The secondary rule on each tone, and the primary rule over all. With one tone each, that is one program."""
        radio, cliques = self._radio, self._cliques
        few = radio.tones <= FEW_TONES * (radio.tones_at_once or 1)
        tones = [self._one_tone(gains, f) for f in range(radio.tones)] if few else []
        if few and radio.tones_at_once == 1 and self._programs:
            members, weights = zip(*tones, strict=True)

            def both_rules(stacked: csr_array) -> csr_array:
                return vstack([cliques.primary(stacked), block_diag([*map(cliques.secondary, members)])])

            return self._heaviest(csr_array(vstack(members)), np.concatenate(weights), both_rules, effort)
        primary = self._heaviest(*self._weigh(gains, self._masks), cliques.primary, effort)
        return min(primary, sum(self._secondary(*tone, effort) for tone in tones)) if few else primary

    def _under_sinr(self, gains: Floats, f: int, effort: Effort) -> float:
        """Tone f, where a rate is at most the SINR over `snr_per_bit`.

        Beside a sender's strongest hyperarc, its others have SINRs that add up to at most 2 / beta. A node that sends
        less than a power d earns at most d * `quiet`, in all; and sending to the others earns at most `loud` / d.
        """
        instance, radio, worth = self._instance, self._radio, self._dearest / self._snr_per_bit
        members, weights = self._one_tone(gains, f)
        by_sender, (best_snr, best_gain) = self._by_sender(members, weights), np.zeros((2, len(worth)))
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            np.maximum.at(best_snr, instance.tail, gains[: len(instance.tail), f] / instance.noise)
            np.maximum.at(best_gain, instance.tail, gains[: len(instance.tail), f] / radio.snr_gap)
            further = 2 * worth.sum() / (radio.broadcast_penalty * radio.snr_gap)
            quiet, loud = worth @ best_snr, worth @ best_gain * self._masks[f] / radio.self_gain
            half_duplex = self._heaviest(members, weights, self._cliques.half_duplex, effort) + 2 * np.sqrt(
                quiet * loud
            )
        all_at_once = by_sender @ (2.0 ** np.diff(instance.graph.first_arc) - 1)
        return float(np.fmin(np.fmin(half_duplex, by_sender.sum()) + further, all_at_once))

    def _by_sender(self, members: csr_array, weights: Floats) -> Floats:
        heaviest = np.zeros(len(self._dearest))
        np.maximum.at(heaviest, self._instance.tail[members.indices[members.indptr[:-1]]], weights)
        return heaviest

    def _heaviest(
        self, members: csr_array, weights: Floats, rule: Callable[[csr_array], csr_array], effort: Effort
    ) -> float:
        by_senders = float(self._by_sender(members, weights).sum())
        if effort is Effort.SENDERS or len(weights) < 2:
            return by_senders
        unit = float(weights.max())
        return min(unit * _packing_bound(csc_array(rule(members)), weights / unit, effort), by_senders)


class _Relaxed(NamedTuple):
    bound: float
    shortfall: Floats
    """No choice that has a column passes the bound less this."""


def _packing_bound(cliques: csc_array, weights: Floats, effort: Effort) -> float:
    """On the heaviest choice with at most one column in each row. An integer program takes the likeliest columns."""
    if effort is Effort.INTEGER and len(weights) <= _INTEGER_COLUMNS:
        return _integer_bound(cliques, weights)
    bound, shortfall = _linear_bound(cliques, weights)
    if effort is Effort.LINEAR:
        return bound
    order = np.argsort(shortfall)
    kept, without = order[:_INTEGER_COLUMNS], bound - shortfall[order[_INTEGER_COLUMNS]]
    return min(bound, max(_integer_bound(cliques[:, kept], weights[kept]), without))


def _linear_bound(cliques: csc_array, weights: Floats) -> _Relaxed:
    result = linprog(-weights, cliques, np.ones(cliques.shape[0]), bounds=(0, 1), options={"presolve": False})
    duals = np.maximum(-result.ineqlin.marginals, 0) if result.success else np.zeros(cliques.shape[0])
    reduced = weights - duals @ cliques
    return _Relaxed(float(duals.sum() + np.maximum(reduced, 0).sum()), np.maximum(-reduced, 0))


def _integer_bound(cliques: csc_array, weights: Floats) -> float:
    rows, options = LinearConstraint(cliques, ub=1), {"node_limit": _MOST_BRANCHES}
    bound = milp(-weights, integrality=True, bounds=Bounds(0, 1), constraints=rows, options=options).mip_dual_bound
    return np.inf if bound is None else float(-bound)
