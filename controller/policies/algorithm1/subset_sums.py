"""Sums over the subsets of each node's neighbours, in 2^d or d 2^d steps where the plain sums take 4^d.

A node's receiver sets with bit b as their highest are its first 2^b sets, moved up by 2^b.
"""

from typing import Any, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import bind, entry, kernel, unsigned
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.subsets import Subsets
from fadecast.controller.policies.algorithm1.algorithm1 import Sums


class _SubsetSums(NamedTuple):
    sets: Subsets
    first_commodity: Ints
    by_receiver_set: Floats


def over_all_subsets(network: Hypergraph) -> Sums:
    tables = _SubsetSums(network.subsets, network.graph.first_commodity, np.zeros(network.receiver_sets))
    return bound_sums(tables, _worth, _toll, _virtual, _broadcast)


def bound_sums(tables: tuple[Any, ...], worth: Any, toll: Any, virtual: Any, broadcast: Any) -> Sums:
    """From four entries that take `tables` first."""
    row, rows = np.zeros(0), np.zeros((0, 0))
    return Sums(
        bind(worth, tables, 0, np.zeros(0, bool), rows, row),
        bind(toll, tables, 0, row, row),
        bind(virtual, tables, 0, row, row),
        bind(broadcast, tables, 0, row, rows),
    )


@entry
def _worth(tables: _SubsetSums, m: int, served: Flags, cut_price: Floats, out: Floats) -> None:
    for h in range(len(out)):
        out[h] = 0.0
    for k in range(tables.first_commodity[m], tables.first_commodity[m + 1]):
        if served[k]:
            for h in range(len(out)):
                out[h] += cut_price[k, h]
    sum_meeting(tables.sets, out)


@entry
def _toll(tables: _SubsetSums, k: int, cut_price: Floats, out: Floats) -> None:
    for h in range(len(cut_price)):
        tables.by_receiver_set[h] = cut_price[h]
    sum_containing(tables.sets, tables.by_receiver_set, out)


@entry
def _virtual(tables: _SubsetSums, k: int, virtual: Floats, out: Floats) -> None:
    sum_members(tables.sets, virtual, out)


@entry
def _broadcast(tables: _SubsetSums, m: int, broadcast: Floats, out: Floats) -> None:
    for h in range(len(broadcast)):
        tables.by_receiver_set[h] = broadcast[h]
    sum_meeting(tables.sets, tables.by_receiver_set)
    for k in range(tables.first_commodity[m], tables.first_commodity[m + 1]):
        for h in range(len(broadcast)):
            out[k, h] = tables.by_receiver_set[h]


@kernel
def sum_members(sets: Subsets, by_arc: Floats, out: Floats) -> None:
    """out[i, K] = the sum of by_arc[i, j] over j in K."""
    for i in range(len(sets.first) - 1):
        empty, bit = unsigned(sets.first[i]), unsigned(1)
        out[empty] = 0.0
        for arc in range(sets.first_arc[i], sets.first_arc[i + 1]):
            term = by_arc[arc]
            for h in range(empty, empty + bit):
                out[h + bit] = out[h] + term
            bit += bit


@kernel
def sum_containing(sets: Subsets, by_receiver_set: Floats, out: Floats) -> None:
    """out[i, j] = the sum of by_mask[i, K] over the K that contain j. `by_receiver_set` is used up."""
    one = unsigned(1)
    for i in range(len(sets.first) - 1):
        empty, bit = unsigned(sets.first[i]), unsigned(sets.first[i + 1] - sets.first[i])
        for arc in range(sets.first_arc[i + 1] - 1, sets.first_arc[i] - 1, -1):
            bit, total = bit >> one, 0.0
            for n in range(bit):
                h = empty + bit - one - n
                total += by_receiver_set[h + bit]
                by_receiver_set[h] += by_receiver_set[h + bit]
            out[arc] = total


@kernel
def sum_meeting(sets: Subsets, table: Floats) -> None:
    """In place, table[i, J] becomes the sum of table[i, K] over the K that meet J.

    That is the sum over all K, less the sum over the subsets of J's complement.
    """
    one = unsigned(1)
    for i in range(len(sets.first) - 1):
        empty, full = unsigned(sets.first[i]), unsigned(sets.first[i + 1] - 1)
        half, bit = (full - empty + one) >> one, one
        while bit <= half:
            for n in range(half):
                h = empty + n + (n & ~(bit - one))  # The nth mask without this bit.
                table[h + bit] += table[h]
            bit += bit
        total = table[full]
        for n in range(half):
            table[empty + n], table[full - n] = total - table[full - n], total - table[empty + n]
