"""The prices that prompt data pays for waiting, for power and for air time.

A session's *patience* tau is how many slots of waiting cost as much as one usual hop. With c the cost of that hop:

    h = c / tau
    ln tau -= gain * (backlog / aim - offered) / (the data in one independent sample of the delay)

The second line is the subgradient step for the multiplier of E[backlog] <= aim * E[offered], which is Little's law.
With no `delay_max`, tau falls as long as all waiting costs less than CHEAP * rate * U'(rate).
"""

import math

import fadecast.controller.traffic.prompt.constants as c
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.hypergraph import Objective
from fadecast.controller.policies.utility import marginal_utility
from fadecast.controller.traffic.prompt.state import Nodes, Sessions


@kernel
def aim_of(slot: SlotView, m: int) -> float:
    """The mean delay that session m should not pass, in slots."""
    if slot.delay_max[m] < math.inf:
        return float(c.AIM * slot.delay_max[m])
    return float(c.USUAL_LIMIT + c.USUAL_LIMIT_FADES * slot.coherence[0])


@kernel
def usual_rate(sessions: Sessions, m: int) -> float:
    """The mean rate, but at least one packet within the mean's memory."""
    return float(max(sessions.rate[m], sessions.packet[m] / c.MEMORY, 1e-100))


@kernel
def worth_of(sessions: Sessions, objective: Objective, m: int) -> float:
    """rate * U'(rate): what the session would pay in a slot at the optimum of (14)."""
    rate = usual_rate(sessions, m)
    return rate * marginal_utility(objective, m, rate)


@kernel
def set_holding_price(sessions: Sessions, slot: SlotView, m: int, hops: int, knobs: Floats) -> None:
    """Write session m's `batch` and `holding_price`, and its first `patience`."""
    if sessions.patience[m] == 0:
        limited = slot.delay_max[m] < math.inf
        sessions.patience[m] = c.FIRST_PATIENCE * (aim_of(slot, m) / hops if limited else 1.0)
    patience, rate = sessions.patience[m], usual_rate(sessions, m)
    sessions.batch[m] = min(sessions.packet[m] + knobs[0] * rate * patience + knobs[14] * sessions.backlog[m] / hops, sessions.burst[m])
    least = c.LEAST_PRICE * marginal_utility(slot.problem.objective, m, rate)
    sessions.holding_price[m] = max(sessions.hop_cost[m], least) / patience


@kernel
def follow_session(sessions: Sessions, slot: SlotView, m: int, offered: float, backlog: float, paid: float, unseen: float) -> None:
    """Write session m's means and its next `patience`, from one slot's offers, backlog and payments."""
    packet, aim, objective = sessions.packet[m], aim_of(slot, m) + unseen, slot.problem.objective
    backlog = packet * math.ceil(min(backlog / packet, 1e15) - c.ROUNDING)
    sessions.slots[m] = min(sessions.slots[m] + 1, c.MEMORY)
    share = 1 / max(sessions.slots[m], min(aim, c.MEMORY))
    sessions.rate[m] += share * (slot.admit[m] - sessions.rate[m])
    sessions.backlog[m] += share * (backlog - sessions.backlog[m])
    sessions.paid[m] += share * (paid - sessions.paid[m])

    rate, worth = usual_rate(sessions, m), worth_of(sessions, objective, m)
    sample = packet + 2 * rate * (aim + slot.coherence[0])
    error = min(backlog / aim, c.MOST_ERROR * (rate + packet / aim)) - offered
    if slot.delay_max[m] == math.inf:
        cost, sample = sessions.holding_price[m] * sessions.backlog[m], packet + 2 * rate * slot.coherence[0] + 40 * rate
        cheap = min(max(math.log(c.CHEAP * worth / max(cost, 1e-300)), -1.0), 1.0) * offered
        error = max(cheap, offered * min(sessions.backlog[m] / (rate * aim) - 1, 1.0))
    if sessions.paid[m] > c.MOST_PAID * worth and rate > objective.rate_min[m]:
        error = -rate
    sessions.samples[m] += min(offered / sample, 1.0)
    gain = max(c.FIRST_GAIN / math.sqrt(1 + sessions.samples[m]), c.LAST_GAIN)
    patience = sessions.patience[m] * math.exp(-gain * min(max(error / sample, -1.0), 1.0))
    sessions.patience[m] = min(max(patience, c.LEAST_PATIENCE), c.MOST_PATIENCE * aim)


@kernel
def set_power_prices(nodes: Nodes, objective: Objective, worth: float, policy_price: Floats, knobs: Floats) -> None:
    """Write mu = V'(mean power) + the price of the node's budget, or the policy's mu if that is higher.

    A node that has sent nothing yet would seem free, so each is charged for a part of the busy nodes' mean power.
    """
    total = squares = 0.0
    for power in nodes.power:
        total, squares = total + power, squares + power * power
    usual = squares / total if total > 0 else 0.0
    for i in range(len(nodes.power)):
        power = nodes.power[i] + knobs[1] * (usual - nodes.power[i])
        budget = c.LEAST_PRICE + c.FIRST_BUDGET_PRICE * math.expm1(nodes.log_budget_price[i])
        price = objective.linear_cost[i] + 2 * objective.quadratic_cost[i] * power
        nodes.power_price[i] = max(price + budget * worth / max(objective.power_max[i], 1e-100), policy_price[i])


@kernel
def follow_power(nodes: Nodes, objective: Objective, i: int, power: float, share: float) -> None:
    """Write node i's mean power, its debt and the price of its budget, after a slot in which it spent `power`."""
    budget = objective.power_max[i]
    nodes.power[i] = (nodes.power[i] + share * (power - nodes.power[i])) * (power > 0 or nodes.power[i] > 1e-100)
    nodes.debt[i] = max(nodes.debt[i] + power - budget, 0.0)
    price = nodes.log_budget_price[i] + c.BUDGET_GAIN * (power / max(budget, 1e-100) - c.BUDGET_SHARE)
    nodes.log_budget_price[i] = min(max(price, 0.0), math.log(c.MOST_BUDGET_PRICE / c.FIRST_BUDGET_PRICE))


@kernel
def affordable_power(nodes: Nodes, objective: Objective, i: int) -> float:
    """The most that node i may spend in this slot. With no debt it may send once, whatever that takes."""
    if nodes.debt[i] == 0 and objective.power_max[i] > 0:
        return math.inf
    return float(max(c.BUDGET_SLOTS * objective.power_max[i] - nodes.debt[i], 0.0))
