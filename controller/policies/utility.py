"""The two subproblems that involve the objective, for the alpha-fair utilities and quadratic or linear costs."""

from fadecast.controller.compiler import kernel
from fadecast.controller.network.hypergraph import Objective

DEAREST = 1e120
"""No price rises past this, so none overflows, whatever is asked of the network."""
_RATE_HEADROOM = 4
"""The box on a, over the usual rate."""
_OUTBID_SESSIONS, _OUTBID_POWER = 20, 3
"""What a minimum rate may pay: multiples of the sessions' worth, and of the cost of every budget."""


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
def rate_box(objective: Objective, m: int, usual: float, price: float) -> float:
    """A box on a: near the `usual` rate, so that one cheap slot cannot flood the network, and within `_most_paid`."""
    least = objective.rate_min[m]
    most = min(objective.rate_max[m], _RATE_HEADROOM * max(usual, least))
    if least > 0 and price > marginal_utility(objective, m, least):
        most = min(most, _most_paid(objective, least) / price)
    return float(most)


@kernel
def _most_paid(objective: Objective, rate: float) -> float:
    """The most that a session may pay in a slot to keep a minimum rate. It outbids the others, and every power cost.

    If that is not enough, the network cannot carry the rate. The session then admits less, and its price stays finite.
    """
    most = 0.0
    for m in range(len(objective.weight)):
        most += _OUTBID_SESSIONS * rate * marginal_utility(objective, m, rate)
    for i, power in enumerate(objective.power_max):
        most += _OUTBID_POWER * power * (2 * objective.quadratic_cost[i] * power + objective.linear_cost[i])
    return most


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
