"""A heavy matching of a large network, by local search."""

from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, Ints
from controller.compiled import kernel
from controller.network.hypergraph import Graph, Hypergraph
from controller.physical.weights import Weights, heaviest_within


class Air(NamedTuple):
    first_jammed: Ints
    jammed: Ints
    deaf: Ints
    mute: Ints
    offer: Floats


def empty_air(network: Hypergraph, jammed: list[list[int]]) -> Air:
    nodes = len(network.nodes)
    return Air(
        np.cumsum([0, *map(len, jammed)]),
        np.array([j for row in jammed for j in row], np.int64),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.int64),
        np.zeros(nodes),
    )


@kernel
def search(air: Air, graph: Graph, weights: Weights, chosen: Ints) -> None:
    """Greedy: the heaviest hyperarc that still fits goes next."""
    for i in range(len(chosen)):
        chosen[i] = air.deaf[i] = air.mute[i] = 0
        air.offer[i] = weights.best[graph.first_mask[i] + weights.live[i]]
    while True:
        i = 0
        for j in range(len(chosen)):
            if air.offer[j] > air.offer[i]:
                i = j
        if air.offer[i] <= 0:
            return
        first, mask = graph.first_arc[i], 0
        for arc in range(first, graph.first_arc[i + 1]):
            mask |= (air.deaf[graph.head[arc]] + air.mute[i] == 0) << arc - first
        mask &= weights.live[i]
        if weights.best[graph.first_mask[i] + mask] < air.offer[i]:
            air.offer[i] = weights.best[graph.first_mask[i] + mask]
            continue
        chosen[i], air.offer[i] = heaviest_within(weights.best, graph.first_mask[i], mask), 0.0
        air.deaf[i] = air.mute[i] = 1
        for n in range(air.first_jammed[i], air.first_jammed[i + 1]):
            air.deaf[air.jammed[n]] = 1
        for arc in range(first, graph.first_arc[i + 1]):
            if chosen[i] >> arc - first & 1:
                j = graph.head[arc]
                air.deaf[j] = air.mute[j] = 1
                for n in range(air.first_jammed[j], air.first_jammed[j + 1]):
                    air.mute[air.jammed[n]] = 1
