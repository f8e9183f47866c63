"""Column generation: the master proposes prices, and the radio answers with its best usage at them.

Each master gives a feasible point, so a lower bound. Each answer gives the dual function, so an upper bound. The
master's prices swing widely, so the radio is asked at a point part of the way to them from the best prices so far.
"""

import math
import time
from contextlib import suppress

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.hypergraph import Objective
from fadecast.controller.offline.bounds.columns.master import Master, Solution
from fadecast.controller.offline.bounds.columns.traffic import NetworkLayer
from fadecast.controller.offline.bounds.physical.radio import Radio
from fadecast.controller.offline.bounds.problem.bracket import Bracket, Watch
from fadecast.controller.offline.bounds.problem.dual import Prices, surplus
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.bounds.problem.methods import is_small
from fadecast.controller.offline.bounds.problem.program import UnsolvedError
from fadecast.controller.offline.bounds.problem.scale import fair_powers, first_scale
from fadecast.controller.offline.bounds.problem.single_link import SingleLinks
from fadecast.controller.policies.algorithm1.algorithm1 import Usage

_SHARES = (0.1, 0.3)
_PATIENCE = 15
"""Rounds for which a usage stays in the master without being used."""
_STALL = 80
"""Rounds without progress, after which the solver's precision is taken to be used up."""
_RELATIVE_GAP = 0.002
_THRIFT = 1e-6


class Search:
    def __init__(self, instance: Instance, radio: Radio, layer: NetworkLayer, watch: Watch) -> None:
        self._instance, self._radio, self._layer, self._watch = instance, radio, layer, watch
        self._start, alone = first_scale(instance)
        self._usages = [_lone_usage(instance, alone, arc) for arc in np.flatnonzero(instance.live).tolist()]
        self._idle = [0] * len(self._usages)
        self._scale = self._start

    def run(self, objective: Objective, deadline: float, gap: float) -> Bracket:
        """Go on until the bounds are `gap` apart or stall, or the time is up. Usages carry over to the next run."""
        best = latest = self._solve_master(objective, math.inf)
        upper, centre, gaps = math.inf, latest.prices, []
        with suppress(UnsolvedError):
            while True:
                for share in _SHARES:
                    prices = centre.towards(latest.prices, share)
                    if (value := self._ask_radio(objective, prices)) < upper:
                        upper, centre = value, prices
                latest = self._solve_master(objective, deadline)
                best = max(best, latest, key=lambda solution: solution.value)
                self._watch(best.value, upper if self._radio.exact else math.inf)
                gaps.append(upper - best.value)
                close = gaps[-1] <= min(0.9 * gap, _RELATIVE_GAP * self._scale.utility(objective))
                stalled = len(gaps) > _STALL and gaps[-1] >= 0.99 * gaps[-_STALL]
                if close or stalled or time.monotonic() > deadline:
                    break
            tidy = self._solve_master(objective, math.inf, _THRIFT)
            best = tidy if tidy.value >= best.value - 0.1 * gap else best
        if not self._radio.exact:  # The values so far could only steer.
            capacity_price, rest = self._upper_layers(objective, centre)
            quick = not is_small(self._instance.network.scenario) or time.monotonic() > deadline
            upper = rest + self._radio.most_weight(capacity_price, centre.power, quick=quick)
        return Bracket(best.value, upper, best.point, self._instance.table)

    def _solve_master(self, objective: Objective, deadline: float, thrift: float = 0.0) -> Solution:
        seconds = max(deadline - time.monotonic(), 0.0)
        solution = Master(self._instance, self._layer, self._usages).solve(objective, self._scale, seconds, thrift)
        idle = np.where(solution.mix > 0, 0, np.array(self._idle) + 1)
        self._usages = [usage for usage, rounds in zip(self._usages, idle, strict=True) if rounds < _PATIENCE]
        self._idle = idle[idle < _PATIENCE].tolist()
        self._rescale(objective, solution)
        return solution

    def _rescale(self, objective: Objective, solution: Solution) -> None:
        """Follow the solution, but not down to 0, where a nearly linear utility or an idle node may rest."""
        least = self._start.rate * np.where(objective.alpha < 1, 1e-4**objective.alpha, 1e-12)
        scale = self._scale._replace(rate=np.maximum.reduce([solution.point.rate, self._scale.rate / 10, least]))
        least = 1e-3 * fair_powers(self._instance, objective, scale.utility(objective))
        self._scale = scale._replace(power=np.maximum.reduce([solution.point.power, scale.power / 10, least]))

    def _ask_radio(self, objective: Objective, prices: Prices) -> float:
        """(16) at these prices, if the radio is exact. Its answer joins the master."""
        capacity_price, rest = self._upper_layers(objective, prices)
        usage = self._radio.usage(capacity_price, prices.power)
        self._usages.append(usage)
        self._idle.append(0)
        return rest + float(capacity_price @ usage.capacity - prices.power @ usage.power)

    def _upper_layers(self, objective: Objective, prices: Prices) -> tuple[Floats, float]:
        """lambda, and all of (16) but (19f)."""
        instance, (rate_price, worth) = self._instance, self._layer.quote(prices)
        capacity_price = np.maximum((worth - prices.broadcast_box).max(axis=0) - prices.capacity_box, 0)
        return capacity_price * instance.network.subsets.is_hyperarc, float(
            surplus(objective, rate_price, prices.power)
            + (prices.flow_box @ instance.flow_box).sum()
            + (prices.broadcast_box @ instance.table.broadcast_box).sum()
            + prices.capacity_box @ instance.table.capacity_box
        )


def _lone_usage(instance: Instance, alone: SingleLinks, arc: int) -> Usage:
    usage = Usage(np.zeros(instance.network.receiver_sets), np.zeros(len(instance.network.nodes)))
    usage.capacity[instance.single[arc]], usage.power[instance.tail[arc]] = alone.rate[arc], alone.power[arc]
    return usage
