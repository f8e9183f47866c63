"""The physical layer on its own, outside any policy, and slots at settled prices to give it."""

import time
from itertools import islice

import numpy as np

from channel_sources.rayleigh import Rayleigh
from controller.arrays import Floats
from controller.compiled import entry
from controller.engine import Engine
from controller.network.hypergraph import Graph, Hypergraph
from controller.network.scenario import Scenario
from controller.options import Options
from controller.packing import pack
from controller.physical import physical_layer
from controller.physical.layer import Layer, Schedule, allocate
from controller.policies.catalogue import radio_prices
from tools.matching import Slot


class Solver:
    def __init__(self, network: Hypergraph, scheduler: str = "auto") -> None:
        self.network, self.layer = network, physical_layer(network, scheduler)
        self._packed = pack(self.layer), pack(network.graph)
        self.seconds: list[float] = []

    def __call__(self, slot: Slot, rough: bool = False) -> Schedule:
        """A copy of the solution, cut to its size."""
        start = time.thread_time()
        _allocate(*self._packed, *slot, rough)
        self.seconds.append(time.thread_time() - start)
        size, *columns = self.layer.schedule
        return Schedule(size.copy(), *(column[: size[0]].copy() for column in columns))

    def weight(self, slot: Slot, rough: bool = False) -> float:
        """The objective of (19f), by the solution's own rates."""
        _, hyperarc, power, rate = self(slot, rough)
        cost = slot.power_price[self.network.graph.sender[hyperarc]] @ power.sum(axis=1)
        return float(slot.capacity_price[hyperarc] @ rate - cost)


@entry
def _allocate(layer: Layer, graph: Graph, gains: Floats, capacity: Floats, power: Floats, rough: bool) -> None:
    allocate(layer, graph, gains, capacity, power, rough)


def rayleigh(scenario: Scenario, slots: int, seed: int = 0) -> tuple[Rayleigh, Floats]:
    source = Rayleigh(scenario, seed=seed)
    return source, np.array(list(islice(source, slots)))


def settled_slots(scenario: Scenario, policy: str, settle: int, count: int) -> tuple[Hypergraph, list[Slot]]:
    """What a policy asks of (19f) in `count` consecutive slots, after its first `settle`."""
    engine, (source, gains) = Engine(scenario, Options(policy=policy)), rayleigh(scenario, settle + count)
    for _ in engine.run(source.links, gains[:settle]):
        pass
    slots, rows = [], engine.network.rows_in(source.links)
    for sample in gains[settle:]:
        engine.step(source.links, sample)
        slots.append(Slot(sample[rows], *map(np.copy, radio_prices(engine.machine.policy))))
    return engine.network, slots
