"""Fitting prompt data into the slot that the policy has decided.

Data rides on a transmission of the policy's if it is worth more there than the policy's own. The other senders then
take the air greedily, the heaviest first. The policy is told of all that it loses.
"""

from typing import NamedTuple

import fadecast.controller.traffic.prompt.constants as c
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.model.reach import FAR, leads_to_sink
from fadecast.controller.model.schedule import NONE, spent
from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.hypergraph import Objective
from fadecast.controller.physical.preemption import conflicts, copy_row, interferes, remove_row, shares_node
from fadecast.controller.policies.policy import Accounts
from fadecast.controller.policies.pressure import worth_of
from fadecast.controller.traffic.prompt.cost_to_go import haste
from fadecast.controller.traffic.prompt.link import Link, Request, add_listeners, displaced, propose
from fadecast.controller.traffic.prompt.prices import affordable_power, blend, highest_price
from fadecast.controller.traffic.prompt.state import Prompt


class Forwarding(NamedTuple):
    state: Prompt
    slot: SlotView
    objective: Objective  # the scenario's own
    link: Link
    capacity_price: Floats  # (room,) the policy's lambda
    policy_power_price: Floats  # (nodes,)
    accounts: Accounts
    queue: Floats  # (sessions, nodes) the most that a node can pass on for any sink
    lift: Floats  # (commodities, nodes) by how much a node with that data stands higher as a sender
    paid: Floats  # (sessions,) in this slot
    spent: Floats  # (nodes,) likewise


@kernel
def forward(work: Forwarding) -> None:
    """Write the prompt transmissions and sends into the policy's schedule, and each sender's `slot.level`."""
    air, best, slot = work.link.air, work.link.best, work.slot
    air.taken.size[0] = 0
    for m in range(len(slot.prompt)):
        if slot.prompt[m] and work.state.sessions.patience[m] > 0:
            _find_falls(work, m)
    for n in range(air.policy.size[0]):
        _weigh_and_ride(work, n)
    _follow_air_prices(work)
    for i in range(len(work.spent)):
        _propose(work, i)
    while True:
        i = _heaviest(best.goodput)
        if i == NONE:
            break
        _take(work, i)
        for other in range(len(work.spent)):
            if best.goodput[other] > 0 and conflicts(air.rules, best, i, best.arcs[other], best.power[other]):
                _propose(work, other)
    for n in range(air.taken.size[0]):
        copy_row(air.taken, n, air.policy, air.policy.size[0])
        air.policy.size[0] += 1
    _note_senders(work)


@kernel
def _note_senders(work: Forwarding) -> None:
    """Write the senders' heights, by which the queues will move, and what each node will then hold."""
    air, slot = work.link.air, work.slot
    for k in range(len(slot.level)):
        m, held = slot.problem.graph.session[k], work.state.routes.held[k]
        if slot.prompt[m]:
            for i in range(len(held)):
                held[i] = slot.backlog[k, i]
            for n in range(air.policy.size[0]):
                i = air.policy.sender[n]
                if work.queue[m, i] > 0 and _has_fall(work, k, n):
                    slot.level[k, i] += work.lift[k, i]
                    held[i] = max(held[i] - air.policy.send[n, m], 0.0)


@kernel
def _has_fall(work: Forwarding, k: int, n: int) -> bool:
    found = False
    for arc in work.link.air.policy.arcs[n]:
        found |= arc != NONE and work.link.radio.hyperarcs.fall[k, arc] > 0
    return found


@kernel
def _find_falls(work: Forwarding, m: int) -> None:
    """Write session m's `queue`, and its falls in units of utility. A sink with less data there counts for less."""
    slot, graph, fall = work.slot, work.slot.problem.graph, work.link.radio.hyperarcs.fall
    sessions, commodities = work.state.sessions, range(graph.first_commodity[m], graph.first_commodity[m + 1])
    least, bonus = c.ROUNDING * min(sessions.packet[m], sessions.burst[m]), _bonus(work, m)
    for i in range(len(work.spent)):
        queue, sinks = 0.0, 0
        for k in commodities:
            if slot.backlog[k, i] > least and slot.reach.hops[k, i] < FAR:
                queue, sinks = max(queue, slot.backlog[k, i]), sinks + 1
        work.queue[m, i] = queue
        if queue == 0:
            continue
        for k in commodities:
            held = slot.backlog[k, i]
            share = min((held + bonus) / (min(queue, sessions.burst[m]) + bonus), 1.0) * (held > least)
            steepest = _write_falls(work, k, i)
            price = min(sessions.holding_price[m], highest_price(sessions, slot, m) / sinks / steepest)
            for arc in range(graph.first_arc[i], graph.first_arc[i + 1]):
                fall[k, arc] *= share * price


@kernel
def _write_falls(work: Forwarding, k: int, i: int) -> float:
    """Write commodity k's falls from node i in slots, and its `lift`. Return the steepest.

    Haste makes each fall steeper in proportion, so it never pays for a move that gets no nearer. Where no neighbour
    is lower, haste lifts the data over to one that is fewer hops from the sink.
    """
    slot, graph, fall = work.slot, work.slot.problem.graph, work.link.radio.hyperarcs.fall[k]
    level, hops, extra, steepest = slot.level[k], slot.reach.hops[k], haste(work.state, slot, k, i), 0.0
    arcs = range(graph.first_arc[i], graph.first_arc[i + 1])
    for arc in arcs:
        fall[arc] = max(level[i] - level[graph.head[arc]], 0.0) * leads_to_sink(slot.reach, graph, k, arc)
        steepest = max(steepest, fall[arc])
    work.lift[k, i] = 0.0 if steepest else extra
    for arc in arcs:
        if steepest:
            fall[arc] *= 1 + extra / steepest
        elif hops[graph.head[arc]] < hops[i] and not slot.reach.dead[arc]:
            fall[arc] = max(level[i] + extra - level[graph.head[arc]], 0.0)
    return float(steepest + extra)


@kernel
def _bonus(work: Forwarding, m: int) -> float:
    return float(c.LAST_PART * min(work.state.sessions.packet[m], work.state.sessions.burst[m]))


@kernel
def _weigh_and_ride(work: Forwarding, n: int) -> None:
    """Write the weight of the policy's transmission n, after prompt data has taken the part that it outbids."""
    air, schedule, slot = work.link.air, work.link.air.policy, work.slot
    i, h = schedule.sender[n], schedule.hyperarc[n]
    price = work.capacity_price[h] if 0 <= h < len(work.capacity_price) else 0.0
    air.weight[n] = max(price * schedule.goodput[n] - work.policy_power_price[i] * spent(schedule, n), 0.0)
    left = schedule.rate[n]
    for m in range(len(slot.prompt)):
        if slot.prompt[m] and work.queue[m, i] > 0 and left > 0:
            worth, amount = _worth(work, m, n), min(work.queue[m, i], left)
            if worth * (1 + _bonus(work, m) / work.queue[m, i]) > price:
                _refund(work, n, amount / left, 0.0)
                for other in range(len(slot.prompt)):
                    schedule.send[n, other] *= 1.0 if slot.prompt[other] else 1 - amount / left
                schedule.send[n, m], left = amount, left - amount
                work.paid[m] += price * amount
                air.weight[n] += max(worth - price, 0.0) * amount


@kernel
def _refund(work: Forwarding, n: int, share: float, energy: float) -> None:
    """Take a share of the policy's transmission n out of its goodput, and out of the policy's accounts."""
    schedule, accounts = work.link.air.policy, work.accounts
    lost = share * schedule.goodput[n]
    schedule.goodput[n] -= lost
    if len(accounts.goodput):
        accounts.goodput[schedule.hyperarc[n]] -= lost
        accounts.energy[schedule.sender[n]] -= energy


@kernel
def _worth(work: Forwarding, m: int, n: int) -> float:
    return worth_of(work.link.radio.hyperarcs.fall, work.link.graph, m, work.link.air.policy.arcs[n])


@kernel
def _follow_air_prices(work: Forwarding) -> None:
    """Write each node's `air_price`, by what its first arc would displace."""
    air, graph, price = work.link.air, work.link.graph, work.state.nodes.air_price
    for i in range(len(price)):
        arc, weight = graph.first_arc[i], 0.0
        if arc < graph.first_arc[i + 1]:
            for n in range(air.policy.size[0]):
                near = not air.rules.by_tone and interferes(air.rules, air.policy, n, arc)
                weight += air.weight[n] * (near or shares_node(air.rules, air.policy, n, arc))
        price[i] = blend(price[i], weight, 1 / c.AIR_MEMORY)


@kernel
def _request(work: Forwarding, i: int, m: int) -> Request:
    most = min(
        affordable_power(work.state.nodes, work.objective, i),
        work.link.air.rules.slot_power_max[i],
        work.slot.allowance[i],
    )
    return Request(i, m, work.queue[m, i], _bonus(work, m), work.state.nodes.power_price[i], most)


@kernel
def _propose(work: Forwarding, i: int) -> None:
    """Write node i's best transmission, beside those that are taken."""
    work.link.best.goodput[i] = 0.0
    for m in range(len(work.slot.prompt)):
        if work.slot.prompt[m] and work.queue[m, i] > 0:
            propose(work.link, work.slot.channel, _request(work, i, m))


@kernel
def _heaviest(weights: Floats) -> int:
    best, heaviest = NONE, 0.0
    for i in range(len(weights)):
        if weights[i] > heaviest:
            best, heaviest = i, weights[i]
    return best


@kernel
def _take(work: Forwarding, i: int) -> None:
    """Move node i's best transmission to those that are taken, and remove the policy's that it excludes."""
    link, air, best = work.link, work.link.air, work.link.best
    m = best.hyperarc[i]
    if len(work.slot.channel.spread):
        add_listeners(link, work.slot.channel, _request(work, i, m))
    work.spent[i] = spent(best, i)
    work.slot.allowance[i] -= work.spent[i]
    work.paid[m] += work.state.nodes.power_price[i] * work.spent[i] + displaced(air, best.arcs[i], best.power[i])
    for n in range(air.policy.size[0] - 1, -1, -1):
        if conflicts(air.rules, air.policy, n, best.arcs[i], best.power[i]):
            _refund(work, n, 1.0, spent(air.policy, n))
            air.weight[n] = air.weight[air.policy.size[0] - 1]
            remove_row(air.policy, n)
    _share_out(work, i, m)
    best.hyperarc[i], best.goodput[i] = NONE, 0.0
    copy_row(best, i, air.taken, air.taken.size[0])
    air.taken.size[0] += 1


@kernel
def _share_out(work: Forwarding, i: int, first: int) -> None:
    """Write the sends of node i's best transmission. Room that its own session leaves goes to the other prompt ones."""
    best, link = work.link.best, work.link
    for m in range(len(work.slot.prompt)):
        best.send[i, m] = min(best.rate[i], work.queue[m, i]) if m == first else 0.0
    left = best.rate[i] - best.send[i, first]
    for m in range(len(work.slot.prompt)):
        has_data = m != first and work.slot.prompt[m] and work.queue[m, i] > 0
        if has_data and worth_of(link.radio.hyperarcs.fall, link.graph, m, best.arcs[i]) > 0:
            best.send[i, m] = min(left, work.queue[m, i])
            left -= best.send[i, m]
