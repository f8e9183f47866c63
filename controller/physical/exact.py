"""The heaviest matching of a small network, by branch and bound over sets of nodes held as bits."""

from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, Ints
from controller.compiled import kernel
from controller.network.hypergraph import Graph, Hypergraph
from controller.physical.weights import Weights

MOST_NODES = 24


class Tree(NamedTuple):
    bars: Ints  # (masks, 2) who cannot receive, and who cannot send, beside each hyperarc
    stack: Ints  # (nodes + 1, 4)
    total: Floats  # (nodes + 1,)


def empty_tree(network: Hypergraph, jammed: list[list[int]]) -> Tree:
    nodes, bars = len(network.nodes), []
    if nodes <= MOST_NODES:
        near = [sum(1 << j for j in row) for row in jammed]
        for i, row in enumerate(network.neighbours):
            own = [(1 << i | near[i], 1 << i)]
            for j in row:
                own += [(deaf | 1 << j, mute | 1 << j | near[j]) for deaf, mute in own]
            bars += own
    return Tree(np.array(bars, np.int64).reshape(-1, 2), np.zeros((nodes + 1, 4), np.int64), np.zeros(nodes + 1))


@kernel
def match(tree: Tree, graph: Graph, weights: Weights, chosen: Ints) -> None:
    nodes, stack, total = len(chosen), tree.stack, tree.total
    for i in range(nodes):
        chosen[i] = 0
    stack[0, 0] = stack[0, 1] = stack[0, 2] = stack[0, 3] = 0
    depth, best = 0, 0.0
    while depth >= 0:
        i, at, deaf, mute = stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3]
        if i == nodes:
            depth -= 1
            continue
        if at == weights.count[i] or mute >> i & 1:
            stack[depth, 0], stack[depth, 1] = i + 1, 0
            continue
        stack[depth, 1] = at + 1
        mask = weights.candidate[graph.first_mask[i] + at]
        if mask & ~_open(graph.first_arc, graph.head, i, deaf):
            continue
        h = graph.first_mask[i] + mask
        deaf, mute, weight = deaf | tree.bars[h, 0], mute | tree.bars[h, 1], total[depth] + weights.best[h]
        if weight > best:
            best = weight
            for j in range(nodes):
                chosen[j] = 0
            for level in range(depth + 1):
                j = stack[level, 0]
                chosen[j] = weights.candidate[graph.first_mask[j] + stack[level, 1] - 1]
        bound = weight
        for j in range(i + 1, nodes):
            if not mute >> j & 1:
                bound += weights.best[
                    graph.first_mask[j] + (weights.live[j] & _open(graph.first_arc, graph.head, j, deaf))
                ]
        if bound > best:
            depth += 1
            total[depth] = weight
            stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3] = i + 1, 0, deaf, mute


@kernel
def _open(first_arc: Ints, head: Ints, i: int, deaf: int) -> int:
    mask = 0
    for arc in range(first_arc[i + 1] - 1, first_arc[i] - 1, -1):
        mask = mask << 1 | ~deaf >> head[arc] & 1
    return mask
