"""Seeded dense networks in watts: rooms in which every node hears every other, and meshes of many links a node.

python -m tools.rooms --nodes 30 > room.toml
python -m tools.rooms --nodes 100 --degree 30 > dense-mesh.toml
"""

import math
from typing import Any

import click
import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from fadecast.controller.basics.arrays import Flags, Floats
from fadecast.controller.network.reading import parse_scenario
from fadecast.controller.network.scenario import Scenario
from tools.meshes import as_toml

SPACING = 11.0
"""Metres. There is one node to a square of this side."""
GAIN_AT_1_M, EXPONENT, SHADOWING_DB = 1e-4, 3.5, 4.0
RADIO = {"noise": 1e-13, "tone_power_max": 1e-3, "node_power_max": 1e-3, "power_cost": 1e6}


def room(
    nodes: int = 30,
    seed: int = 0,
    degree: int | None = None,
    sessions: int = 3,
    sinks: int = 2,
    tones: int = 2,
    **radio: Any,
) -> Scenario:
    """All pairs are linked, or with `degree` the nearest, that many a node on average. `radio` overrides its keys."""
    random = np.random.default_rng(seed)
    positions = random.uniform(0, SPACING * math.sqrt(nodes), (nodes, 2))
    distance = np.maximum(pdist(positions), 1.0)
    gain = squareform(GAIN_AT_1_M * distance**-EXPONENT * 10 ** (random.normal(0, SHADOWING_DB, len(distance)) / 10))
    ends = [(random.permutation(nodes)[: sinks + 1] + 1).tolist() for _ in range(sessions)]
    return parse_scenario(
        {
            "radio": RADIO | {"tones": tones, "interference": "secondary"} | radio,
            "nodes": [{"id": i + 1, "position": place} for i, place in enumerate(positions.round(1).tolist())],
            "links": [
                {"between": [i + 1, j + 1], "mean_gain": float(f"{gain[i, j]:.3g}")}
                for i, j in np.argwhere(np.triu(_linked(distance, degree or nodes), 1)).tolist()
            ],
            "sessions": [
                {"id": f"s{m + 1}", "source": source, "sinks": others, "rate_max": 15.0 * tones}
                for m, (source, *others) in enumerate(ends)
            ],
        }
    )


def _linked(distance: Floats, degree: int) -> Flags:
    """The nearest pairs, and the shortest spanning tree."""
    square = squareform(distance)
    reach = np.sort(distance)[min(len(square) * degree // 2, len(distance)) - 1]
    tree = minimum_spanning_tree(square).toarray() > 0
    return np.asarray((square <= reach) | tree | tree.T)


@click.command()
@click.option("--nodes", type=click.IntRange(2), default=30, show_default=True)
@click.option("--degree", type=click.IntRange(1), help="Links a node, on average.  [default: all pairs]")
@click.option("--sessions", type=click.IntRange(1), default=3, show_default=True)
@click.option("--sinks", type=click.IntRange(1), default=2, show_default=True, help="Of each session.")
@click.option("--tones", type=click.IntRange(1), default=2, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--interference", type=click.Choice(["primary", "secondary", "sinr"]), default="secondary")
def main(**settings: Any) -> None:
    """Print a random dense network as a scenario file."""
    click.echo(as_toml(room(**settings)), nl=False)


if __name__ == "__main__":
    main()
