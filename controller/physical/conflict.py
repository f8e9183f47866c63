"""Example 1: (19f) under primary or secondary interference, by waterfilling and the best matching."""

from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, Ints
from controller.compiled import kernel
from controller.errors import InputError
from controller.network.hypergraph import Graph, Hypergraph
from controller.physical.exact import MOST_NODES, Tree, empty_tree, match
from controller.physical.layer import Schedule, allocate, empty_schedule
from controller.physical.search import Air, empty_air, search
from controller.physical.weights import Band, Weights, empty_band, empty_weights, fill, weigh

ALWAYS_EXACT = 12


class ConflictLayer(NamedTuple):
    schedule: Schedule
    most: int
    memory: Ints
    exact: bool
    chosen: Ints  # (nodes,) the mask that each node sends to
    band: Band
    weights: Weights
    tree: Tree
    air: Air


def conflict_layer(network: Hypergraph, scheduler: str) -> ConflictLayer:
    nodes = len(network.nodes)
    if scheduler == "exact" and nodes > MOST_NODES:
        raise InputError(f"the exact scheduler takes at most {MOST_NODES} nodes, not {nodes}; use --scheduler auto")
    jammed = [[] if network.scenario.radio.interference == "primary" else row for row in network.near]
    return ConflictLayer(
        empty_schedule(nodes // 2, network.tones),
        nodes // 2,
        np.zeros(nodes, np.int64),
        scheduler == "exact" or (scheduler == "auto" and nodes <= ALWAYS_EXACT),
        np.zeros(nodes, np.int64),
        empty_band(network),
        empty_weights(network),
        empty_tree(network, jammed),
        empty_air(network, jammed),
    )


@allocate.register(ConflictLayer)
@kernel
def _allocate(
    layer: ConflictLayer, graph: Graph, gains: Floats, capacity_price: Floats, power_price: Floats, rough: bool
) -> None:
    schedule, band, chosen = layer.schedule, layer.band, layer.chosen
    schedule.size[0] = 0
    if layer.most == 0:
        return
    weigh(layer.weights, band, graph, gains, capacity_price, power_price)
    if layer.exact:
        match(layer.tree, graph, layer.weights, chosen)
    else:
        search(layer.air, graph, layer.weights, chosen)
    for i in range(len(chosen)):
        if chosen[i]:
            h, n = graph.first_mask[i] + chosen[i], schedule.size[0]
            schedule.hyperarc[n] = h
            schedule.rate[n] = fill(band, graph.first_arc[i], chosen[i], capacity_price[h], power_price[i])
            for f in range(len(band.power)):
                schedule.power[n, f] = band.power[f]
            schedule.size[0] += 1
