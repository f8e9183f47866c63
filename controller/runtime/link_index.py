"""Where a network's rows of gains stand among the links that a source lists."""

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints, Pair
from fadecast.controller.model.measurement import MessageFields
from fadecast.controller.network.hypergraph import Hypergraph


class Located(NamedTuple):
    rows: Ints  # (rows,) the place in the source's list, or -1
    unknown: int  # how many of the source's links the scenario lacks


class LinkIndex:
    """Its methods take a time that goes by the source's list alone, which may be a new one in every slot."""

    def __init__(self, network: Hypergraph) -> None:
        self._row_of = {link: row for row, link in enumerate(network.links)}
        self.no_rows = np.full(len(self._row_of), -1, np.int64)
        self._listed = {pair for link in network.scenario.links for pair in (link.between, link.between[::-1])}
        self._interfering_nodes = network.index if network.scenario.radio.interference == "sinr" else {}
        self.interferers = [pair for pair in network.links[network.arcs :] if pair not in self._listed]
        """The pairs that the scenario lacks and that interfere. Once a source has listed one, it keeps its row."""

    def locate(self, links: Sequence[Pair]) -> Located:
        rows = np.full(len(self._row_of) + 1, -1, np.int64)
        rows[[self._row_of.get(link, -1) for link in links]] = np.arange(len(links))
        return Located(rows[:-1], len(links) - len(self._listed.intersection(links)))

    def samples(self, links: Sequence[Pair], gains: Floats, fields: MessageFields) -> Floats:
        """A slot's measurements of the network's links, as `Estimator.hear` takes them."""
        listed = ((*link, fields.age, values) for link, values in zip(links, gains.tolist(), strict=True))
        samples = [
            (row, age, *values)
            for a, b, age, values in sorted((*listed, *fields.heard), key=itemgetter(2), reverse=True)
            if (row := self._row_of.get((a, b))) is not None
        ]
        return np.array(samples, np.float64).reshape(len(samples), 2 + gains.shape[1])

    def lacks_rows(self, links: Sequence[Pair]) -> bool:
        """Whether any of these links interferes and has no row."""
        nodes, rows = self._interfering_nodes, self._row_of
        return bool(nodes) and any(a in nodes and b in nodes and a != b and (a, b) not in rows for a, b in links)
