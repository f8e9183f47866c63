"""What the master problem asks of a way to carry sessions over hyperarcs: network coding, or routing."""

from typing import NamedTuple, Protocol

from scipy.sparse import csr_array

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.offline.bounds.problem.dual import Prices


class Traffic(NamedTuple):
    """What a unit of each of the network layer's variables does."""

    session: Ints  # (variables,)
    balance: csr_array  # (layers * nodes, variables): inflow less outflow
    virtual: csr_array  # (commodities * arcs, variables): x
    broadcast: csr_array  # (sessions * receiver_sets, variables): z
    coupling: csr_array  # (any, variables): further rows, each at most 0
    coupling_session: Ints  # (any,)


class NetworkLayer(Protocol):
    """A *layer* is one kind of a session's data, which every node but its sinks must pass on."""

    layer_session: Ints  # (layers,)
    admits: csr_array  # (layers * nodes, sessions): where admitted data enters

    def traffic(self, hyperarcs: Ints) -> Traffic:
        """The variables, when only these hyperarcs have capacity."""

    def quote(self, prices: Prices) -> tuple[Floats, Floats]:
        """What a unit of each session's rate costs, and the most that a unit of z (sessions, sets) is worth."""
