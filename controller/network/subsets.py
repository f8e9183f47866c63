"""Sums over the subsets of each node's neighbours, in 2^d or d 2^d steps where the plain sums take 4^d."""

from controller.arrays import Floats
from controller.compiled import kernel
from controller.network.hypergraph import Graph


@kernel
def sum_members(graph: Graph, by_arc: Floats, out: Floats) -> None:
    """out[i, K] = the sum of by_arc[i, j] over j in K."""
    for h in range(len(out)):
        arc = graph.top_arc[h]
        out[h] = out[graph.rest[h]] + by_arc[arc] if arc >= 0 else 0.0


@kernel
def sum_containing(graph: Graph, by_mask: Floats, out: Floats) -> None:
    """out[i, j] = the sum of by_mask[i, K] over the K that contain j. `by_mask` is used up."""
    for arc in range(len(out)):
        out[arc] = 0.0
    for h in range(len(by_mask) - 1, -1, -1):
        arc = graph.top_arc[h]
        if arc >= 0:
            out[arc] += by_mask[h]
            by_mask[graph.rest[h]] += by_mask[h]


@kernel
def sum_meeting(graph: Graph, table: Floats) -> None:
    """In place, table[i, J] becomes the sum of table[i, K] over the K that meet J.

    That is the sum over all K, less the sum over the subsets of J's complement.
    """
    for i in range(len(graph.first_mask) - 1):
        own = table[graph.first_mask[i] : graph.first_mask[i + 1]]
        full, bit = len(own) - 1, 1
        while bit <= full:
            mask = bit
            while mask <= full:
                own[mask] += own[mask - bit]
                mask = (mask + 1) | bit
            bit *= 2
        total = own[full]
        for mask in range(len(own) // 2):
            own[mask], own[full - mask] = total - own[full - mask], total - own[mask]
