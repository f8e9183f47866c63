"""Column generation: the master proposes prices, and the radio answers with its best usage at them.

Each master gives a feasible point, so a lower bound. Each answer gives the dual function, so an upper bound. The
master's prices swing widely, so the radio is asked at a point part of the way to them from the best prices so far.
"""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from controller.arrays import Floats
from controller.network.hypergraph import Objective
from controller.offline.dual import Prices, power_surplus, rate_surplus
from controller.offline.instance import Instance
from controller.offline.master import Master, Scale, Solution
from controller.offline.program import UnsolvedError
from controller.offline.radio import expected_usage
from controller.offline.traffic import NetworkLayer
from controller.physical import physical_layer
from controller.policies.algorithm1 import Usage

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
        self._radio = physical_layer(instance.network, "exact")
        powers = _fair_powers(instance, instance.objective, instance.objective.weight.sum())
        self._usages = _lone_links(instance, powers)
        self._idle = [0] * len(self._usages)
        self._start = self._scale = Scale(_turn_taking_rates(instance, self._usages), powers)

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
        least = 1e-3 * _fair_powers(self._instance, objective, scale.utility(objective))
        self._scale = scale._replace(power=np.maximum.reduce([solution.point.power, scale.power / 10, least]))

    def _dual_value(self, objective: Objective, prices: Prices) -> float:
        """(16) at these prices. The radio's answer joins the master."""
        instance = self._instance
        rate_price, worth = self._layer.quote(prices)
        capacity_price = np.maximum((worth - prices.broadcast_box).max(axis=0) - prices.capacity_box, 0)
        capacity_price *= instance.graph.is_hyperarc
        usage = expected_usage(self._radio, instance.graph, instance.gains, capacity_price, prices.power)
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


def _fair_powers(instance: Instance, objective: Objective, utility: float) -> Floats:
    """The power at which each node's cost is about its share of `utility`, or else the most that it can spend."""
    share = utility / len(objective.power_max)
    with np.errstate(divide="ignore"):
        affordable = np.minimum(np.sqrt(share / 2 / objective.quadratic_cost), share / objective.linear_cost)
    return np.minimum(affordable, np.minimum(objective.power_max, instance.network.tone_power_max.sum()))


def _lone_links(instance: Instance, powers: Floats) -> list[Usage]:
    """Each live link alone on the air at a steady power, so that the first master can serve every sink."""
    network, usages = instance.network, []
    for arc in np.flatnonzero(instance.live):
        usage = Usage(np.zeros(network.masks), np.zeros(len(powers)))
        by_tone = np.minimum(4 * powers[instance.tail[arc]] / network.tones, network.tone_power_max)
        with np.errstate(over="ignore"):
            snr = np.minimum(instance.gains[:, arc] * (by_tone / instance.noise[arc]), 1e100)
        usage.capacity[instance.single[arc]] = np.log1p(snr).sum() / np.log(2) / len(snr)
        usage.power[instance.tail[arc]] = by_tone.sum()
        usages.append(usage)
    return usages


def _turn_taking_rates(instance: Instance, lone_links: list[Usage]) -> Floats:
    """The rates if sessions share the time equally and send a copy along the quickest path to each sink."""
    graph, live, nodes = instance.graph, instance.live, len(instance.network.nodes)
    slots = [1 / max(usage.capacity.max(), 1e-100) for usage in lone_links]
    times = dijkstra(
        csr_array((slots, (instance.tail[live], instance.head[live])), (nodes, nodes)), indices=graph.source
    )
    total = np.bincount(graph.session, times[graph.session, graph.sink])
    return np.minimum(1 / total / len(total), instance.objective.rate_max)
