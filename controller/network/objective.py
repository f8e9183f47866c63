"""The network utility (14a)."""

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.hypergraph import Objective

LEAST_RATE = 1e-9
"""A starved session counts as this rate, so that its utility is very low but finite."""


def session_utilities(objective: Objective, rates: Floats) -> Floats:
    """U(a) for `rates` (..., sessions)."""
    rates, exponent = np.maximum(rates, LEAST_RATE), 1 - objective.alpha
    powered = rates**exponent / np.where(exponent == 0, 1.0, exponent)
    return objective.weight * np.where(exponent == 0, np.log(rates), powered)


def power_costs(objective: Objective, powers: Floats) -> Floats:
    """V(p) for average `powers` (..., nodes)."""
    return (objective.quadratic_cost * powers + objective.linear_cost) * powers


def network_utility(objective: Objective, rates: Floats, powers: Floats) -> float:
    return float(session_utilities(objective, rates).sum() - power_costs(objective, powers).sum())
