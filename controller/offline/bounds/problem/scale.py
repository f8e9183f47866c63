"""Rough sizes of the solution, from the samples alone. They take the scenario's units out of every method here."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.hypergraph import Objective
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.bounds.problem.single_link import SingleLinks, single_links


class Scale(NamedTuple):
    rate: Floats  # (sessions,)
    power: Floats  # (nodes,)

    def rate_price(self, objective: Objective) -> Floats:
        """U'(a)."""
        return objective.weight * self.rate**-objective.alpha

    def utility(self, objective: Objective) -> float:
        """The sum of a U'(a): a hundredth more of every rate adds a hundredth of this."""
        return float(self.rate @ self.rate_price(objective))


def first_scale(instance: Instance) -> tuple[Scale, SingleLinks]:
    """A guess, and what it rests on: each link alone on the air, which is enough to serve any sink."""
    powers = fair_powers(instance, instance.objective, instance.objective.weight.sum())
    alone = single_links(instance.network, instance.gains, 4 * powers)
    return Scale(_turn_taking_rates(instance, alone), powers), alone


def fair_powers(instance: Instance, objective: Objective, utility: float) -> Floats:
    """The power at which each node's cost is about its share of `utility`, or else the most that it can spend."""
    share = utility / len(objective.power_max)
    most: Floats = np.minimum(objective.power_max, instance.network.tone_power_max.sum())
    with np.errstate(divide="ignore"):
        affordable = np.minimum(np.sqrt(share / 2 / objective.quadratic_cost), share / objective.linear_cost)
    return np.minimum(affordable, most, out=most)


def _turn_taking_rates(instance: Instance, alone: SingleLinks) -> Floats:
    """The rates if sessions share the time equally and send a copy along the quickest path to each sink."""
    graph, live, nodes = instance.graph, instance.live, len(instance.network.nodes)
    slots = 1 / np.maximum(alone.rate[live], 1e-100)
    links = csr_array((slots, (instance.tail[live], instance.head[live])), (nodes, nodes))
    total = np.bincount(graph.session, dijkstra(links, indices=graph.source)[graph.session, graph.sink])
    return np.minimum(1 / total / len(total), instance.objective.rate_max)
