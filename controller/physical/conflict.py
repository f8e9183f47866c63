"""Example 1: (19f) under primary or secondary interference, by waterfilling and the best matching."""

from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, Ints
from controller.compiled import kernel
from controller.errors import InputError
from controller.network.hypergraph import Graph, Hypergraph
from controller.physical.layer import Schedule, allocate, empty_schedule
from controller.physical.waterfilling import waterfill


class ConflictLayer(NamedTuple):
    schedule: Schedule
    most: int
    memory: Ints
    noise: Floats  # (nodes,) times the SNR gap
    mask: Floats  # (tones,)
    floor: Floats  # (masks, tones) noise over gain at the weakest receiver
    dearest: Floats  # (masks,) the highest price among a mask's subsets
    sets: Ints  # (masks, 3) as bit sets of nodes: its receivers, who then cannot receive, who then cannot send
    weight: Floats  # (masks,) of the candidates, heaviest first within each sender
    candidate: Ints  # (masks,)
    last: Ints  # (nodes,) the end of each sender's candidates
    stack: Ints  # (nodes + 1, 4)
    total: Floats  # (nodes + 1,)
    chosen: Ints  # (nodes,)


def conflict_layer(network: Hypergraph, scheduler: str) -> ConflictLayer:
    nodes, masks = len(network.nodes), network.masks
    if nodes > 62:
        raise InputError("the exact scheduler takes at most 62 nodes")
    secondary = network.scenario.radio.interference == "secondary"
    near = [sum(1 << j for j in row) * secondary for row in network.near]
    sets = []
    for i, row in enumerate(network.neighbours):
        own = [(0, 1 << i | near[i], 1 << i)]
        for j in row:
            own += [(to | 1 << j, deaf | 1 << j, mute | 1 << j | near[j]) for to, deaf, mute in own]
        sets += own
    return ConflictLayer(
        empty_schedule(nodes // 2, network.tones),
        nodes // 2,
        np.zeros(nodes, np.int64),
        network.noise * network.scenario.radio.snr_gap,
        network.tone_power_max,
        np.zeros((masks, network.tones)),
        np.zeros(masks),
        np.array(sets, np.int64).reshape(masks, 3),
        np.zeros(masks),
        np.zeros(masks, np.int64),
        np.zeros(nodes, np.int64),
        np.zeros((nodes + 1, 4), np.int64),
        np.zeros(nodes + 1),
        np.zeros(nodes, np.int64),
    )


@allocate.register(ConflictLayer)
@kernel
def _allocate(
    layer: ConflictLayer, graph: Graph, gains: Floats, capacity_price: Floats, power_price: Floats, rough: bool
) -> None:
    schedule = layer.schedule
    schedule.size[0] = 0
    if layer.most == 0:
        return
    _weigh(layer, graph, gains, capacity_price, power_price)
    _match(layer, graph)
    for i in range(len(layer.chosen)):
        h, n = layer.chosen[i], schedule.size[0]
        if h >= 0:
            schedule.hyperarc[n] = h
            schedule.rate[n] = waterfill(
                layer.floor[h], layer.mask, capacity_price[h], power_price[i], schedule.power[n]
            )
            schedule.size[0] += 1


@kernel
def _weigh(layer: ConflictLayer, graph: Graph, gains: Floats, capacity_price: Floats, power_price: Floats) -> None:
    floor, dearest, power, tones = layer.floor, layer.dearest, layer.schedule.power[0], len(layer.mask)
    for i in range(len(layer.last)):
        base = last = graph.first_mask[i]
        for bit in range(graph.first_arc[i + 1] - graph.first_arc[i]):
            arc, top = graph.first_arc[i] + bit, base + (1 << bit)
            for f in range(tones):
                floor[top, f] = max(layer.noise[graph.head[arc]] / abs(gains[arc, f]), 1e-100)
            for rest in range(1 << bit):
                h, below = top + rest, dearest[base + rest]
                for lower in range(bit):
                    if rest >> lower & 1:
                        below = max(below, dearest[h - (1 << lower)])
                dearest[h] = below
                if capacity_price[h] <= below or not graph.is_hyperarc[h]:
                    continue
                dearest[h] = capacity_price[h]
                for lower in range(bit):
                    if rest >> lower & 1:
                        first = rest & ((1 << lower) - 1) == 0
                        for f in range(tones):
                            floor[h, f] = max(floor[top if first else h, f], floor[base + (1 << lower), f])
                weight = capacity_price[h] * waterfill(floor[h], layer.mask, capacity_price[h], power_price[i], power)
                for f in range(tones):
                    weight -= power_price[i] * power[f]
                if weight > 0:
                    at = last
                    while at > base and layer.weight[at - 1] < weight:
                        layer.weight[at], layer.candidate[at] = layer.weight[at - 1], layer.candidate[at - 1]
                        at -= 1
                    layer.weight[at], layer.candidate[at] = weight, h
                    last += 1
        layer.last[i] = last


@kernel
def _match(layer: ConflictLayer, graph: Graph) -> None:
    """Branch and bound: a stack row holds the sender being tried, its next candidate, and the two barred sets."""
    nodes, stack, total, sets = len(layer.last), layer.stack, layer.total, layer.sets
    for i in range(nodes):
        layer.chosen[i] = -1
    stack[0, 0] = stack[0, 1] = stack[0, 2] = stack[0, 3] = 0
    depth, best = 0, 0.0
    while depth >= 0:
        i, at, deaf, mute = stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3]
        while i < nodes and (at >= layer.last[i] or mute >> i & 1 or sets[layer.candidate[at], 0] & deaf):
            if at >= layer.last[i] or mute >> i & 1:
                i += 1
                at = graph.first_mask[i]
            else:
                at += 1
        if i == nodes:
            depth -= 1
            continue
        stack[depth, 0], stack[depth, 1] = i, at + 1
        h = layer.candidate[at]
        deaf, mute, weight = deaf | sets[h, 1], mute | sets[h, 2], total[depth] + layer.weight[at]
        if weight > best:
            best = weight
            for j in range(nodes):
                layer.chosen[j] = -1
            for level in range(depth + 1):
                layer.chosen[stack[level, 0]] = layer.candidate[stack[level, 1] - 1]
        bound = weight
        for j in range(i + 1, nodes):
            if not mute >> j & 1:
                for other in range(graph.first_mask[j], layer.last[j]):
                    if not sets[layer.candidate[other], 0] & deaf:
                        bound += layer.weight[other]
                        break
        if bound > best:
            depth += 1
            total[depth] = weight
            stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3] = (
                i + 1,
                graph.first_mask[i + 1],
                deaf,
                mute,
            )
