"""The expectations (27) and (28) over the samples."""

import numpy as np

from controller.arrays import Floats
from controller.compiled import entry
from controller.network.hypergraph import Graph
from controller.physical.layer import Layer, allocate
from controller.policies.algorithm1 import Usage, gather


def expected_usage(layer: Layer, graph: Graph, gains: Floats, capacity_price: Floats, power_price: Floats) -> Usage:
    """The mean capacities and powers when (19f) is solved at these prices in every sample of `gains`."""
    sums = Usage(np.zeros(len(capacity_price)), np.zeros(len(power_price)))
    _gather_all(layer, graph, gains, capacity_price, power_price, sums)
    return Usage(sums.capacity / len(gains), sums.power / len(gains))


@entry
def _gather_all(
    layer: Layer, graph: Graph, gains: Floats, capacity_price: Floats, power_price: Floats, sums: Usage
) -> None:
    for t in range(len(gains)):
        allocate(layer, graph, gains[t], capacity_price, power_price, False)
        gather(sums, graph, layer.schedule)
