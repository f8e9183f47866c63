"""The expectations (27) and (28) over an instance's samples."""

import numpy as np

from controller.arrays import Floats, Ints
from controller.compiled import entry
from controller.network.hypergraph import Graph
from controller.offline.instance import Instance
from controller.packing import pack
from controller.physical import physical_layer
from controller.physical.exact import MOST_NODES
from controller.physical.layer import Layer, allocate
from controller.policies.algorithm1 import Usage, gather


class Radio:
    """`exact` tells whether (19f) is solved outright. If not, a usage is still feasible, but its weight is no bound."""

    def __init__(self, instance: Instance) -> None:
        self._instance, network = instance, instance.network
        self.exact = network.scenario.radio.interference != "sinr" and len(network.nodes) <= MOST_NODES
        self._layer, self._graph = pack(physical_layer(network, "exact" if self.exact else "auto")), pack(network.graph)

    def usage(self, capacity_price: Floats, power_price: Floats, samples: Ints | slice = slice(None)) -> Usage:
        """The mean capacities and powers when (19f) is solved at these prices in each sample."""
        gains = self._instance.gains[samples]
        sums = Usage(np.zeros(len(capacity_price)), np.zeros(len(power_price)))
        _gather_all(self._layer, self._graph, gains, capacity_price, power_price, sums)
        return Usage(sums.capacity / len(gains), sums.power / len(gains))

    def most_weight(self, capacity_price: Floats, power_price: Floats) -> float:
        """An upper bound on (20), which is its value if the radio is exact."""
        return weight(self.usage(capacity_price, power_price), capacity_price, power_price)


def weight(usage: Usage, capacity_price: Floats, power_price: Floats) -> float:
    return float(capacity_price @ usage.capacity - power_price @ usage.power)


@entry
def _gather_all(
    layer: Layer, graph: Graph, gains: Floats, capacity_price: Floats, power_price: Floats, sums: Usage
) -> None:
    for t in range(len(gains)):
        allocate(layer, graph, gains[t], capacity_price, power_price, False)
        gather(sums, graph, layer.schedule)
