"""What each hyperarc would add to (19f) if it had the air to itself: its *weight*, lambda * rate - mu * power.

Dropping a receiver never causes a conflict, so a hyperarc matters only if it outweighs all of its subsets. Those few
are the *candidates*. Masks here are a sender's own, counted from its first.
"""

import sys
from typing import NamedTuple

import numpy as np

from controller.arrays import Floats, Ints
from controller.compiled import kernel
from controller.network.hypergraph import Graph, Hypergraph
from controller.physical.waterfilling import LN2, waterfill

LOWEST_FLOOR = sys.float_info.min


class Band(NamedTuple):
    noise: Floats  # (nodes,) times the SNR gap
    mask: Floats  # (tones,)
    floor: Floats  # (arcs + 1, tones) noise over gain; the last row is for the hyperarc in hand
    power: Floats  # (tones,)
    dearest: Floats  # (one sender's masks,) the highest price among a mask's subsets


class Weights(NamedTuple):
    live: Ints  # (nodes,) the mask of the receivers that are worth any power at all
    best: Floats  # (masks,) the greatest weight within each subset of `live`
    candidate: Ints  # (masks,) each sender's, from its first mask on
    count: Ints  # (nodes,) of its candidates


def empty_band(network: Hypergraph) -> Band:
    return Band(
        network.noise * network.scenario.radio.snr_gap,
        network.tone_power_max,
        np.zeros((network.arcs + 1, network.tones)),
        np.zeros(network.tones),
        np.zeros(1 << max(map(len, network.neighbours), default=0)),
    )


def empty_weights(network: Hypergraph) -> Weights:
    nodes, masks = len(network.nodes), network.masks
    return Weights(np.zeros(nodes, np.int64), np.zeros(masks), np.zeros(masks, np.int64), np.zeros(nodes, np.int64))


@kernel
def weigh(
    weights: Weights, band: Band, graph: Graph, gains: Floats, capacity_price: Floats, power_price: Floats
) -> None:
    best, dearest = weights.best, band.dearest
    for i in range(len(weights.live)):
        base, first = graph.first_mask[i], graph.first_arc[i]
        degree, top, live = graph.first_arc[i + 1] - first, 0.0, 0
        for h in range(base, graph.first_mask[i + 1]):
            top = max(top, capacity_price[h])
        for bit in range(degree):
            for f in range(len(band.mask)):
                floor = max(band.noise[graph.head[first + bit]] / abs(gains[first + bit, f]), LOWEST_FLOOR)
                band.floor[first + bit, f] = floor
                live |= (floor * power_price[i] * LN2 < top) << bit
        mask, count = 0, 0
        while mask != live:
            mask = (mask - live) & live  # The next subset.
            best[base + mask] = dearest[mask] = lighter = cheaper = 0.0
            for bit in range(degree):
                lighter = max(lighter, best[base + (mask & ~(1 << bit))])
                cheaper = max(cheaper, dearest[mask & ~(1 << bit)])
            price, weight = capacity_price[base + mask], 0.0
            if price > cheaper and graph.is_hyperarc[base + mask]:
                cheaper = price
                weight = price * fill(band, first, mask, price, power_price[i])
                for f in range(len(band.mask)):
                    weight -= power_price[i] * band.power[f]
            weights.candidate[base + count] = mask
            count += weight > lighter
            best[base + mask], dearest[mask] = max(weight, lighter), cheaper
        weights.live[i], weights.count[i] = live, count


@kernel
def fill(band: Band, arc: int, mask: int, capacity_price: float, power_price: float) -> float:
    """Waterfill into `band.power` for the receivers in `mask`, whose lowest bit is `arc`. Returns the rate."""
    weakest = band.floor[len(band.floor) - 1]
    for f in range(len(weakest)):
        weakest[f] = 0.0
    while mask:
        if mask & 1:
            for f in range(len(weakest)):
                weakest[f] = max(weakest[f], band.floor[arc, f])
        mask, arc = mask >> 1, arc + 1
    return waterfill(weakest, band.mask, capacity_price, power_price, band.power)


@kernel
def heaviest_within(best: Floats, base: int, mask: int) -> int:
    """The candidate whose weight is best[base + mask]."""
    left = mask
    while left:
        bit = left & -left
        left ^= bit
        if best[base + (mask ^ bit)] == best[base + mask]:
            mask ^= bit
    return mask
