"""Plain coded backpressure: each price is a step times a queue, and nothing is learnt about the channel.

    nu      = step * backlog
    step    = U'(E[rate]) / (sinks * BURSTS * sqrt(hops) * burst)
    ln mu  += POWER_STEP * (power spent - power allowed by (19e)) / typical power

No one number suits every network and unit, so a session's step is the one at which its source holds a set number
of transmissions. A *burst* is the size of the transmission that carries a typical bit.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import bind, entry, kernel
from fadecast.controller.model.schedule import spent
from fadecast.controller.model.slot import Potential, Problem, SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.tables import kept, make, scratch
from fadecast.controller.physical.layer import Layer
from fadecast.controller.policies.guesses import (
    depth,
    guess_burst,
    guess_power,
    guess_power_price,
    guess_rate,
    served_sinks,
    source_price,
)
from fadecast.controller.policies.options import Options
from fadecast.controller.policies.policy import NO_ACCOUNTS, NO_PLANNING, capacity_prices, flow_prices, named
from fadecast.controller.policies.pressure import backpressure_layer, find_falls, worth_of
from fadecast.controller.policies.utility import DEAREST, best_power, best_rate, marginal_utility, rate_box

BURSTS = 10.0
"""In the queue of a source that is one hop from its sinks."""
LEAST_FALL = 1.0
"""In bursts. A smaller difference between two queues is one that the transmission would only reverse."""
POWER_STEP = 0.002
"""The last one. Those of the first thousand slots are longer."""
_MOST_POWER_STEP = 5.0
"""In ln(mu), in one slot."""
_SHORTEST_MEAN, _LONGEST_MEAN, _AGE_AFTER_CHANGE = 50, 4000, 500
"""Slots."""
_AGE_OVER_MEAN = 4
"""A young session's means cover this part of its age."""
_POWER_OVER_FLOOR, _GUESS_OVER_LEAST_PRICE, _RATE_OVER_LEAST_SENT = 10, 100, 1000
"""Floors under a node's typical power, under mu, and under the mean of what a session sends."""
_LEAST_RATE = 1e-9
"""Bursts in a slot."""


class Backpressure(NamedTuple):
    slots: Annotated[Floats, kept("sessions")]  # in which it was served
    rate: Annotated[Floats, kept("sessions")]  # the mean admitted
    sent: Annotated[Floats, kept("sessions", 2)]  # the mean and the mean square of its transmissions' rates
    age: Annotated[Floats, kept("nodes")]  # slots of its power price
    power_price: Annotated[Floats, kept("nodes")]  # mu
    flow_price: Annotated[Floats, kept("commodities", "nodes")]  # nu
    burst_price: Annotated[Floats, scratch("sessions")]  # step * burst
    worth: Annotated[Floats, scratch("sessions")]
    spent: Annotated[Floats, kept("nodes")]  # in the last slot


class BackpressureWorkspace(NamedTuple):
    state: Backpressure
    slot: SlotView
    layer: Layer


class BackpressurePolicy:
    def __init__(self, network: Hypergraph, options: Options, slot: SlotView) -> None:
        self._network, self._slot = network, slot
        self.state = make(Backpressure, network)
        self.layer = backpressure_layer(network, slot.reach, options.scheduler)
        self.potential = Potential(self.state.flow_price, np.zeros_like(slot.backlog))
        self.power_price, self.accounts = self.state.power_price, NO_ACCOUNTS
        self.decide = bind(_decide, BackpressureWorkspace(self.state, slot, self.layer))
        self.plan_ahead = NO_PLANNING

    def configure(self, changed: bool) -> None:
        if changed:
            for slots in (self.state.slots, self.state.age):
                slots.clip(max=_AGE_AFTER_CHANGE, out=slots)

    def describe(self, multipliers: bool) -> dict[str, Any]:
        network = self._network
        shown: dict[str, Any] = {"a": named(network.sessions, self._slot.admit)}
        if multipliers:
            nu, mu = flow_prices(network, self.potential.price), named(network.nodes, self.power_price)
            shown["multipliers"] = {"nu": nu, "lambda": capacity_prices(network, self.layer), "mu": mu}
        return shown


@entry
def _decide(tables: BackpressureWorkspace) -> None:
    state, slot, layer, worth = tables.state, tables.slot, tables.layer, 0.0
    problem, schedule = slot.problem, layer.schedule
    for m in range(len(slot.admit)):
        if served_sinks(problem.graph, slot.reach, m) and _has_scales(tables, m):
            _price_and_admit(state, slot, m)
            worth += state.rate[m] * marginal_utility(problem.objective, m, state.rate[m])
    if worth == 0:
        return
    _update_power_prices(state, problem, worth)
    find_falls(layer.hyperarcs.fall, problem.graph, slot.reach, state.flow_price, state.burst_price, LEAST_FALL)
    layer.allocate(slot.channel, state.power_price, False)
    for n in range(schedule.size[0]):
        m, rate = layer.hyperarcs.session[schedule.hyperarc[n]], schedule.goodput[n]
        state.spent[schedule.sender[n]] += spent(schedule, n)
        state.sent[m, 0] += _share(state.slots[m]) * rate
        state.sent[m, 1] += _share(state.slots[m]) * rate * rate
        _share_out(state, slot, layer, n)


@kernel
def _has_scales(tables: BackpressureWorkspace, m: int) -> bool:
    """A new session's are guessed from the first slot in which a link is heard."""
    state, slot = tables.state, tables.slot
    if state.rate[m] == 0:
        burst = guess_burst(slot.problem, slot.reach, slot.channel.gains)
        state.rate[m] = state.sent[m, 0] = guess_rate(slot.problem, slot.reach, m, burst)
        state.sent[m, 1] = state.rate[m] * burst
    return bool(state.rate[m] > 0)


@kernel
def _share(slots: float) -> float:
    """That of one slot in a mean."""
    return float(1 / min(_SHORTEST_MEAN + slots / _AGE_OVER_MEAN, _LONGEST_MEAN))


@kernel
def _price_and_admit(state: Backpressure, slot: SlotView, m: int) -> None:
    """Write session m's nu and what it admits, and update its means."""
    graph, objective, reach = slot.problem.graph, slot.problem.objective, slot.reach
    burst = max(state.sent[m, 1] / state.sent[m, 0], 1e-100)
    held = BURSTS * math.sqrt(depth(graph, reach, m)) * burst * slot.stretch[m]
    step = marginal_utility(objective, m, state.rate[m]) / (served_sinks(graph, reach, m) * held)
    for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
        for i in range(len(state.power_price)):
            state.flow_price[k, i] = min(step * slot.backlog[k, i], DEAREST)
    price, state.burst_price[m] = source_price(graph, reach, state.flow_price, m), step * burst
    slot.admit[m] = min(best_rate(objective, m, price, rate_box(objective, m, state.rate[m], price)), slot.waiting[m])

    state.slots[m] += 1
    share = _share(state.slots[m])
    state.rate[m] = max(state.rate[m] + share * (slot.admit[m] - state.rate[m]), _LEAST_RATE * burst)
    state.sent[m, 0] = max(state.sent[m, 0] * (1 - share), state.rate[m] / _RATE_OVER_LEAST_SENT)
    state.sent[m, 1] = state.sent[m, 0] * burst


@kernel
def _update_power_prices(state: Backpressure, problem: Problem, worth: float) -> None:
    """Write mu. Its logarithm is a queue of the energy that a node has overspent, so budgets hold in any unit."""
    objective = problem.objective
    for i in range(len(state.power_price)):
        usual, price = guess_power_price(problem, i, worth), state.power_price[i]
        if price > 0:
            allowed = best_power(objective, i, price) if objective.quadratic_cost[i] > 0 else objective.power_max[i]
            excess = (state.spent[i] - allowed) / (allowed + guess_power(problem, i, worth) / _POWER_OVER_FLOOR)
            price *= math.exp(min(max(2 / (state.age[i] + _SHORTEST_MEAN), POWER_STEP) * excess, _MOST_POWER_STEP))
        state.power_price[i] = min(
            max(price if price > 0 else usual, usual / _GUESS_OVER_LEAST_PRICE, objective.linear_cost[i]), DEAREST
        )
        state.age[i], state.spent[i] = state.age[i] + 1, 0.0


@kernel
def _share_out(state: Backpressure, slot: SlotView, layer: Layer, n: int) -> None:
    """The sessions fill a transmission in the order of their worth, and the first has any room that is left."""
    graph, schedule, worth = slot.problem.graph, layer.schedule, state.worth
    i, room, send = schedule.sender[n], schedule.rate[n], schedule.send[n]
    m = first = layer.hyperarcs.session[schedule.hyperarc[n]]
    for other in range(len(send)):
        send[other], worth[other] = 0.0, worth_of(layer.hyperarcs.fall, graph, other, schedule.arcs[n])
    while room > 0 and worth[m] > 0:
        for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
            send[m] = max(send[m], min(slot.backlog[k, i] * slot.reach.served[k], room))
        room, worth[m] = room - send[m], 0.0
        for other in range(len(send)):
            m = other if worth[other] > worth[m] else m
    send[first] += room
