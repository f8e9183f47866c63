"""Where a network's rows of gains stand among the links that a source lists."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Ints, Pair
from fadecast.controller.network.hypergraph import Hypergraph


class Located(NamedTuple):
    rows: Ints  # (rows,) the place in the source's list, or -1
    unknown: int  # how many of the source's links the scenario lacks


class LinkIndex:
    """Its methods take a time that goes by the source's list alone, which may be a new one in every slot."""

    def __init__(self, network: Hypergraph) -> None:
        self._row_of = {link: row for row, link in enumerate(network.links)}
        self._listed = {pair for link in network.scenario.links for pair in (link.between, link.between[::-1])}
        self._interfering_nodes = network.index if network.scenario.radio.interference == "sinr" else {}
        self.interferers = [pair for pair in network.links[network.arcs :] if pair not in self._listed]
        """The pairs that the scenario lacks and that interfere. Once a source has listed one, it keeps its row."""

    def locate(self, links: Sequence[Pair]) -> Located:
        rows = np.full(len(self._row_of) + 1, -1, np.int64)
        rows[[self._row_of.get(link, -1) for link in links]] = np.arange(len(links))
        return Located(rows[:-1], len(links) - len(self._listed.intersection(links)))

    def lacks_rows(self, links: Sequence[Pair]) -> bool:
        """Whether any of these links interferes and has no row."""
        nodes, rows = self._interfering_nodes, self._row_of
        return bool(nodes) and any(a in nodes and b in nodes and a != b and (a, b) not in rows for a, b in links)
