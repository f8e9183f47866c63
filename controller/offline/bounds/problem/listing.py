"""Hyperarcs by number: all of a sparse network's, or those that a solution uses."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.network.hypergraph import Hypergraph


class Listing:
    """`members` (hyperarcs, arcs) is 1 where the arc leads to one of the receivers. The boxes are Table I's."""

    def __init__(self, network: Hypergraph, sender: Ints, members: csr_array, link_capacity: Floats) -> None:
        self._network, radio, receivers = network, network.scenario.radio, np.diff(members.indptr)
        self.sender, self.members = sender, members
        allowed = receivers <= (radio.max_receivers or np.inf)
        self.capacity_box = self.over_members(np.minimum, link_capacity) * allowed
        self.broadcast_box = radio.broadcast_share * self.capacity_box

    def over_members(self, combine: np.ufunc, by_arc: Floats) -> Floats:
        """Reduce `by_arc` (..., arcs) over each hyperarc's arcs, to (..., hyperarcs). An empty one gets 0."""
        out, filled = np.zeros((*by_arc.shape[:-1], len(self.sender))), np.diff(self.members.indptr) > 0
        if filled.any():
            starts = self.members.indptr[:-1][filled]
            out[..., filled] = combine.reduceat(by_arc[..., self.members.indices], starts, axis=-1)
        return out

    def named_broadcasts(self, broadcast: Floats) -> list[dict[str, Any]]:
        """The entries of z (sessions, hyperarcs) that are not zero."""
        network, first, named = self._network, self.members.indptr, []
        for m, h in np.argwhere(broadcast > 0).tolist():
            sender, to = network.named(self.sender[h], self.members.indices[first[h] : first[h + 1]])
            named.append(
                {"session": network.sessions[m], "from": sender, "to": list(to), "rate": float(broadcast[m, h])}
            )
        return named


def subset_members(network: Hypergraph) -> csr_array:
    """(receiver_sets, arcs), for `network.subsets`."""
    subsets = network.subsets
    receiver_sets = np.arange(network.receiver_sets) - subsets.first[subsets.sender]
    entry, bit = np.nonzero(receiver_sets[:, None] >> np.arange(network.degree) & 1)
    arc = subsets.first_arc[subsets.sender[entry]] + bit
    return csr_array((np.ones(len(arc)), (entry, arc)), shape=(len(receiver_sets), network.arcs))


def padded_members(network: Hypergraph, arcs: Ints) -> csr_array:
    """(hyperarcs, arcs), from each one's `arcs` (hyperarcs, width), which are padded with NONE."""
    entry, place = np.nonzero(arcs >= 0)
    return csr_array((np.ones(len(entry)), (entry, arcs[entry, place])), shape=(len(arcs), network.arcs))
