"""The hypergraph of Section II as flat arrays.

Node i has d usable links, its *arcs*, in rows first_arc[i] onwards. A *commodity* is a session with one of its sinks,
the paper's (m, t).

Everything is in the order of its ids, so a network gives the same arrays however it was written down or arrived at.
"""

import functools
import math
import re
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints, Pair
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.subsets import Subsets, all_subsets


class Graph(NamedTuple):
    first_arc: Ints  # (nodes + 1,)
    tail: Ints  # (rows,) the arcs; under SINR, then the pairs that only interfere
    head: Ints  # (rows,)
    reverse: Ints  # (arcs,) the arc in the other direction
    first_near: Ints  # (nodes + 1,)
    near: Ints  # everyone who hears each node
    source: Ints  # (sessions,) -1 when absent
    first_commodity: Ints  # (sessions + 1,)
    session: Ints  # (commodities,)
    sink: Ints  # (commodities,)


class Objective(NamedTuple):
    """(14a) and the boxes on its variables: V(p) = quadratic_cost * p^2 + linear_cost * p."""

    weight: Floats  # (sessions,)
    alpha: Floats  # (sessions,)
    rate_min: Floats  # (sessions,)
    rate_max: Floats  # (sessions,)
    quadratic_cost: Floats  # (nodes,)
    linear_cost: Floats  # (nodes,)
    power_max: Floats  # (nodes,)


class Hypergraph:
    """A scenario's arrays, with the ids that their positions stand for.

    `extra_pairs` are directed pairs that the channel stream measures and the scenario lacks. Under SINR they interfere.
    """

    def __init__(self, scenario: Scenario, interferers: Iterable[Pair] = ()) -> None:
        self.scenario = scenario
        self.node_specs = sorted(scenario.nodes, key=lambda node: natural(node.id))
        self.session_specs = sorted(scenario.sessions, key=lambda session: natural(session.id))
        self.nodes = [node.id for node in self.node_specs]
        self.sessions = [session.id for session in self.session_specs]
        self.index = index = {name: i for i, name in enumerate(self.nodes)}

        self.near: list[list[int]] = [[] for _ in self.nodes]
        """N(i): everyone who hears node i."""
        self.neighbours: list[list[int]] = [[] for _ in self.nodes]
        """Those of N(i) that it can send to, in the order of its arcs."""
        for link in scenario.links:
            i, j = index[link.between[0]], index[link.between[1]]
            for table in (self.near, self.neighbours) if link.usable else (self.near,):
                table[i].append(j)
                table[j].append(i)
        for row in (*self.near, *self.neighbours):
            row.sort()

        rows = [(i, j) for i, row in enumerate(self.neighbours) for j in row]
        self.arcs, self.degree = len(rows), max(map(len, self.neighbours), default=0)
        if scenario.radio.interference == "sinr":
            heard = {(i, j) for i, row in enumerate(self.near) for j in row}
            heard |= {(index[a], index[b]) for a, b in interferers if a in index and b in index and a != b}
            rows += sorted(heard.difference(rows))
        self.links: list[Pair] = [(self.nodes[i], self.nodes[j]) for i, j in rows]
        """The directed link of each row of gains."""

        sinks = [
            sorted(index[sink] for sink in session.sinks if sink in index and session.source in index)
            for session in self.session_specs
        ]
        self.commodities = [(m, self.nodes[t]) for m, row in zip(self.sessions, sinks, strict=True) for t in row]
        self.tones = scenario.radio.tones
        self.tone_power_max: Floats = np.resize(np.array(scenario.radio.tone_power_max), self.tones)
        self.mode_numbers = {mode.rate: n for n, mode in reversed([*enumerate(scenario.radio.modes or ())])}
        """By rate. Of equal rates, the first has the lowest threshold."""
        self.noise = self.node_setting("noise")
        self.graph = self._graph(rows, sinks)
        self.objective = self._objective()
        self._named: dict[int, tuple[str, tuple[str, ...]]] = {}

    def node_setting(self, key: str) -> Floats:
        """A radio setting for each node, infinite where it is not set."""
        values = (self.scenario.setting(node, key) for node in self.node_specs)
        return np.array([np.inf if value is None else value for value in values], dtype=np.float64)

    def named(self, sender: int, arcs: Iterable[int]) -> tuple[str, tuple[str, ...]]:
        """A hyperarc's sender and receivers by their ids. Arcs below 0 are padding."""
        return self.nodes[sender], tuple(self.links[arc][1] for arc in arcs if arc >= 0)

    def hyperarc_counts(self, most: int) -> list[int]:
        """How many hyperarcs each node has, counted up to `most`."""
        widest = min(self.scenario.radio.max_receivers or most, most)
        return [
            min(sum(math.comb(len(row), n + 1) for n in range(min(widest, len(row)))), most) for row in self.neighbours
        ]

    @functools.cached_property
    def arc_of(self) -> dict[Pair, int]:
        return {link: arc for arc, link in enumerate(self.links[: self.arcs])}

    @functools.cached_property
    def subsets(self) -> Subsets:
        return all_subsets(self.graph.first_arc, self.scenario.radio.max_receivers)

    @property
    def receiver_sets(self) -> int:
        return len(self.subsets.sender)

    def hyperarc(self, entry: int) -> tuple[str, tuple[str, ...]]:
        """The ids of an entry of `subsets`."""
        if (named := self._named.get(entry)) is None:
            i = int(self.subsets.sender[entry])
            members, arcs = entry - int(self.subsets.first[i]), range(*self.graph.first_arc[i : i + 2])
            named = self._named[entry] = self.named(i, (arc for b, arc in enumerate(arcs) if members >> b & 1))
        return named

    def rows_in(self, links: Sequence[Pair]) -> Ints:
        """Where each row of gains stands among a source's links, or -1."""
        position = {link: row for row, link in enumerate(links)}
        return _ints([position.get(link, -1) for link in self.links])

    def _graph(self, rows: list[tuple[int, int]], sinks: list[list[int]]) -> Graph:
        tail, head = _ints([i for i, _ in rows]), _ints([j for _, j in rows])
        return Graph(
            first_arc=_offsets(map(len, self.neighbours)),
            tail=tail,
            head=head,
            reverse=np.lexsort((tail[: self.arcs], head[: self.arcs])).astype(np.int64),
            first_near=_offsets(map(len, self.near)),
            near=_ints([j for row in self.near for j in row]),
            source=_ints([self.index.get(session.source, -1) for session in self.session_specs]),
            first_commodity=_offsets(map(len, sinks)),
            session=_ints([m for m, row in enumerate(sinks) for _ in row]),
            sink=_ints([t for row in sinks for t in row]),
        )

    def _objective(self) -> Objective:
        cost = self.node_setting("power_cost")
        linear = np.array([self.scenario.setting(node, "cost_shape") == "linear" for node in self.node_specs], bool)
        by_session = {
            key: np.array([getattr(session, key) for session in self.session_specs], dtype=np.float64)
            for key in ("weight", "alpha", "rate_min", "rate_max")
        }
        return Objective(
            **by_session,
            quadratic_cost=cost * ~linear,
            linear_cost=cost * linear,
            power_max=self.node_setting("node_power_max"),
        )


def natural(name: str) -> tuple[list[Any], str]:
    """A sort key that puts "n2" before "n10"."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", name))], name


def _ints(values: Sequence[int]) -> Ints:
    return np.array(values, dtype=np.int64)


def _offsets(sizes: Iterable[int]) -> Ints:
    return _ints([0, *accumulate(sizes)])
