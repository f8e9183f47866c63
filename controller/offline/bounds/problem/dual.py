"""The dual function (16), with the multipliers that have a closed form put at their best.

Given nu, a unit sent on a hyperarc is *worth* what it lowers the price of its data by. The best eta, xi and lambda
follow from that worth, which leaves nu and mu, and a multiplier for each box of Table I that binds.
"""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.hypergraph import Hypergraph, Objective
from fadecast.controller.network.objective import power_costs
from fadecast.controller.policies.algorithm1.algorithm1 import Variables


class Prices(NamedTuple):
    flow: Floats  # nu (layers, nodes), where a layer is one kind of data, such as a commodity
    power: Floats  # mu (nodes,)
    flow_box: Floats  # (commodities, arcs)
    broadcast_box: Floats  # (sessions, receiver_sets)
    capacity_box: Floats  # (receiver_sets,)

    def towards(self, other: "Prices", share: float) -> "Prices":
        return Prices(*(mine + share * (theirs - mine) for mine, theirs in zip(self, other, strict=True)))


def without_boxes(network: Hypergraph, flow: Floats, power: Floats) -> Prices:
    shapes = (
        (len(network.commodities), network.arcs),
        (len(network.sessions), network.receiver_sets),
        network.receiver_sets,
    )
    return Prices(flow, power, *(np.zeros(shape) for shape in shapes))


def utilities(objective: Objective, rates: Floats) -> Floats:
    """U(a) for `rates` (..., sessions), with no least rate: a bound has to hold however small they are."""
    exponent = 1 - objective.alpha
    with np.errstate(divide="ignore", over="ignore"):
        powered = rates**exponent / np.where(exponent == 0, 1.0, exponent)
        return objective.weight * np.where(exponent == 0, np.log(rates), powered)


def point_utility(objective: Objective, point: Variables) -> float:
    return float(utilities(objective, point.rate).sum() - power_costs(objective, point.power).sum())


def best_rates(objective: Objective, price: Floats) -> Floats:
    """(19a)."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        wanted = np.where(price > 0, (objective.weight / price) ** (1 / objective.alpha), np.inf)
    return np.clip(wanted, np.maximum(objective.rate_min, 1e-300), objective.rate_max)


def best_powers(objective: Objective, price: Floats) -> Floats:
    """(19e)."""
    margin = np.maximum(price - objective.linear_cost, 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(margin > 0, np.minimum(margin / (2 * objective.quadratic_cost), objective.power_max), 0)


def surplus(objective: Objective, rate_price: Floats, power_price: Floats) -> float:
    """The values of (19a) and (19e), summed over sessions and nodes."""
    rates, powers = best_rates(objective, rate_price), best_powers(objective, power_price)
    from_rates = (utilities(objective, rates) - rate_price * rates).sum()
    return float(from_rates + (power_price * powers - power_costs(objective, powers)).sum())
