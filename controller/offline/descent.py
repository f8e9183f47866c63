"""Near-optimal prices and flows where (19f) is too hard to solve often, by stochastic subgradient steps on the dual.

Column generation needs a pass through the samples for every few prices, and a large network has thousands. Here each
small batch of samples moves all of nu and mu. Once they have settled, their mean is a good place to take the dual
function, and the mean broadcast flows over whole passes are a good feasible point.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from controller.arrays import Floats, Ints
from controller.network.hypergraph import Objective
from controller.offline.dual import best_powers, best_rates
from controller.offline.instance import Instance
from controller.offline.radio import Radio
from controller.offline.scale import Scale, fair_powers

_MEMORY, _MOMENTUM = 0.01, 0.5
_LEAST_SLOPE = 0.3
"""As a share of the session's rate. It keeps the price at a node that is seldom used from jumping when it is."""
_POWER_PACE, _SCALING_PACE = 4.0, 3.0
"""Beside that of one nu."""


class Step(NamedTuple):
    flow_price: Floats  # nu (commodities, nodes)
    power_price: Floats  # mu (nodes,)
    broadcast: Floats  # z (sessions, masks)
    power: Floats  # (nodes,)


class _Direction:
    """A subgradient, smoothed, over its own recent size. It has no unit."""

    def __init__(self) -> None:
        self._steps, self._trend, self._square = 0, np.zeros(1), np.zeros(1)

    def __call__(self, slope: Floats, least: Floats) -> Floats:
        self._steps += 1
        self._square = self._square + max(_MEMORY, 1 / self._steps) * (slope**2 - self._square)
        self._trend = _MOMENTUM * self._trend + (1 - _MOMENTUM) * slope
        return self._trend / np.sqrt(self._square + least**2)


class Descent:
    def __init__(self, instance: Instance, radio: Radio, objective: Objective, guess: Scale) -> None:
        self._instance, self._radio, self._objective = instance, radio, objective
        self._rates, self._fair = guess.rate, fair_powers(instance, objective, guess.utility(objective))
        self._least_rates = guess.rate / 10
        self._least_power_price = 1e-3 * guess.utility(objective) / len(self._fair) / self._fair
        self._flow_price = _by_distance(instance, guess.rate_price(objective))
        self._power_price = objective.linear_cost + 300 * self._least_power_price
        self._by_node, self._by_commodity, self._by_power = _Direction(), _Direction(), _Direction()
        degree = np.diff(instance.members.indptr)
        self._arcs = np.full((len(degree), degree.max()), instance.network.arcs)
        """Each mask's arcs, padded with one that does not exist."""
        self._arcs[np.arange(degree.max()) < degree[:, None]] = instance.members.indices

    def step(self, samples: Ints, pace: float) -> Step:
        """Each price moves by up to about `pace` of its size."""
        instance, graph = self._instance, self._instance.graph
        fall = np.maximum(self._flow_price[:, instance.tail] - self._flow_price[:, instance.head], 0)
        worth = np.add.reduceat(instance.over_members(np.maximum, fall, 0.0), graph.first_commodity[:-1])
        usage = self._radio.usage(worth.max(axis=0) * graph.is_hyperarc, self._power_price, samples)
        broadcast = usage.capacity * (np.arange(len(worth))[:, None] == worth.argmax(axis=0))
        self._move_flow_prices(self._inflow(fall, broadcast), pace)
        self._move_power_prices(usage.power, pace)
        return Step(self._flow_price, self._power_price, broadcast, usage.power)

    def _inflow(self, fall: Floats, broadcast: Floats) -> Floats:
        """Less outflow, (commodities, nodes), when each sink's data takes the steepest arc of every broadcast."""
        instance, nodes = self._instance, len(self._fair)
        k, hyperarc = np.nonzero((broadcast > 0)[instance.graph.session])
        arcs = self._arcs[hyperarc]
        falls = np.column_stack([fall, np.full(len(fall), -1.0)])[k[:, None], arcs]
        arc = arcs[np.arange(len(k)), falls.argmax(axis=1)]
        amount, size = broadcast[instance.graph.session[k], hyperarc] * (fall[k, arc] > 0), self._flow_price.size
        ins, outs = (np.bincount(k * nodes + end[arc], amount, size) for end in (instance.head, instance.tail))
        return (ins - outs).reshape(-1, nodes).astype(np.float64, copy=False)

    def _move_flow_prices(self, inflow: Floats, pace: float) -> None:
        """(21a), and a step that scales all of a commodity's nu, which steps at single nodes would take ages to do."""
        instance, objective, price = self._instance, self._objective, self._flow_price
        session = instance.graph.session
        rate_price = np.bincount(session, price[instance.at_source])
        rates = np.minimum(best_rates(objective, rate_price), 4 * self._rates)
        self._rates = np.maximum(self._rates + pace * (rates - self._rates), self._least_rates)
        marginal = objective.weight * self._rates**-objective.alpha
        size = (np.maximum(rate_price, marginal / 10) / np.bincount(session))[session, None]
        slope, least = inflow + instance.at_source * rates[session, None], _LEAST_SLOPE * self._rates[session, None]
        growth = self._by_commodity((price / size * slope).sum(axis=1, keepdims=True), least)
        price = price * np.exp(_SCALING_PACE * pace * growth) + pace * size * self._by_node(slope, least)
        self._flow_price = np.maximum(price, 0) * ~instance.at_sink

    def _move_power_prices(self, spent: Floats, pace: float) -> None:
        """(21e). Below a linear cost, mu could only rise, so it stays above."""
        objective, price = self._objective, self._power_price
        allowed = np.where(objective.quadratic_cost > 0, best_powers(objective, price), objective.power_max)
        move = (
            _POWER_PACE * pace * (price + self._least_power_price) * self._by_power(spent - allowed, self._fair / 100)
        )
        self._power_price = np.maximum(price + move, objective.linear_cost)


def _by_distance(instance: Instance, rate_price: Floats) -> Floats:
    """nu that falls evenly with the hops from each source to its sink."""
    graph, live, nodes = instance.graph, instance.live, len(instance.network.nodes)
    backwards = csr_array((np.ones(live.sum()), (instance.head[live], instance.tail[live])), (nodes, nodes))
    hops = dijkstra(backwards, indices=graph.sink)
    whole = hops[instance.at_source]
    price: Floats = np.minimum(hops, whole[:, None])
    return price * (rate_price / np.bincount(graph.session, whole))[graph.session, None]
