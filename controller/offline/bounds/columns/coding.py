"""Constraints (14b) and (14c): multicast with network coding."""

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.offline.bounds.columns.traffic import Traffic
from fadecast.controller.offline.bounds.problem.dual import Prices
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.bounds.problem.program import matrix


class Coding:
    """Each sink's flow may use all of its session's broadcast flow, shared out among the hyperarc's receivers.

    By the max-flow min-cut theorem that is (14c), without a row for every subset of neighbours. The layers are the
    commodities.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance, graph, nodes = instance, instance.graph, len(instance.network.nodes)
        self.layer_session = graph.session
        entries = np.arange(len(graph.sink)) * nodes + graph.source[graph.session]
        self.admits = matrix(entries, graph.session, 1.0, (len(graph.sink) * nodes, len(graph.source)))

    def traffic(self, hyperarcs: Ints) -> Traffic:
        """First a flow for each commodity, hyperarc and receiver, then z for each session and hyperarc."""
        instance, graph, network = self._instance, self._instance.graph, self._instance.network
        nodes, sessions, commodities, count = len(network.nodes), len(graph.source), len(graph.sink), len(hyperarcs)
        positions, arcs = instance.table.members[hyperarcs].nonzero()
        k, pair = np.nonzero(
            (instance.tail[arcs] != graph.sink[:, None]) & (instance.head[arcs] != graph.source[graph.session, None])
        )
        position, arc = positions[pair], arcs[pair]
        m, carrier = np.divmod(np.arange(sessions * count), count)
        size = len(k) + len(m)
        flows, broadcasts = np.split(np.arange(size), [len(k)])

        onward = instance.head[arc] != graph.sink[k]
        inflow = matrix(k * nodes + instance.head[arc], flows, 1.0 * onward, (commodities * nodes, size))
        shares = matrix(k * count + position, flows, 1.0, (commodities * count, size))
        carried = broadcasts.reshape(sessions, count)[graph.session].ravel()
        return Traffic(
            session=np.concatenate([graph.session[k], m]),
            balance=inflow - matrix(k * nodes + instance.tail[arc], flows, 1.0, inflow.shape),
            virtual=matrix(k * network.arcs + arc, flows, 1.0, (commodities * network.arcs, size)),
            broadcast=matrix(
                m * network.receiver_sets + hyperarcs[carrier],
                broadcasts,
                1.0,
                (sessions * network.receiver_sets, size),
            ),
            coupling=shares - matrix(np.arange(len(carried)), carried, 1.0, shares.shape),
            coupling_session=graph.session.repeat(count),
        )

    def quote(self, prices: Prices) -> tuple[Floats, Floats]:
        """A broadcast is worth, to each sink, the steepest fall in nu from its sender to a receiver."""
        instance, graph = self._instance, self._instance.graph
        price = np.where(instance.at_sink, 0.0, prices.flow)
        fall = np.maximum(price[:, instance.tail] - price[:, instance.head] - prices.flow_box, 0)
        steepest = instance.table.over_members(np.maximum, fall)
        first = graph.first_commodity[:-1]
        return np.add.reduceat(price[instance.at_source], first), np.add.reduceat(steepest, first)
