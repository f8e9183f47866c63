"""Algorithm 1 as printed: one step size, zero multipliers at the start, and the boxes of Table I."""

import math
from typing import Annotated, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import bind, entry, kernel
from fadecast.controller.model.slot import Problem, SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.subsets import Subsets
from fadecast.controller.network.tables import kept, make, scratch
from fadecast.controller.physical import physical_layer
from fadecast.controller.physical.layer import Layer, over_subsets
from fadecast.controller.policies.algorithm1.algorithm1 import (
    Algorithm1,
    Sums,
    Variables,
    iterate_ahead,
    iterate_on_gains,
)
from fadecast.controller.policies.algorithm1.common import Algorithm1Policy
from fadecast.controller.policies.algorithm1.link_layer import earn_credit, spend_credit
from fadecast.controller.policies.algorithm1.subset_sums import over_all_subsets
from fadecast.controller.policies.options import Options
from fadecast.controller.policies.policy import NO_PLANNING, Key

WINDOW = 50
_MEMORY = 10_000
"""Slots over which a link's capacity is averaged, when it has no mean gain."""


class Printed(NamedTuple):
    core: Algorithm1
    credit: Annotated[Floats, kept("sessions", "receiver_sets")]
    link_capacity: Annotated[Floats, kept("arcs")]  # c_max of each single link
    water_level: Annotated[Floats, kept("arcs")]
    samples: Annotated[Ints, kept("arcs")]
    measured: Annotated[Flags, scratch("arcs")]  # whether c_max comes from the samples
    shares: Annotated[Floats, scratch(2)]  # z_max / c_max and x_max / c_max


class PrintedWorkspace(NamedTuple):
    state: Printed
    sets: Subsets
    sums: Sums
    slot: SlotView
    layer: Layer


class PrintedPolicy(Algorithm1Policy):
    def __init__(self, network: Hypergraph, options: Options, slot: SlotView) -> None:
        self.state = make(Printed, network)
        layer = physical_layer(network, over_subsets(network), options.scheduler)
        super().__init__(network, options, self.state.core, layer)
        self.decide = bind(
            _decide, PrintedWorkspace(self.state, network.subsets, over_all_subsets(network), slot, layer)
        )
        self.plan_ahead = NO_PLANNING  # Its boxes may follow this slot's gains.

    def hyperarc(self, h: int) -> Key:
        return self.network.hyperarc(h)

    def cut(self, k: int, n: int) -> Key:
        return self.network.hyperarc(n)

    def places(self) -> tuple[Ints, Ints]:
        every = np.arange(self.network.receiver_sets)
        return every, np.broadcast_to(every, self.core.prices.cut.shape)

    def configure(self, changed: bool) -> None:
        state, core, network, radio = self.state, self.core, self.network, self.network.scenario.radio
        for price in (core.prices.link, core.prices.capacity, core.frozen.capacity):
            price *= network.subsets.is_hyperarc
        super().configure(changed)
        for family in core.steps:
            family[...] = self.options.step
        core.window[0] = self.options.window or WINDOW
        core.boxes.rate[:], core.boxes.power[:] = network.objective.rate_max, network.objective.power_max
        state.shares[:] = radio.broadcast_share, radio.flow_share
        known = rayleigh_capacities(network)
        state.measured[:] = np.isnan(known)
        np.copyto(state.link_capacity, known, where=~state.measured)


def rayleigh_capacities(network: Hypergraph) -> Floats:
    """Table I's c_max for each arc under Rayleigh fading, or NaN where there is no mean gain.

    With mean SNR s per unit power and a cutoff u, waterfilling spends (exp(-u) / u - E1(u)) / s on each tone, and
    carries E1(u) / ln 2. The cutoff that spends the budget is found by bisection.
    """
    from scipy.special import exp1

    means, graph, arcs = network.scenario.mean_gains(), network.graph, network.arcs
    gain = np.array([means.get(frozenset(link), np.nan) for link in network.links[:arcs]])
    noise = network.noise[graph.head[:arcs]] * network.scenario.radio.snr_gap
    with np.errstate(over="ignore"):
        snr = gain / noise * network.objective.power_max[graph.tail[:arcs]] / network.tones
    low, high = np.full(arcs, -600.0), np.full(arcs, 6.6)
    for _ in range(55):
        middle = (low + high) / 2
        cutoff = np.exp(middle)
        overspends = np.exp(-cutoff) / cutoff - exp1(cutoff) > snr
        low, high = np.where(overspends, middle, low), np.where(overspends, high, middle)
    return np.where(gain > 0, network.tones * exp1(np.exp(high)) / math.log(2), gain)


@kernel
def set_boxes(boxes: Variables, sets: Subsets, link_capacity: Floats, shares: Floats, least: Floats) -> None:
    """Table I: a hyperarc's c_max is the least among its receivers, and the other boxes are shares of it."""
    for h in range(len(least)):
        arc = sets.top_arc[h]
        least[h] = min(least[sets.rest[h]], link_capacity[arc]) if arc >= 0 else math.inf
        boxes.capacity[h] = least[h] if sets.is_hyperarc[h] else 0.0
        for m in range(len(boxes.broadcast)):
            boxes.broadcast[m, h] = shares[0] * boxes.capacity[h]
    for k in range(len(boxes.virtual)):
        for arc in range(len(link_capacity)):
            boxes.virtual[k, arc] = shares[1] * link_capacity[arc]


@kernel
def _measure_capacities(policy: Printed, problem: Problem, gains: Floats) -> None:
    """Track each link's waterfilling capacity: its level rises while it spends less than the budget."""
    graph, tones = problem.graph, gains.shape[1]
    for arc in range(len(policy.measured)):
        if not policy.measured[arc]:
            continue
        noise, budget = problem.band.noise[graph.head[arc]], problem.objective.power_max[graph.tail[arc]]
        spent = rate = 0.0
        heard = False
        for f in range(tones):
            if gains[arc, f] * budget > 1e-30 * noise:
                floor, heard = max(noise / gains[arc, f], 1e-100), True
                if policy.samples[arc] == 0:
                    policy.water_level[arc], policy.samples[arc] = min(floor, 1e3 * budget) + budget / tones, 1
                if policy.water_level[arc] > floor:
                    spent += policy.water_level[arc] - floor
                    rate += math.log2(policy.water_level[arc] / floor)
        if policy.samples[arc] > 0:
            share = 1 / policy.samples[arc]
            policy.link_capacity[arc] += share * (rate - policy.link_capacity[arc])
            policy.samples[arc] = min(policy.samples[arc] + 1, _MEMORY)
            if heard:
                policy.water_level[arc] *= math.exp(max(math.sqrt(share) * (1 - spent / budget) / 4, -1.0))


@entry
def _decide(tables: PrintedWorkspace) -> None:
    state, core, slot = tables.state, tables.state.core, tables.slot
    _measure_capacities(state, slot.problem, slot.channel.gains)
    set_boxes(core.boxes, tables.sets, state.link_capacity, state.shares, core.by_receiver_set)
    iterate_ahead(core, tables.sums, slot.problem, slot.reach, tables.layer)
    iterate_on_gains(core, slot.channel, tables.layer)
    for m in range(len(slot.admit)):  # Line 10
        slot.admit[m] = core.iterates.rate[m]
    earn_credit(state.credit, core.iterates.broadcast)
    spend_credit(state.credit, slot, tables.layer.schedule)
