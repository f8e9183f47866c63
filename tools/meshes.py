"""Seeded random meshes under the radio model of the paper's Table I.

python -m tools.meshes --nodes 200 --degree 6 --tones 4 > mesh200.toml
"""

import json
import math
from typing import Any

import click
import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.reading import parse_scenario
from fadecast.controller.network.scenario import Scenario

SPACING = 90.0
"""Metres. There is one node to a square of this side."""
RADIO = {"noise": 0.004, "tone_power_max": 5.0, "node_power_max": 5.0, "power_cost": 10.0}


def mesh(nodes: int, degree: int = 6, tones: int = 2, seed: int = 0, sessions: int = 4, **radio: Any) -> Scenario:
    """A connected mesh in which no node has more than `degree` links. `radio` overrides keys of that table."""
    random = np.random.default_rng(seed)
    positions = random.uniform(0, SPACING * math.sqrt(nodes), (nodes, 2))
    distance = squareform(pdist(positions))
    ends = [(random.permutation(nodes)[:4] + 1).tolist() for _ in range(sessions)]
    return parse_scenario(
        {
            "radio": RADIO | {"tones": tones, "interference": "secondary"} | radio,
            "nodes": [{"id": i + 1, "position": place} for i, place in enumerate(positions.round(1).tolist())],
            "links": [
                {"between": [i + 1, j + 1], "mean_gain": 0.1 * max(float(distance[i, j]) / 20, 1) ** -2}
                for i, j in _links(distance, degree)
            ],
            "sessions": [
                {"id": f"s{m + 1}", "source": source, "sinks": sinks, "rate_min": 1e-4, "rate_max": 5.0}
                for m, (source, *sinks) in enumerate(ends)
            ],
        }
    )


def _links(distance: Floats, degree: int) -> list[tuple[int, int]]:
    """The shortest spanning tree, then the shortest other pairs in range, as long as both ends have room."""
    tree = np.sort(np.transpose(minimum_spanning_tree(distance).nonzero()))
    in_range = np.argwhere(np.triu(distance < 0.75 * SPACING * math.sqrt(degree), 1))
    by_length = in_range[np.argsort(distance[tuple(in_range.T)])]
    links, room = set(), [degree] * len(distance)
    for i, j in np.concatenate([tree, by_length]).tolist():
        if room[i] and room[j] and (i, j) not in links:
            links.add((i, j))
            room[i], room[j] = room[i] - 1, room[j] - 1
    return sorted(links)


def as_toml(scenario: Scenario) -> str:
    whole = scenario.as_map()
    tables = [("[radio]", whole["radio"])]
    tables += [(f"[[{kind}]]", part) for kind in ("nodes", "links", "sessions") for part in whole[kind]]
    return "\n".join(
        heading + "\n" + "".join(f"{key} = {_inline(value)}\n" for key, value in table.items())
        for heading, table in tables
    )


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_inline(inner)}" for key, inner in value.items()) + " }"
    return f"[{', '.join(map(_inline, value))}]" if isinstance(value, list) else json.dumps(value)


@click.command()
@click.option("--nodes", type=click.IntRange(2), default=100, show_default=True)
@click.option("--degree", type=click.IntRange(4), default=6, show_default=True, help="The most links at one node.")
@click.option("--tones", type=click.IntRange(1), default=2, show_default=True)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--interference", type=click.Choice(["primary", "secondary", "sinr"]), default="secondary")
def main(**settings: Any) -> None:
    """Print a random mesh as a scenario file."""
    click.echo(as_toml(mesh(**settings)), nl=False)


if __name__ == "__main__":
    main()
