"""Multicast trees by expected transmissions: a link costs the slots that it takes to carry a unit of data."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.network.hypergraph import Hypergraph


class Hop(NamedTuple):
    """One node's broadcast to its children in one session's tree."""

    session: int
    sender: int
    arcs: tuple[int, ...]


def hops_of(network: Hypergraph, paths: Flags) -> list[Hop]:
    """`paths` is (commodities, arcs). A node with more children than `max_receivers` takes several turns."""
    graph, most = network.graph, network.scenario.radio.max_receivers or network.degree
    children: dict[tuple[int, int], set[int]] = {}
    for k, arc in np.argwhere(paths).tolist():
        children.setdefault((int(graph.session[k]), int(graph.tail[arc])), set()).add(arc)
    return [
        Hop(*ends, tuple(sorted(arcs)[start : start + most]))
        for ends, arcs in sorted(children.items())
        for start in range(0, len(arcs), most)
    ]


def trees(network: Hypergraph, cost: Floats, reachable: Flags, discount: float | None) -> Flags:
    """The paths of trees that grow to the nearest sink first, or with no `discount`, of the shortest-path trees.

    `discount` is the share of a sender's broadcast that a further child is taken to get for nothing.
    """
    graph = network.graph
    paths = np.zeros((len(graph.sink), network.arcs), bool)
    for m in np.unique(graph.session[reachable]).tolist():
        own = np.flatnonzero(reachable & (graph.session == m))
        parent = _grow(network, cost, int(graph.source[m]), set(graph.sink[own].tolist()), discount)
        for k in own:
            node = int(graph.sink[k])
            while node in parent:
                paths[k, parent[node]], node = True, int(graph.tail[parent[node]])
    return paths


def heights(network: Hypergraph, paths: Flags, cost: Floats) -> tuple[Floats, Ints]:
    """By commodity and node: a level that falls along the path, and for a node off it, the arc that leads back."""
    graph, nodes = network.graph, len(network.nodes)
    level, detour = np.zeros((len(paths), nodes)), np.full((len(paths), nodes), -1)
    for k, path in enumerate(paths):
        before = {int(graph.head[arc]): int(graph.tail[arc]) for arc in np.flatnonzero(path)}
        on_path = [int(graph.sink[k])]
        while on_path[-1] in before:
            on_path.append(before.pop(on_path[-1]))
        distance, onward = _search(network, cost[graph.reverse], on_path)
        level[k, np.argsort(distance, kind="stable")] = nodes + np.arange(nodes)
        level[k, on_path] = np.arange(len(on_path))
        for i in np.flatnonzero(onward >= 0).tolist():
            detour[k, i] = _arc(network, i, onward[i])
    return level, detour


def _grow(network: Hypergraph, cost: Floats, source: int, sinks: set[int], discount: float | None) -> dict[int, int]:
    """The arc into each node of the tree. With no `discount`, every sink has its own shortest path."""
    parent: dict[int, int] = {}
    tail, paid = network.graph.tail[: network.arcs], np.zeros(len(network.nodes))
    while waiting := sorted(sinks - {source, *parent}):
        saving = (discount or 0.0) * np.minimum(paid[tail], cost)
        distance, before = _search(network, cost - saving, [source] if discount is None else [source, *parent])
        node = min(waiting, key=distance.__getitem__)
        while node != source and node not in parent:
            parent[node], node = (arc := _arc(network, before[node], node)), int(before[node])
            paid[node] = max(paid[node], cost[arc])
    return parent


def _search(network: Hypergraph, cost: Floats, starts: Iterable[int]) -> tuple[Floats, Ints]:
    """Each node's distance from the nearest start, and the node before it."""
    graph, nodes = network.graph, len(network.nodes)
    ends = graph.head[: network.arcs].astype(np.int32), graph.first_arc.astype(np.int32)
    matrix = csr_array((cost, *ends), shape=(nodes, nodes))
    distance, before, _ = dijkstra(matrix, indices=list(starts), min_only=True, return_predecessors=True)
    return distance, before


def _arc(network: Hypergraph, i: int, j: int) -> int:
    return network.arc_of[network.nodes[i], network.nodes[j]]
