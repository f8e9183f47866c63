"""Which sinks are within reach in each slot, from the gains alone. The rule is that of `controller.model.reach`."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.model.ids import matched
from fadecast.controller.model.reach import DEAD_AFTER, FAINTEST_SNR, TOO_WEAK_AFTER
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.physical.rates import band_of

_SILENCE, _WEAKNESS, _WAS_USABLE = range(3)
"""Of each link: slots in a row with no gain, and below the lowest mode, and whether it ever was above that."""


class Presence:
    def __init__(self, scenario: Scenario, links: Sequence[Pair], before: "Presence | None" = None) -> None:
        """A link that the topology `before` had too keeps its counts."""
        self._network = network = Hypergraph(scenario)
        self._rows = network.rows_in(matched(tuple(links), network.nodes))[: network.arcs]
        band, listed = band_of(network), self._rows[:, None] >= 0
        self._snr_a_gain = listed * band.mask / band.noise[network.graph.head[: network.arcs], None]
        self._least_snr, self._dead = band.least_snr, np.zeros(network.arcs, bool)
        self._counts = np.zeros((3, network.arcs), np.int64)
        if before:
            for link in network.arc_of.keys() & before._network.arc_of.keys():
                self._counts[:, network.arc_of[link]] = before._counts[:, before._network.arc_of[link]]
        self.sinks = self._within_reach()
        """By session."""

    def listen(self, gains: Floats) -> None:
        """Take one slot's gains (links, tones)."""
        if not (len(self._rows) and len(gains)):
            return
        with np.errstate(over="ignore"):
            snr, counts = (gains[self._rows] * self._snr_a_gain).max(axis=1), self._counts
        heard = snr > FAINTEST_SNR
        usable = heard & (snr >= self._least_snr)
        counts[_SILENCE], counts[_WEAKNESS] = (counts[_SILENCE] + 1) * ~heard, (counts[_WEAKNESS] + 1) * ~usable
        counts[_WAS_USABLE] |= usable
        patience = np.where(counts[_WAS_USABLE], TOO_WEAK_AFTER, DEAD_AFTER)
        dead = (counts[_SILENCE] >= DEAD_AFTER) | (counts[_WEAKNESS] >= patience)
        if (dead != self._dead).any():
            self._dead = dead
            self.sinks = self._within_reach()

    def _within_reach(self) -> dict[str, frozenset[str]]:
        network, live = self._network, np.flatnonzero(~self._dead)
        ends, size = (
            (network.graph.tail[live].astype(np.int32), network.graph.head[live].astype(np.int32)),
            len(network.nodes),
        )
        graph, sinks = csr_array((np.ones(len(live)), ends), shape=(size, size)), {}
        for session, source in zip(network.session_specs, network.graph.source.tolist(), strict=True):
            reached = breadth_first_order(graph, source, return_predecessors=False).tolist() if source >= 0 else []
            sinks[session.id] = frozenset(session.sinks).intersection(network.nodes[i] for i in reached)
        return sinks
