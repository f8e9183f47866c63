"""Seeded random networks of 5 to 12 nodes, over the range of settings that the policies must handle untuned."""

import math
from typing import Any

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

_MOST_NEIGHBOURS = 6


def random_network(seed: int, index: int) -> dict[str, Any]:
    """A connected scenario as a map: 1 to 4 sessions of 1 to 4 sinks, 1 to 16 tones, costs a hundredfold apart."""
    random = np.random.default_rng([seed, index])
    count = int(random.integers(5, 13))
    distance = squareform(pdist(_positions(random, count)))
    snr, exponent = 10 ** random.uniform(-0.3, 1.5), random.uniform(2, 3.5)
    noise = 10 ** random.uniform(-6, -2)
    return {
        "radio": {
            "tones": int(random.choice([1, 2, 4, 8, 16])),
            "noise": noise,
            "interference": str(random.choice(["primary", "secondary"])),
            "tone_power_max": 5.0,
            "node_power_max": float(random.choice([0.5, 5.0])),
            "power_cost": 10 ** random.uniform(0, 2),
        },
        "nodes": [{"id": str(i)} for i in range(count)],
        "links": [
            {"between": [str(i), str(j)], "mean_gain": float(noise * snr * distance[i, j] ** -exponent)}
            for i, j in _links(distance, random.uniform(1.1, 1.6))
        ],
        "sessions": [_session(random, f"s{m + 1}", count) for m in range(random.integers(1, 5))],
    }


def _positions(random: np.random.Generator, count: int) -> list[Any]:
    """About one node to a unit of area, and none on top of another."""
    points: list[Any] = []
    while len(points) < count:
        point = random.uniform(0, math.sqrt(count), 2)
        if all(math.dist(point, other) > 0.5 for other in points):
            points.append(point)
    return points


def _links(distance: Any, reach: float) -> list[tuple[int, int]]:
    """The shortest spanning tree, and then the shortest other links within reach."""
    links = {(int(min(pair)), int(max(pair))) for pair in zip(*minimum_spanning_tree(distance).nonzero(), strict=True)}
    near = [(int(i), int(j)) for i, j in np.argwhere(distance < reach) if i < j]
    for pair in sorted(near, key=distance.__getitem__):
        if all(sum(end in link for link in links) < _MOST_NEIGHBOURS for end in pair):
            links.add(pair)
    return sorted(links)


def _session(random: np.random.Generator, name: str, count: int) -> dict[str, Any]:
    source, *sinks = map(str, random.choice(count, random.integers(2, 6), replace=False))
    return {"id": name, "source": source, "sinks": sinks, "rate_min": 1e-4, "rate_max": 50.0}
