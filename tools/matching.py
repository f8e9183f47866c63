"""(19f) under the conflict models as an integer program for HiGHS. It shares no code with the scheduler."""

import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.network.hypergraph import Hypergraph


class Slot(NamedTuple):
    """All that (19f) depends on."""

    gains: Floats
    capacity_price: Floats
    power_price: Floats


class Solved(NamedTuple):
    weight: float
    seconds: float


def solve_with_highs(network: Hypergraph, slot: Slot, prune: bool = False) -> Solved:
    """The heaviest matching. With `prune`, hyperarcs no heavier than a subset are left out, which is quicker."""
    weight = hyperarc_weights(network, slot)
    columns = np.flatnonzero(weight > (_heaviest_subset(network, weight) if prune else 0))
    if not len(columns):
        return Solved(0.0, 0.0)
    rules, start = LinearConstraint(_cliques(network, columns), ub=1), time.process_time()
    cost = -weight[columns] / weight.max()
    found = milp(cost, constraints=rules, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 1e-6})
    return Solved(float(weight[columns] @ found.x.round()), time.process_time() - start)


def hyperarc_weights(network: Hypergraph, slot: Slot) -> Floats:
    graph = network.graph
    snr = np.full((network.receiver_sets, network.tones), np.inf)
    by_arc = slot.gains / (network.noise[graph.head, None] * network.scenario.radio.snr_gap)
    for h in np.flatnonzero(network.subsets.top_arc >= 0):
        snr[h] = np.minimum(snr[network.subsets.rest[h]], by_arc[network.subsets.top_arc[h]])
    price, cost = slot.capacity_price[:, None], slot.power_price[network.subsets.sender, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        power = np.nan_to_num(price / (cost * np.log(2)) - 1 / snr).clip(0, network.tone_power_max)
        weight = (price * np.log2(1 + power * snr) - cost * power).sum(axis=1)
    return np.where(network.subsets.is_hyperarc, weight, 0.0)


def _heaviest_subset(network: Hypergraph, weight: Floats) -> Floats:
    below = np.zeros(network.receiver_sets)
    receiver_sets = np.arange(network.receiver_sets) - network.subsets.first[network.subsets.sender]
    for bit in range(int(receiver_sets.max()).bit_length()):
        having = np.flatnonzero(receiver_sets >> bit & 1)
        below[having] = np.maximum(below[having], np.maximum(below, weight)[having - (1 << bit)])
    return below


def _cliques(network: Hypergraph, columns: Ints) -> csr_array:
    """Rows of hyperarcs that exclude each other.

    They are those that use one node, and under secondary interference also those sent by k or received by its
    neighbour j.
    """
    sending: dict[int, set[int]] = defaultdict(set)
    receiving: dict[int, set[int]] = defaultdict(set)
    for column, h in enumerate(columns.tolist()):
        sender, receivers = network.hyperarc(h)
        sending[network.index[sender]].add(column)
        for receiver in receivers:
            receiving[network.index[receiver]].add(column)
    secondary = network.scenario.radio.interference == "secondary"
    rows = [sorted(receiving[j] | sending[k]) for j, near in enumerate(network.near) for k in [j, *near * secondary]]
    entries = [column for row in rows for column in row]
    return csr_array((np.ones(len(entries)), entries, np.cumsum([0, *map(len, rows)])), (len(rows), len(columns)))
