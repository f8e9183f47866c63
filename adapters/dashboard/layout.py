"""Places on the map for nodes that have none: distances on the page follow hop counts (stress majorization)."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from fadecast.controller.basics.arrays import Flags, Floats

Points = NDArray[np.complex128]
_PIVOTS = 60
_MOST_ROUNDS = 200
_WORK = 2e7
"""Node pairs times rounds. A network too large for ten rounds on all pairs is placed against a few pivots only."""


def lay_out(nodes: Sequence[str], links: Sequence[Sequence[str]], pinned: Mapping[str, complex]) -> dict[str, complex]:
    """A point x + iy for each node. Those in `pinned` stay where they are."""
    free = np.array([node not in pinned for node in nodes], bool)
    points = np.array([pinned.get(node, 0) for node in nodes], np.complex128)
    if free.any() and len(nodes) > 1:
        index = {node: i for i, node in enumerate(nodes)}
        ends = np.array([[index[a], index[b]] for a, b in links], np.int64).reshape(-1, 2).T
        few = len(nodes) ** 2 * 10 > _WORK
        pivots = np.linspace(0, len(nodes) - 1, _PIVOTS).astype(np.int64) if few else np.arange(len(nodes))
        hops = _hops(ends, len(nodes), pivots)
        start = _projection(hops) if free.all() else _beside_pinned(points, free, ends)
        points = _relaxed(start, free, pivots, hops * (1.0 if free.all() else _hop_length(points, free, ends)))
    return dict(zip(nodes, points.tolist(), strict=True))


def _hops(ends: NDArray[np.int64], count: int, pivots: NDArray[np.int64]) -> Floats:
    """(nodes, pivots). Parts that are not connected count as a little further apart than any that are."""
    graph = coo_array((np.ones(ends.shape[1]), tuple(ends.astype(np.int32))), shape=(count, count)).tocsr()
    hops: Floats = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    reached = np.isfinite(hops)
    return np.where(reached, hops, 0.6 * hops[reached].max() + 1.5)


def _projection(hops: Floats) -> Points:
    """Classical scaling, which gets the overall shape right and leaves no folds for the relaxing to stick in."""
    squares = hops[:, :: max(1, hops.shape[1] // _PIVOTS)] ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    points: Points = axes[:, 0] * np.sqrt(sizes[0]) + 1j * axes[:, 1] * np.sqrt(sizes[1])
    return np.asarray(points * hops.max() / np.ptp(points.real))


def _beside_pinned(points: Points, free: Flags, ends: NDArray[np.int64]) -> Points:
    """Each free node starts at a neighbour that has a place, spreading out from the pinned ones."""
    points = np.where(free, points[~free].mean(), points).astype(np.complex128)
    placed, (tails, heads) = ~free, np.hstack([ends, ends[::-1]])
    while (frontier := placed[tails] & ~placed[heads]).any():
        points[heads[frontier]], placed[heads[frontier]] = points[tails[frontier]], True
    return points


def _hop_length(points: Points, free: Flags, ends: NDArray[np.int64]) -> float:
    lengths = abs(points[ends[0]] - points[ends[1]])[~free[ends].any(axis=0)]
    spread = abs(points[~free] - points[~free].mean()).max() / np.sqrt(len(points))
    return float((np.median(lengths) if len(lengths) else 2 * spread) or spread or 1.0)


def _relaxed(points: Points, free: Flags, pivots: NDArray[np.int64], wanted: Floats) -> Points:
    """Move each free node to the weighted mean of where every pivot would like it to be."""
    wanted, hop = wanted[free], wanted[wanted > 0].min()
    weights = np.divide(hop, wanted, out=np.zeros_like(wanted), where=wanted > 0) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    # Nodes with the same neighbours start on one spot, from which no force would part them.
    points = points.copy()
    points += free * 0.1 * hop * np.exp(2.4j * np.arange(len(points)))
    for _ in range(int(min(_MOST_ROUNDS, _WORK / wanted.size))):
        away = points[free, None] - points[pivots]
        best = (weights * (points[pivots] + away * (wanted / np.maximum(abs(away), 1e-9 * hop)))).sum(axis=1)
        points[free] += 0.8 * (best - points[free])
    return points
