"""Near-optimal prices and flows where (19f) is too hard to solve often, by stochastic subgradient steps on the dual.

Column generation needs a pass through the samples for every few prices, and a large network has thousands. Here each
small batch of samples moves all of nu and mu. Once they have settled, their mean is a good place to take the dual
function, and the mean broadcast flows over whole passes are a good feasible point.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.network.hypergraph import Objective
from fadecast.controller.offline.bounds.physical.response import Responder, Response
from fadecast.controller.offline.bounds.problem.dual import best_powers, best_rates
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.bounds.problem.methods import is_sparse
from fadecast.controller.offline.bounds.problem.scale import Scale, fair_powers, first_scale

_MEMORY, _MOMENTUM = 0.001, 0.5
_LEAST_SLOPE = 0.3
"""As a share of the session's rate. It keeps the price at a node that is seldom used from jumping when it is."""
_POWER_STEP = 4.0
"""Beside that of nu."""


class Step(NamedTuple):
    flow_price: Floats  # nu (commodities, nodes)
    power_price: Floats  # mu (nodes,)
    response: Response


class _Direction:
    """A subgradient, smoothed, over its own recent size. It has no unit."""

    def __init__(self) -> None:
        self._steps, self._trend, self._square = 0, np.zeros(1), np.zeros(1)

    def __call__(self, subgradient: Floats, least: Floats) -> Floats:
        self._steps += 1
        self._square = self._square + max(_MEMORY, 1 / self._steps) * (subgradient**2 - self._square)
        self._trend = _MOMENTUM * self._trend + (1 - _MOMENTUM) * subgradient
        return self._trend / np.sqrt(self._square + least**2)


class Descent:
    def __init__(self, instance: Instance, radio: Responder, objective: Objective, guess: Scale) -> None:
        self._instance, self._radio, self._objective = instance, radio, objective
        self.rates, self._fair = guess.rate, fair_powers(instance, objective, guess.utility(objective))
        self._least_rates = guess.rate * np.minimum(1e-4 ** np.minimum(objective.alpha, 1), 0.1)
        self._least_power_price = 1e-3 * guess.utility(objective) / len(self._fair) / self._fair
        self._flow_price = _by_distance(instance, guess.rate_price(objective))
        self._power_price = objective.linear_cost + 300 * self._least_power_price
        self._by_node, self._by_commodity, self._by_power = _Direction(), _Direction(), _Direction()

    def step(self, samples: Ints, step_size: float, rough: bool) -> Step:
        """Each price moves by up to about `step_size` of its size. A `rough` step is for finding the prices' sizes."""
        response = self._radio.respond(self._flow_price, self._power_price, samples, rough)
        self._move_flow_prices(response.inflow / len(samples), step_size, rough)
        self._move_power_prices(response.power / len(samples), step_size)
        return Step(self._flow_price, self._power_price, response)

    def _move_flow_prices(self, inflow: Floats, step_size: float, rough: bool) -> None:
        """(21a). A rough step also scales all of a commodity's nu, which is quick but unbalances the mean flows."""
        instance, objective, price = self._instance, self._objective, self._flow_price
        session = instance.graph.session
        rate_price = np.add.reduceat(price[instance.at_source], instance.graph.first_commodity[:-1])
        rates = np.minimum(best_rates(objective, rate_price), 4 * self.rates)
        self.rates = np.maximum(self.rates + step_size * (rates - self.rates), self._least_rates)
        marginal = objective.weight * self.rates**-objective.alpha
        size = (np.maximum(rate_price, marginal / 10) / np.bincount(session))[session, None]
        subgradient, least = (
            inflow + instance.at_source * rates[session, None],
            _LEAST_SLOPE * self.rates[session, None],
        )
        if rough:
            price = price * np.exp(
                step_size * self._by_commodity((price / size * subgradient).sum(axis=1, keepdims=True), least)
            )
        self._flow_price = (
            np.maximum(price + step_size * size * self._by_node(subgradient, least), 0) * ~instance.at_sink
        )

    def _move_power_prices(self, spent: Floats, step_size: float) -> None:
        """(21e). Below a linear cost, mu could only rise, so it stays above."""
        objective, price = self._objective, self._power_price
        allowed = np.where(objective.quadratic_cost > 0, best_powers(objective, price), objective.power_max)
        move = (
            _POWER_STEP
            * step_size
            * (price + self._least_power_price)
            * self._by_power(spent - allowed, self._fair / 100)
        )
        self._power_price = np.maximum(price + move, objective.linear_cost)


def _by_distance(instance: Instance, rate_price: Floats) -> Floats:
    """nu that falls evenly from each source to its sink: by hops, or by air time where most nodes are a hop apart."""
    graph, live, nodes = instance.graph, instance.live, len(instance.network.nodes)
    rates = np.ones(len(live)) if is_sparse(instance.network.scenario) else first_scale(instance)[1].rate
    backwards = csr_array(
        (1 / np.maximum(rates[live], 1e-100), (instance.head[live], instance.tail[live])), (nodes, nodes)
    )
    distance = dijkstra(backwards, indices=graph.sink)
    whole = distance[instance.at_source]
    price: Floats = np.minimum(distance, whole[:, None])
    return price * (rate_price / np.bincount(graph.session, whole))[graph.session, None]
