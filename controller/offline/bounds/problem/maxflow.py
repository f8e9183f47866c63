"""The rates that given broadcast flows can carry with network coding: the least max-flow to a session's sinks."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.hypergraph import Objective
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.bounds.problem.listing import Listing
from fadecast.controller.policies.algorithm1.algorithm1 import Variables

_UNITS = 2**29
"""The solver counts in 32-bit integers. Capacities are rounded down, so its flows are feasible."""


def feasible_point(
    instance: Instance, objective: Objective, listed: Listing, broadcast: Floats, power: Floats
) -> Variables:
    """The radio gives z (sessions, hyperarcs) for these powers. Whatever is past a box or a budget is given up."""
    graph = instance.graph
    kept = objective.power_max / np.maximum(power, objective.power_max)  # A silent node harms no other.
    broadcast = np.minimum(broadcast * kept[listed.sender], listed.broadcast_box)
    load = broadcast.sum(axis=0)
    broadcast *= np.minimum(listed.capacity_box, load) / np.where(load > 0, load, 1)
    found = [_max_flow(instance, listed, k, broadcast[m]) for k, m in enumerate(graph.session.tolist())]
    values, virtual = (np.array(part) for part in zip(*found, strict=True))
    rates = np.minimum(np.minimum.reduceat(values, graph.first_commodity[:-1]), objective.rate_max)
    virtual *= (rates[graph.session] / np.where(values > 0, values, 1))[:, None]
    return Variables(rates, virtual, broadcast, broadcast.sum(axis=0), power * kept)


def boxed_rates(instance: Instance) -> Floats:
    """The most that the boxes on x and z let through to each session's sinks, whatever the radio can do."""
    table = instance.table
    values = [_max_flow(instance, table, k, table.broadcast_box)[0] for k in range(len(instance.graph.sink))]
    return np.minimum.reduceat(values, instance.graph.first_commodity[:-1])


def _max_flow(instance: Instance, listed: Listing, k: int, broadcast: Floats) -> tuple[float, Floats]:
    """Its value and x, in a graph that runs from each node through its hyperarcs, then their arcs, to the receivers."""
    graph, nodes, arcs = instance.graph, len(instance.network.nodes), np.arange(instance.network.arcs)
    source, used = graph.source[graph.session[k]], np.flatnonzero(broadcast)
    if not (most := broadcast[listed.sender == source].sum()):
        return 0.0, np.zeros(len(arcs))
    position, member = listed.members[used].nonzero()
    hyperarcs, size = nodes + len(arcs) + np.arange(len(used)), nodes + len(arcs) + len(used)
    tails = np.concatenate([listed.sender[used], hyperarcs[position], nodes + arcs]).astype(np.int32)
    heads = np.concatenate([hyperarcs, nodes + member, instance.head]).astype(np.int32)
    room = np.concatenate([broadcast[used], broadcast[used][position], instance.flow_box])
    units = (np.minimum(room, most) / most * _UNITS).astype(np.int32)
    result = maximum_flow(csr_array((units, (tails, heads)), (size, size)), source, graph.sink[k])
    return result.flow_value * most / _UNITS, result.flow[nodes + arcs, instance.head] * (most / _UNITS)
