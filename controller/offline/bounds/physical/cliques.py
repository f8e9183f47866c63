"""Sets of hyperarcs that all exclude each other, as rows of 0 and 1. Each rule takes `members` (hyperarcs, arcs)."""

import numpy as np
from scipy.sparse import csr_array, vstack

from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.offline.bounds.problem.program import matrix


class Cliques:
    def __init__(self, network: Hypergraph) -> None:
        shape, arcs = (len(network.nodes), network.arcs), np.arange(network.arcs)
        self._head = network.graph.head[arcs]
        self._leaves, self._enters = (
            matrix(network.graph.tail[arcs], arcs, 1.0, shape),
            matrix(self._head, arcs, 1.0, shape),
        )
        self._near = np.array([(i, j) for i, near in enumerate(network.near) for j in near]).T

    def half_duplex(self, members: csr_array) -> csr_array:
        """For each arc: those that use it, and those that its receiver sends."""
        return csr_array(self._sends(members)[self._head] + members.T)

    def primary(self, members: csr_array) -> csr_array:
        """For each node: those that it sends or receives."""
        return csr_array(self._sends(members) + self._enters @ members.T)

    def secondary(self, members: csr_array) -> csr_array:
        """Also, for each i that j hears: those that i sends or j receives."""
        (i, j), sends, receives = self._near, self._sends(members), self._enters @ members.T
        return csr_array(vstack([sends + receives, sends[i].maximum(receives[j])]))

    def _sends(self, members: csr_array) -> csr_array:
        return csr_array((self._leaves @ members.T).sign())
