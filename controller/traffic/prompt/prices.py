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
    return usual_aim(slot)


@kernel
def usual_aim(slot: SlotView) -> float:
    """That of a session with no `delay_max`."""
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
def highest_price(sessions: Sessions, slot: SlotView, m: int) -> float:
    """The most that session m pays for a unit of data. Without this it would outbid a session that it starves."""
    factor = c.MOST_PAID_IN_HASTE if slot.delay_max[m] < math.inf else c.MOST_PAID
    return factor * marginal_utility(slot.problem.objective, m, usual_rate(sessions, m))


@kernel
def affordable_rate(sessions: Sessions, slot: SlotView, m: int) -> float:
    """(19a) for prompt data: a session that pays too much admits less than it has done. Otherwise this is infinite."""
    most = highest_price(sessions, slot, m) * usual_rate(sessions, m)
    if sessions.paid[m] <= most:
        return math.inf
    return float(usual_rate(sessions, m) * most / sessions.paid[m])


@kernel
def set_holding_price(sessions: Sessions, slot: SlotView, m: int, hops: int) -> None:
    """Write session m's `hop_aim`, `batch` and `holding_price`. At first, and after a silence, write its `patience`."""
    sessions.hop_aim[m] = aim_of(slot, m) / hops
    hop_aim = sessions.hop_aim[m] if slot.delay_max[m] < math.inf else 1.0
    first = hop_aim * min(c.FIRST_PATIENCE * (1 + hop_aim / c.LONG_HOP), c.MOST_PATIENCE)
    if sessions.patience[m] == 0 or (sessions.silence[m] <= 0 and sessions.patience[m] > first):
        sessions.patience[m], sessions.samples[m] = first, 0.0
    patience, rate = sessions.patience[m], usual_rate(sessions, m)
    sessions.batch[m] = min(sessions.packet[m] + c.BATCH_SHARE * rate * patience, sessions.burst[m])
    least = c.LEAST_PRICE * marginal_utility(slot.problem.objective, m, rate)
    sessions.holding_price[m] = min(max(sessions.hop_cost[m], least), highest_price(sessions, slot, m)) / patience


@kernel
def follow_means(sessions: Sessions, slot: SlotView, m: int, backlog: float, paid: float) -> None:
    """Write session m's means, and count down its `silence`."""
    sessions.slots[m] = min(sessions.slots[m] + 1, c.MEMORY)
    share = 1 / max(sessions.slots[m], c.FIRST_MEMORY)
    sessions.rate[m] = blend(sessions.rate[m], slot.admit[m], share)
    sessions.backlog[m] = blend(sessions.backlog[m], backlog, share)
    sessions.paid[m] = blend(sessions.paid[m], paid, share)
    gap = sessions.packet[m] / usual_rate(sessions, m)
    busy = backlog > 0 or slot.admit[m] > 0
    sessions.silence[m] = c.SILENT_GAPS * gap + c.SILENT_SLOTS if busy else max(sessions.silence[m] - 1, 0.0)


@kernel
def follow_delay(sessions: Sessions, slot: SlotView, m: int, offered: float, backlog: float, unseen: float) -> None:
    """Write session m's next `patience`. Data that has arrived stays in the backlog for `unseen` slots."""
    packet, rate, aim = sessions.packet[m], usual_rate(sessions, m), aim_of(slot, m) + unseen
    if slot.delay_max[m] < math.inf:
        sample = packet + 2 * rate * (aim + slot.coherence[0])
        error = min(backlog / aim, c.MOST_ERROR * (rate + packet / aim)) - offered
    else:
        cost = max(min(sessions.holding_price[m] * sessions.backlog[m], c.PAID_FOR_HASTE * sessions.paid[m]), 1e-300)
        delay = sessions.backlog[m] / rate
        sample = packet + 2 * rate * (c.SAMPLE_DELAYS * max(delay, c.SHORT_DELAY) + slot.coherence[0])
        allowed = c.CHEAP * math.sqrt(max(delay / c.SHORT_DELAY, 1.0)) * worth_of(sessions, slot.problem.objective, m)
        error = offered * min(max(math.log(allowed / cost), math.log(delay / aim + 1e-9)), 1.0)
    sessions.samples[m] += min(offered / sample, 1.0)
    gain = max(c.FIRST_GAIN / math.sqrt(1 + sessions.samples[m]), c.LAST_GAIN)
    patience = sessions.patience[m] * math.exp(-gain * min(max(error / sample, -1.0), 1.0))
    sessions.patience[m] = min(max(patience, c.LEAST_PATIENCE), c.MOST_PATIENCE * aim)


@kernel
def blend(mean: float, latest: float, share: float) -> float:
    """One step of a running mean. It ends at 0, since subnormal numbers are slow."""
    return mean + share * (latest - mean) if latest or mean > 1e-100 else 0.0


@kernel
def set_power_prices(nodes: Nodes, objective: Objective, worth: float, policy_price: Floats) -> None:
    """Write mu = V'(mean power) + the price of the node's budget, or the policy's mu if that is higher.

    A node that has sent nothing yet would seem free, so each is charged for a part of the busy nodes' mean power.
    """
    total = squares = 0.0
    for power in nodes.power:
        total, squares = total + power, squares + power * power
    usual = squares / total if total > 0 else 0.0
    for i in range(len(nodes.power)):
        power = nodes.power[i] + c.COMMON_POWER * (usual - nodes.power[i])
        budget = c.LEAST_PRICE + c.FIRST_BUDGET_PRICE * math.expm1(nodes.log_budget_price[i])
        price = objective.linear_cost[i] + 2 * objective.quadratic_cost[i] * power
        nodes.power_price[i] = max(price + budget * worth / max(objective.power_max[i], 1e-100), policy_price[i])


@kernel
def follow_power(nodes: Nodes, objective: Objective, i: int, power: float, share: float) -> None:
    """Write node i's mean powers, its debt and the price of its budget, after a slot in which it spent `power`."""
    budget = objective.power_max[i]
    nodes.power[i] = blend(nodes.power[i], power, share)
    nodes.recent_power[i] = blend(nodes.recent_power[i], power, 1 / c.FIRST_MEMORY)
    nodes.debt[i] = max(nodes.debt[i] + power - budget, 0.0)
    # What a node at its limit would have liked to spend does not show in its power.
    wanted = power / max(budget, 1e-100) + is_saturated(nodes, objective, i)
    price = nodes.log_budget_price[i] + c.BUDGET_GAIN * (wanted - c.BUDGET_SHARE)
    nodes.log_budget_price[i] = min(max(price, 0.0), math.log(c.MOST_BUDGET_PRICE / c.FIRST_BUDGET_PRICE))


@kernel
def is_saturated(nodes: Nodes, objective: Objective, i: int) -> bool:
    """Whether prompt data takes all of node i's budget."""
    return bool(nodes.debt[i] > 0 and min(nodes.power[i], nodes.recent_power[i]) > c.SATURATED * objective.power_max[i])


@kernel
def bear_with_budgets(sessions: Sessions, nodes: Nodes, objective: Objective, slot: SlotView, m: int) -> None:
    """Raise the patience of a session whose data waits at a saturated node.

    Haste would spend that budget on frames that are almost empty, and so lengthen the delay.
    """
    graph = slot.problem.graph
    for i in range(len(nodes.power)):
        if is_saturated(nodes, objective, i):
            for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
                if slot.backlog[k, i] > 0:
                    sessions.patience[m] = max(sessions.patience[m], c.FIRST_PATIENCE * sessions.hop_aim[m])


@kernel
def affordable_power(nodes: Nodes, objective: Objective, i: int) -> float:
    """The most that node i may spend in this slot. With no debt it may send once, whatever that takes."""
    if nodes.debt[i] == 0 and objective.power_max[i] > 0:
        return math.inf
    return float(max(c.BUDGET_SLOTS * objective.power_max[i] - nodes.debt[i], 0.0))
