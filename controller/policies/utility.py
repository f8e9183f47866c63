"""The two subproblems that involve the objective, for the alpha-fair utilities and quadratic or linear costs."""

from controller.compiled import kernel
from controller.network.hypergraph import Objective

DEAREST = 1e120
"""No price rises past this, so none overflows, whatever is asked of the network."""


@kernel
def best_rate(objective: Objective, m: int, price: float, most: float) -> float:
    """(19a): the a that maximises U(a) - price * a, where U'(a) = weight * a^-alpha, for a up to `most`."""
    weight, alpha = objective.weight[m], objective.alpha[m]
    if price <= 0:
        rate = most
    elif alpha == 1:
        rate = weight / price
    elif alpha == 0:
        rate = most if weight > price else 0.0
    else:
        rate = (weight / price) ** (1 / alpha)
    return float(min(max(rate, objective.rate_min[m]), most))


@kernel
def marginal_utility(objective: Objective, m: int, rate: float) -> float:
    return float(min(objective.weight[m] * rate ** -objective.alpha[m], DEAREST))


@kernel
def best_power(objective: Objective, i: int, price: float) -> float:
    """(19e): the p that maximises price * p - V(p) within the node's budget."""
    surplus, curvature = price - objective.linear_cost[i], 2 * objective.quadratic_cost[i]
    if surplus <= 0:
        return 0.0
    return float(surplus / curvature if surplus < curvature * objective.power_max[i] else objective.power_max[i])
