"""Multicast without coding: nodes forward and copy packets, and one broadcast still reaches several receivers.

Every packet is owed to a set of its session's sinks, and each such set is a layer. A node may *split* a packet into two
copies that share out its sinks. A *move* broadcasts it, and hands each of its sinks to one of the receivers. Together
these make every multicast tree. There are too many moves to list, so the best at each quoted price joins a pool.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.columns.traffic import Traffic
from fadecast.controller.offline.bounds.problem.dual import Prices
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.bounds.problem.program import matrix

MOST_SINKS = 4
_PROMISING = 0.9
"""A move joins the pool if it is worth this share of the best session's use of its hyperarc."""


class Move(NamedTuple):
    session: int
    hyperarc: int
    handed: tuple[tuple[int, int], ...]  # (arc, the sinks that its receiver takes over, as a bit set)


def check_sinks(scenario: Scenario) -> None:
    for session in scenario.sessions:
        if (count := len(session.sinks)) > MOST_SINKS:
            raise InputError(f"routing alone is solved for up to {MOST_SINKS} sinks, but {session.id!r} has {count}")


class Routing:
    def __init__(self, instance: Instance) -> None:
        self._instance, graph = instance, instance.graph
        self._nodes = len(instance.network.nodes)
        self._sinks = [row.tolist() for row in np.split(graph.sink, graph.first_commodity[1:-1])]
        check_sinks(instance.network.scenario)
        sizes = [1 << len(sinks) for sinks in self._sinks]
        self._first_layer = np.cumsum([0, *sizes])
        self.layer_session = np.repeat(np.arange(len(sizes)), sizes)
        entries = (self._first_layer[1:] - 1) * self._nodes + graph.source
        self.admits = matrix(entries, np.arange(len(sizes)), 1.0, (sum(sizes) * self._nodes, len(sizes)))
        self._splits = [
            (m, i, part, rest)
            for m, size in enumerate(sizes)
            for i, part, rest in product(range(self._nodes), range(1, size), range(1, size))
            if part < rest and not part & rest and not (part | rest) & self._bit(m, i)
        ]
        self._pool = dict.fromkeys(
            Move(m, int(instance.single[arc]), ((arc, 1 << bit),))
            for m, sinks in enumerate(self._sinks)
            for arc, (bit, sink) in product(range(instance.network.arcs), enumerate(sinks))
            if instance.tail[arc] != sink
        )

    def traffic(self, hyperarcs: Ints) -> Traffic:
        """First the moves, then the splits."""
        instance, network, used = self._instance, self._instance.network, set(hyperarcs.tolist())
        moves = [move for move in self._pool if move.hyperarc in used]
        balance, virtual = [], []
        for n, (m, hyperarc, handed) in enumerate(moves):
            balance.append(
                (self._row(m, sum(sinks for _, sinks in handed), instance.network.subsets.sender[hyperarc]), n, -1)
            )
            for arc, sinks in handed:
                if owed := sinks & ~self._bit(m, instance.head[arc]):
                    balance.append((self._row(m, owed, instance.head[arc]), n, 1))
                first = instance.graph.first_commodity[m]
                virtual += [((first + bit) * network.arcs + arc, n, 1) for bit in range(MOST_SINKS) if sinks >> bit & 1]
        for n, (m, i, part, rest) in enumerate(self._splits, len(moves)):
            balance += [(self._row(m, sinks, i), n, sign) for sinks, sign in ((part | rest, -1), (part, 1), (rest, 1))]
        broadcast = [(move.session * network.receiver_sets + move.hyperarc, n, 1) for n, move in enumerate(moves)]
        session = np.array([variable[0] for variable in (*moves, *self._splits)])
        return Traffic(
            session=session,
            balance=_sparse(balance, (self.admits.shape[0], len(session))),
            virtual=_sparse(virtual, (len(network.commodities) * network.arcs, len(session))),
            broadcast=_sparse(broadcast, (len(network.sessions) * network.receiver_sets, len(session))),
            coupling=csr_array((0, len(session))),
            coupling_session=np.zeros(0, np.int64),
        )

    def quote(self, prices: Prices) -> tuple[Floats, Floats]:
        """A broadcast is worth the most that any move lowers a packet's price by."""
        graph = self._instance.graph
        costs, worths, plans = [], [], []
        for m in range(len(self._sinks)):
            price = self._settled(m, prices.flow[self._first_layer[m] : self._first_layer[m + 1]])
            after, taken = self._cheapest_handovers(m, price, prices.flow_box)
            fall = price[:, self._instance.network.subsets.sender] - after
            fall[np.arange(len(price))[:, None] & self._bits(m)[self._instance.network.subsets.sender] > 0] = 0.0
            costs.append(price[-1, graph.source[m]])
            worths.append(fall.max(axis=0))
            plans.append((fall.argmax(axis=0), taken))
        worth = np.array(worths)
        for m, hyperarc in np.argwhere(
            (worth > _PROMISING * worth.max(axis=0)) & self._instance.network.subsets.is_hyperarc
        ).tolist():
            self._pool[self._move(m, hyperarc, *plans[m])] = None
        return np.array(costs), worth

    def _settled(self, m: int, price: Floats) -> Floats:
        """`price` (sets of sinks, nodes), lowered until neither a split nor an arrival at a sink earns anything."""
        price = price.copy()
        price[0] = 0.0
        for sinks in range(1, len(price)):
            price[sinks] = price[sinks & ~self._bits(m), np.arange(self._nodes)]
            for part in _subsets(sinks):
                np.minimum(price[sinks], price[part] + price[sinks - part], out=price[sinks])
        return price

    def _cheapest_handovers(self, m: int, price: Floats, tolls: Floats) -> tuple[Floats, Ints]:
        """By (set of sinks, mask): the least price once the receivers have it, and the part that the last one takes."""
        instance, graph = self._instance, self._instance.graph
        includes = np.arange(len(price))[:, None] >> np.arange(len(self._sinks[m])) & 1
        by_arc = price[:, instance.head] + includes @ tolls[graph.first_commodity[m] : graph.first_commodity[m + 1]]
        least = np.full((len(price), len(self._instance.network.subsets.sender)), np.inf)
        least[0], taken = 0.0, np.zeros(least.shape, np.int64)
        top_bit = np.where(
            self._instance.network.subsets.top_arc >= 0,
            self._instance.network.subsets.top_arc - graph.first_arc[self._instance.network.subsets.sender],
            -1,
        )
        for bit, sinks in product(range(top_bit.max() + 1), range(1, len(price))):
            receiver_sets, parts = np.flatnonzero(top_bit == bit), np.array(_subsets(sinks))
            options = (
                least[np.ix_(sinks - parts, self._instance.network.subsets.rest[receiver_sets])]
                + by_arc[np.ix_(parts, self._instance.network.subsets.top_arc[receiver_sets])]
            )
            least[sinks, receiver_sets], taken[sinks, receiver_sets] = (
                options.min(axis=0),
                parts[options.argmin(axis=0)],
            )
        return least, taken

    def _move(self, m: int, hyperarc: int, best: Ints, taken: Ints) -> Move:
        handed = []
        mask, sinks = hyperarc, int(best[hyperarc])
        while sinks:
            if part := int(taken[sinks, mask]):
                handed.append((int(self._instance.network.subsets.top_arc[mask]), part))
            mask, sinks = self._instance.network.subsets.rest[mask], sinks - part
        return Move(m, hyperarc, tuple(handed))

    def _bit(self, m: int, node: int) -> int:
        """The node's bit among the session's sinks, or 0."""
        return 1 << self._sinks[m].index(node) if node in self._sinks[m] else 0

    def _bits(self, m: int) -> Ints:
        return np.array([self._bit(m, node) for node in range(self._nodes)])

    def _row(self, m: int, sinks: int, node: int) -> int:
        return int((self._first_layer[m] + sinks) * self._nodes + node)


def _subsets(sinks: int) -> list[int]:
    return [part for part in range(sinks + 1) if not part & ~sinks]


def _sparse(entries: list[tuple[int, int, int]], shape: tuple[int, int]) -> csr_array:
    rows, columns, values = np.array(entries, np.int64).reshape(-1, 3).T
    return matrix(rows, columns, values.astype(np.float64), shape)
