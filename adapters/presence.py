"""Which sinks are within reach in each slot, from the gains alone. The rule is that of `controller.model.reach`."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from fadecast.controller.basics.arrays import Flags, Floats, Ints, Pair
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

    def follow(self, gains: Floats) -> list[tuple[int, dict[str, frozenset[str]]]]:
        """Take the next slots' gains (slots, links, tones). Returns `sinks` from slot 0 on, and from each change on."""
        changes = [(0, self.sinks)]
        if not (len(self._rows) and gains.size):
            return changes
        with np.errstate(over="ignore"):
            snr, counts = (gains[:, self._rows] * self._snr_a_gain).max(axis=2), self._counts
        heard = snr > FAINTEST_SNR
        usable = heard & (snr >= self._least_snr)
        silence, weakness = _runs(heard, counts[_SILENCE]), _runs(usable, counts[_WEAKNESS])
        was_usable = np.logical_or.accumulate(usable) | (counts[_WAS_USABLE] > 0)
        counts[:] = silence[-1], weakness[-1], was_usable[-1]
        dead = (silence >= DEAD_AFTER) | (weakness >= np.where(was_usable, TOO_WEAK_AFTER, DEAD_AFTER))
        for t in np.flatnonzero((dead != np.vstack([self._dead, dead[:-1]])).any(axis=1)).tolist():
            self._dead = dead[t]
            self.sinks = self._within_reach()
            changes.append((t, self.sinks))
        return changes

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


def _runs(flags: Flags, before: Ints) -> Ints:
    """For each slot and link, the slots in a row without its flag. It had gone `before` slots without."""
    slots = np.arange(len(flags))[:, None]
    runs: Ints = slots - np.maximum.accumulate(np.where(flags, slots, -1 - before))
    return runs
