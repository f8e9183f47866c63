"""The paper's Fig. 4: the virtual flows to each sink, over nodes sized by their power."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path
from scipy.sparse.linalg import eigsh

from fadecast.adapters.report.style import label
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.display import rate_unit
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.offline.bounds.optimum import Optimum
from fadecast.controller.offline.bounds.problem.instance import flow_table

MOST_MAPS = 6
_FAINT = 0.02
"""Flows below this share of the greatest are not drawn."""
_NODES_NAMED = 30
_DEGREE_DRAWN = 12
"""With more links a node, those without flow would only hide the others."""
_SMALLEST = 0.42
"""A node's radius is in proportion to its power, down to this share of the largest."""


def flow_maps(network: Hypergraph, virtual: Floats, power: Floats) -> Figure:
    """`virtual` is x (commodities, arcs). Each session's first sink is drawn before any session's second."""
    graph, places, unit = network.graph, layout(network), rate_unit(network.scenario.radio, virtual.max())
    virtual = unit.factor * virtual
    rank = np.arange(len(graph.sink)) - graph.first_commodity[graph.session]
    shown = np.sort(np.argsort(rank, kind="stable")[:MOST_MAPS])
    columns = 2 if len(shown) == 4 or len(places) > _NODES_NAMED else 3
    columns, rows = min(columns, len(shown)), math.ceil(len(shown) / columns)
    side = 9.6 / max(columns, 2)
    figure = Figure(figsize=(side * columns + 1.4, side * rows * 0.9), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    shades = ScalarMappable(Normalize(0, virtual[shown].max() or 1.0), "Blues")
    areas = min(1100, 1750 * side / len(places)) * np.maximum(power / (power.max() or 1.0), _SMALLEST) ** 2
    for axes in panels:
        axes.set_axis_off()
    for axes, k in zip(panels, shown.tolist(), strict=False):
        _draw_nodes(axes, network, k, places, areas)
        _draw_flows(axes, network, virtual[k], places, areas, shades)
    figure.colorbar(shades, ax=panels, shrink=min(0.8, 1.1 / rows), label=f"virtual flow, {unit.name}")
    return figure


def optimal_maps(network: Hypergraph, best: Optimum) -> Figure:
    return flow_maps(network, flow_table(network, best.flows), np.array([*best.powers.values()]))


def layout(network: Hypergraph) -> Floats:
    """(nodes, 2): the scenario's positions if every node has one, and else places whose distances follow the hops."""
    given = [node.position[:2] for node in network.node_specs if node.position]
    if len(set(given)) == len(network.nodes):
        return np.array(given)
    size, graph = len(network.nodes), network.graph
    links = csr_array((np.ones(network.arcs), (graph.tail[: network.arcs], graph.head[: network.arcs])), (size, size))
    hops = shortest_path(links, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares, random = hops**2, np.random.default_rng(0)
    places = 0.05 * random.normal(size=(size, 2))  # Parts nodes that have the same neighbours.
    if size > 2:  # Classical scaling
        inner = (squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares.mean() - squares) / 2
        values, vectors = eigsh(inner, 2, which="LA", v0=random.normal(size=size))
        places += vectors * np.sqrt(np.abs(values))
    pull = np.divide(1, squares, out=np.zeros((size, size)), where=hops > 0)
    for _ in range(min(200, 20_000_000 // size**2)):  # Stress majorisation
        apart = places[:, None] - places
        wanted = places + apart * (hops / np.maximum(np.linalg.norm(apart, axis=2), 1e-9))[..., None]
        places = (places + np.einsum("ij,ijk->ik", pull, wanted) / pull.sum(axis=1)[:, None]) / 2
    return places


def _draw_nodes(axes: Axes, network: Hypergraph, k: int, places: Floats, areas: Floats) -> None:
    graph, (session, sink) = network.graph, network.commodities[k]
    ends = {int(graph.source[graph.session[k]]): "#8fd19e", int(graph.sink[k]): "#f5a673"}
    links = np.stack([places[graph.tail[: network.arcs]], places[graph.head[: network.arcs]]], axis=1)
    if len(links) <= _DEGREE_DRAWN * len(places):
        axes.add_collection(LineCollection(list(links), colors="0.88", linewidths=0.7, zorder=0))
    colours: Sequence[str] = [ends.get(i, "0.93") for i in range(len(places))]
    axes.scatter(places[:, 0], places[:, 1], areas, colours, edgecolors="0.35", linewidths=0.7, zorder=2)
    for i in range(len(places)) if len(places) <= _NODES_NAMED else ends:
        axes.text(places[i, 0], places[i, 1], label(network.nodes[i]), ha="center", va="center", fontsize=9, zorder=3)
    source = network.nodes[graph.source[graph.session[k]]]
    axes.set_title(f"{label(session)}: from {label(source)} to {label(sink)}", fontsize=11)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.1)


def _draw_flows(
    axes: Axes, network: Hypergraph, flows: Floats, places: Floats, areas: Floats, shades: ScalarMappable
) -> None:
    graph, thickest = network.graph, 5 if len(places) <= _NODES_NAMED else 3
    for arc in np.argsort(flows):
        if (share := flows[arc] / shades.get_clim()[1]) >= _FAINT:
            tail, head = graph.tail[arc], graph.head[arc]
            arrow = FancyArrowPatch(
                places[tail],
                places[head],
                arrowstyle="-|>",
                connectionstyle="arc3,rad=0.1",
                mutation_scale=2 * thickest,
                shrinkA=math.sqrt(areas[tail]) / 2,
                shrinkB=math.sqrt(areas[head]) / 2,
                linewidth=0.5 + thickest * share,
                joinstyle="miter",
                color=shades.cmap(share),
                zorder=1,
            )
            axes.add_patch(arrow)
