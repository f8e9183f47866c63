"""Queue feedback: correcting the learnt prices with the real queues and the real energy spent.

The learnt prices carry the bulk, so a queue needs only to say how far it is from a small target. That is online
learning-aided control (Huang, Liu and Hao, 2014), with an integral and a common term added. For one sink, with
e_i = (Q_i - target_i) / (K * burst):

    P_i   = PROPORTIONAL * price scale * e_i
    I_i  += (INTEGRAL * rate / burst * P_i - LEAK * I_i) / K
    C     = COMMON * sink's price * sum_j e_j
    nu_i  = learnt nu_i + P_i + I_i + C * learnt nu_i / learnt nu at the source + a side price off the usual paths

K scales all the targets. It is 1 unless there is feedback, or `delay_max` sets their sum. For power:

    D_i  += (power spent - power allowed at mu_i) / usual power / ENERGY_DEBT
    mu_i  = learnt mu_i * exp(D_i + ENERGY_DEBT_CUBED * max(D_i, 0)^3)
"""

import math
from typing import Annotated, NamedTuple

import fadecast.controller.policies.learned.constants as c
from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.model.reach import FAR
from fadecast.controller.model.schedule import Schedule, spent
from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.tables import kept, scratch
from fadecast.controller.policies.learned.scales import Prices, Scales, allowed_power, burst_of


class QueueFeedback(NamedTuple):
    flow_price: Annotated[Floats, kept("commodities", "nodes", new="inherit")]  # the nu that decides
    integral: Annotated[Floats, kept("commodities", "nodes")]
    debt: Annotated[Floats, kept("nodes")]  # of energy, in slots of the node's usual power
    age: Annotated[Ints, kept("commodities")]
    factor: Annotated[Floats, kept("sessions")]  # K
    surplus: Annotated[Floats, kept("commodities", "nodes")]  # of the backlog, from an earlier channel
    tokens: Annotated[Floats, kept("sessions")]  # what (19a) has allowed in, less what was admitted just in time
    target: Annotated[Floats, scratch("nodes")]
    debt_weight: Annotated[Floats, scratch("nodes")]


@kernel
def is_just_in_time(slot: SlotView, m: int) -> bool:
    """Under a delay limit, an endless source admits data only as it is sent, which leaves more for the relays."""
    return bool(slot.delay_max[m] < math.inf and slot.waiting[m] == math.inf)


@kernel
def source_stock(scales: Scales, slot: SlotView, m: int) -> float:
    """What such a source must hold all the same, if `rate_max` cannot fill a transmission within one slot."""
    burst = burst_of(scales, slot.problem.graph.source[m], m)
    return float(c.SOURCE_TARGET * max(burst - slot.problem.objective.rate_max[m], 0.0))


@kernel
def slowing(factor: float) -> float:
    """The K of the gains. Short targets stiffen the loop only a little, or one burst would upset the prices."""
    return factor if factor > 1 else math.sqrt(factor)


@kernel
def stiffness(scales: Scales, m: int) -> float:
    """A factor on the gains of a session with few bursts, whose queues would take too many slots to move a price."""
    return float(min(max(scales.burst[m] / (c.SLOW_BURST * scales.rate[m]), 1.0), c.MOST_STIFFNESS))


@kernel
def set_flow_prices(feedback: QueueFeedback, scales: Scales, learnt: Floats, slot: SlotView, k: int) -> None:
    """Set commodity k's nu from its `learnt` nu (nodes,) and its queues."""
    m, hops, backlog = slot.problem.graph.session[k], slot.reach.hops[k], slot.backlog[k]
    target, integral, surplus = feedback.target, feedback.integral[k], feedback.surplus[k]
    _work_off(surplus, backlog, scales.rate[m] * (c.WORK_OFF if slot.delay_max[m] == math.inf else c.HURRIED_WORK_OFF))
    factor, tokens = slowing(_choose_targets(feedback, scales, slot, k)), c.TOKEN_WEIGHT * feedback.tokens[m]
    burst, excess = factor * scales.burst[m] / stiffness(scales, m), tokens
    for i in range(len(target)):
        if hops[i] < FAR:
            excess += backlog[i] - surplus[i] - target[i]
    source = slot.problem.graph.source[m]
    # Of many sinks, one that is hard to reach may bear nearly all of the session's price.
    own_price = max(scales.price[m], learnt[source] / 2)
    slope, common = c.PROPORTIONAL * scales.hop_price[m] / burst, c.COMMON * own_price * excess / burst
    top = learnt[source] + scales.price[m] / c.PRICE_OVER_FLOOR
    gain, leak = c.INTEGRAL * min(scales.rate[m] / scales.burst[m], 1.0) / factor, c.LEAK / factor
    for i in range(len(target)):
        if 0 < hops[i] < FAR:
            held = backlog[i] - surplus[i] + tokens * (i == source)
            proportional = slope * held - min(slope * target[i], learnt[i] * c.DEEPEST_DIP)
            integral[i] += gain * proportional - leak * integral[i]
            share = c.COMMON_LIFT + (1 - c.COMMON_LIFT) * learnt[i] / top
            side = c.SIDE_PRICE * max(1 - scales.flow[k, i] / (c.SIDE_FLOW * scales.rate[m]), 0.0) * (i != source)
            price = learnt[i] + proportional + integral[i] + share * common + side * scales.hop_price[m]
            feedback.flow_price[k, i] = max(price, 0.0)


@kernel
def write_off(feedback: QueueFeedback, backlog: Floats) -> None:
    """Count all backlog as `surplus`, and clear the debts and the integral.

    The old backlog may be thousands of slots on a new channel. Clearing it at once would shut the source.
    """
    for i in range(len(feedback.debt)):
        feedback.debt[i] = 0.0
        for k in range(len(backlog)):
            feedback.surplus[k, i], feedback.integral[k, i], feedback.age[k] = backlog[k, i], 0.0, 0
    for m in range(len(feedback.tokens)):
        feedback.tokens[m] = 0.0


@kernel
def _work_off(surplus: Floats, backlog: Floats, amount: float) -> None:
    total = 0.0
    for held in surplus:
        total += held
    if total:
        for i in range(len(surplus)):
            surplus[i] = min(surplus[i] * max(1 - amount / total, 0.0), backlog[i])


@kernel
def _choose_targets(feedback: QueueFeedback, scales: Scales, slot: SlotView, k: int) -> float:
    """Write each node's `target`, and return K. Like a queue's swings, it grows with the root of the node's flow."""
    graph, target, total = slot.problem.graph, feedback.target, 1e-300
    m, source = graph.session[k], graph.source[graph.session[k]]
    for i in range(len(target)):
        bursts = c.SOURCE_TARGET if i == source else c.RELAY_TARGET
        target[i] = bursts * scales.burst[m] * math.sqrt(min(scales.flow[k, i] / scales.rate[m], 1.0))
        if i == source and is_just_in_time(slot, m):
            target[i] = max(target[i] * c.JUST_IN_TIME_TARGET, source_stock(scales, slot, m))
        total += target[i]
    usual = min(total, c.BACKLOG_A_NODE * max(len(target), c.FEWEST_NODES) * scales.rate[m])
    factor = 1 + (c.LOSSY_FACTOR - 1) * _lossiness(slot.channel.spread)
    if slot.delay_max[m] < math.inf:
        useful = factor * c.USEFUL_FACTOR + slot.coherence[0]
        wanted = slot.stretch[m] * c.LIMIT_SHARE * slot.delay_max[m] * scales.rate[m] / usual
        factor = min(max(wanted, c.LEAST_FACTOR), useful, max(factor, _filled_factor(feedback, scales, slot, k, usual)))
    feedback.age[k] += 1
    feedback.factor[m] += (factor - feedback.factor[m]) / min(feedback.age[k], c.FILLING)
    scale = factor * usual / total * math.sqrt(min(feedback.age[k] / (c.FILLING * math.sqrt(max(factor, 1.0))), 1.0))
    for i in range(len(target)):
        target[i] *= scale
    return factor


@kernel
def _lossiness(spread: Floats) -> float:
    """From 0 for exact gains to 1 for ordinary estimates, by the harmonic mean of the links' spreads."""
    inverse = 0.0
    for arc in range(len(spread)):
        inverse += 1 / spread[arc, 0]
    if inverse == 0:
        return 0.0
    return float(min(max((len(spread) / inverse - c.EXACT_SPREAD) / (c.LOSSY_SPREAD - c.EXACT_SPREAD), 0.0), 1.0))


@kernel
def _filled_factor(feedback: QueueFeedback, scales: Scales, slot: SlotView, k: int, usual: float) -> float:
    """The greatest K so far. A long limit is approached slowly, since the sink misses all that fills the queues."""
    m, held = slot.problem.graph.session[k], 0.0
    for amount in slot.backlog[k]:
        held += amount
    room = c.FILLING_SHARE * scales.rate[m] * feedback.age[k]
    return float(room / usual if held < room else min(room / usual, feedback.factor[m]))


@kernel
def set_power_prices(
    feedback: QueueFeedback, scales: Scales, learnt: Prices, slot: SlotView, patience: int, power_price: Floats
) -> None:
    """Set mu, and grant each node the power that this price allows. A node at the lowest price saves nothing up.

    A node must be free to spend through a good fade, so where no budget is at stake its debt is over `patience`.
    """
    problem = slot.problem
    for i in range(len(power_price)):
        debt = feedback.debt[i] / c.ENERGY_DEBT
        rise = math.expm1(min(debt + c.ENERGY_DEBT_CUBED * max(debt, 0.0) ** 3, c.MOST_DEBT))
        price = learnt.power[i] + (learnt.power[i] + scales.power_price[i] / c.POWER_OVER_FLOOR) * rise
        least = max(learnt.power[i] * c.DEEPEST_DIP, problem.objective.linear_cost[i])
        power_price[i], allowed = max(price, least), allowed_power(problem, i, price)
        slack = allowed < c.NEAR_BUDGET * problem.objective.power_max[i]
        feedback.debt_weight[i] = 1 / (scales.power[i] * (patience if slack else 1.0))
        if price > least:
            feedback.debt[i] -= allowed * feedback.debt_weight[i]


@kernel
def charge(feedback: QueueFeedback, schedule: Schedule) -> None:
    """Add the schedule's powers to the senders' debts."""
    for n in range(schedule.size[0]):
        i = schedule.sender[n]
        feedback.debt[i] = min(
            feedback.debt[i] + spent(schedule, n) * feedback.debt_weight[i], c.MOST_DEBT * c.ENERGY_DEBT
        )
