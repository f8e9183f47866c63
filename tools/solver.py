"""The physical layer on its own and under a policy, as its tests and benchmarks drive it."""

import math
import time
from collections.abc import Iterator
from itertools import islice
from typing import Self

import numpy as np

from fadecast.adapters.experiment.runner import simulate
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.model.channel import empty_channel
from fadecast.controller.model.schedule import Schedule
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.physical import InterferenceModel, physical_layer
from fadecast.controller.physical.layer import Layer, over_subsets
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tools.matching import Slot

_BLOCK = 250


class Solver:
    """Prices are by entry of `network.subsets`."""

    def __init__(self, network: Hypergraph, scheduler: str = "auto", model: InterferenceModel = physical_layer) -> None:
        self.network, self.layer = network, model(network, over_subsets(network), scheduler)
        self.channel = empty_channel(network)

    def __call__(self, slot: Slot, rough: bool = False) -> Schedule:
        """A copy of the solution, cut to its size."""
        self.layer.hyperarcs.price[:] = slot.capacity_price * self.network.subsets.is_hyperarc
        self.layer.allocate(self.channel._replace(gains=slot.gains), slot.power_price, rough)
        size, *columns = self.layer.schedule
        return Schedule(size.copy(), *(column[: size[0]].copy() for column in columns))

    def weight(self, slot: Slot, rough: bool = False) -> float:
        self(slot, rough)
        return weight_of(self.layer, slot.power_price)


class Run:
    """A policy on Rayleigh fading, with no sockets. Its clock counts only this thread's work on the slots."""

    def __init__(self, scenario: Scenario, policy: str, scheduler: str = "auto") -> None:
        self.engine, source = (
            Engine(scenario, Options(policy=policy, scheduler=scheduler)),
            SourceRequest("rayleigh").open(scenario),
        )
        self._links, self._gains = source.links, iter(source)
        self.engine.warm_up()

    def settle(self, slots: int) -> Self:
        for gains in islice(self._gains, slots):
            self.engine.step(self._links, gains)
        return self

    def microseconds(self, slots: int) -> Floats:
        """The time of each of the next slots."""
        times = []
        for gains in islice(self._gains, slots):
            start = time.thread_time()
            self.engine.step(self._links, gains)
            times.append(1e6 * (time.thread_time() - start))
        return np.array(times)

    def slots(self, count: int) -> Iterator[tuple[Slot, float]]:
        """What the policy asks of (19f) in each of the next slots, and the weight of the schedule that it gets."""
        slot_state, rows = self.engine.slot_state, self.engine.network.rows_in(self._links)
        for gains in islice(self._gains, count):
            self.engine.step(self._links, gains)
            layer, power_price = slot_state.policy.layer, slot_state.policy.power_price.copy()
            yield (
                Slot(gains[rows], subset_prices(slot_state.network, layer), power_price),
                weight_of(layer, power_price),
            )

    def utility(self, slots: int, first: int) -> float:
        """Of what a fresh run delivers from slot `first` to slot `slots`."""
        blocks = (np.array(list(islice(self._gains, min(_BLOCK, slots - n)))) for n in range(0, slots, _BLOCK))
        return simulate(self.engine, self._links, blocks, first).utility


def weight_of(layer: Layer, power_price: Floats) -> float:
    """The objective of (19f), by the schedule's own rates."""
    schedule = layer.schedule
    sent = slice(schedule.size[0])
    cost = power_price[schedule.sender[sent]] @ schedule.power[sent].sum(axis=1)
    return float(layer.hyperarcs.price[schedule.hyperarc[sent]] @ schedule.goodput[sent] - cost)


def subset_prices(network: Hypergraph, layer: Layer) -> Floats:
    """lambda by entry of `network.subsets`: for all of them if the policy gives its falls, or else as listed."""
    subsets, graph, (shortlist, first, receivers, price, _, fall) = network.subsets, network.graph, layer.hyperarcs
    if fall.size:
        steepest = np.zeros((len(fall), network.receiver_sets))
        for h in np.flatnonzero(subsets.top_arc >= 0):
            steepest[:, h] = np.maximum(steepest[:, subsets.rest[h]], fall[:, subsets.top_arc[h]])
        return np.asarray(np.add.reduceat(steepest, graph.first_commodity[:-1]).max(axis=0))
    prices = np.zeros(network.receiver_sets)
    for i, arcs in enumerate(shortlist - graph.first_arc[:-1, None]):
        for h in first[i] + np.flatnonzero(price[first[i] : first[i + 1]]):
            entry = subsets.first[i] + sum(1 << arc for bit, arc in enumerate(arcs) if receivers[h] >> bit & 1)
            prices[entry] = max(prices[entry], price[h])
    return prices


def supplied(*names: str) -> dict[str, Scenario]:
    return {name: load_scenario(name) for name in names}


def efficiency(scenario: Scenario, utility: float, reference: float) -> float:
    """The share of the reference's rates that would give this utility."""
    return math.exp((utility - reference) / sum(session.weight for session in scenario.sessions))
