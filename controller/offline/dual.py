"""The dual function (16), with the multipliers that have a closed form put at their best.

Given nu, a unit sent on a hyperarc is *worth* what it lowers the price of its data by. The best eta, xi and lambda
follow from that worth, which leaves nu and mu, and a multiplier for each box of Table I that binds.
"""

from typing import NamedTuple

import numpy as np

from controller.arrays import Floats
from controller.network.hypergraph import Objective
from controller.network.objective import power_costs


class Prices(NamedTuple):
    flow: Floats  # nu (layers, nodes), where a layer is one kind of data, such as a commodity
    power: Floats  # mu (nodes,)
    flow_box: Floats  # (commodities, arcs)
    broadcast_box: Floats  # (sessions, masks)
    capacity_box: Floats  # (masks,)

    def towards(self, other: "Prices", share: float) -> "Prices":
        return Prices(*(mine + share * (theirs - mine) for mine, theirs in zip(self, other, strict=True)))


def utilities(objective: Objective, rates: Floats) -> Floats:
    """U(a) for `rates` (..., sessions), with no least rate: a bound has to hold however small they are."""
    exponent = 1 - objective.alpha
    with np.errstate(divide="ignore", over="ignore"):
        powered = rates**exponent / np.where(exponent == 0, 1.0, exponent)
        return objective.weight * np.where(exponent == 0, np.log(rates), powered)


def rate_surplus(objective: Objective, price: Floats) -> float:
    """The value of (19a), summed over sessions."""
    with np.errstate(divide="ignore", over="ignore"):
        wanted = (objective.weight / price) ** (1 / objective.alpha)
    rates = np.clip(wanted, np.maximum(objective.rate_min, 1e-300), objective.rate_max)
    return float((utilities(objective, rates) - price * rates).sum())


def power_surplus(objective: Objective, price: Floats) -> float:
    """The value of (19e), summed over nodes."""
    margin = np.maximum(price - objective.linear_cost, 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        powers = np.where(margin > 0, np.minimum(margin / (2 * objective.quadratic_cost), objective.power_max), 0)
    return float((price * powers - power_costs(objective, powers)).sum())
