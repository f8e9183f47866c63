"""Column generation: the master proposes prices, and the radio answers with its best usage at them.

Each master gives a feasible point, so a lower bound. Each answer gives the dual function, so an upper bound. The
master's prices swing widely, so the radio is asked at a point part of the way to them from the best prices so far.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from controller.network.hypergraph import Objective
from controller.offline.dual import Prices, power_surplus, rate_surplus
from controller.offline.instance import Instance
from controller.offline.master import Master, Solution
from controller.offline.program import UnsolvedError
from controller.offline.radio import Radio
from controller.offline.scale import fair_powers, first_scale
from controller.offline.traffic import NetworkLayer

Watch = Callable[[float, float], object]
"""Told the lower and the upper bound after each round."""

_SHARES = (0.1, 0.3)
_PATIENCE = 15
"""Rounds for which a usage stays in the master without being used."""
_RELATIVE_GAP = 0.002
_THRIFT = 1e-6


class Search:
    def __init__(self, instance: Instance, layer: NetworkLayer, deadline: float, watch: Watch | None) -> None:
        self._instance, self._layer, self._deadline, self._watch = instance, layer, deadline, watch
        self._radio = Radio(instance)
        self._start, self._usages = first_scale(instance)
        self._idle = [0] * len(self._usages)
        self._scale = self._start

    def run(self, objective: Objective, gap: float) -> tuple[Solution, float]:
        """The best point and the upper bound, once they are `gap` apart or the time is up. Usages carry over."""
        best = latest = self._solve_master(objective, math.inf)
        upper, centre = math.inf, latest.prices
        with suppress(UnsolvedError):
            while True:
                for share in _SHARES:
                    prices = centre.towards(latest.prices, share)
                    if (value := self._dual_value(objective, prices)) < upper:
                        upper, centre = value, prices
                latest = self._solve_master(objective, self._seconds_left())
                best = max(best, latest, key=lambda solution: solution.value)
                if self._watch:
                    self._watch(best.value, upper)
                close = upper - best.value <= min(0.9 * gap, _RELATIVE_GAP * self._scale.utility(objective))
                if close or not self._seconds_left():
                    break
            tidy = self._solve_master(objective, math.inf, _THRIFT)
            best = tidy if tidy.value >= best.value - 0.1 * gap else best
        return best, upper

    def _seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    def _solve_master(self, objective: Objective, seconds: float, thrift: float = 0.0) -> Solution:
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

    def _dual_value(self, objective: Objective, prices: Prices) -> float:
        """(16) at these prices. The radio's answer joins the master."""
        instance = self._instance
        rate_price, worth = self._layer.quote(prices)
        capacity_price = np.maximum((worth - prices.broadcast_box).max(axis=0) - prices.capacity_box, 0)
        capacity_price *= instance.graph.is_hyperarc
        usage = self._radio.usage(capacity_price, prices.power)
        self._usages.append(usage)
        self._idle.append(0)
        return float(
            rate_surplus(objective, rate_price)
            + power_surplus(objective, prices.power)
            + (prices.flow_box @ instance.flow_box).sum()
            + (prices.broadcast_box @ instance.broadcast_box).sum()
            + prices.capacity_box @ instance.capacity_box
            + capacity_price @ usage.capacity
            - prices.power @ usage.power
        )
