"""A first network for a trace: which links carry data, and sessions that those links can serve."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from scipy.cluster.hierarchy import DisjointSet

from channel_sources.names import natural, nodes_of
from controller import limits
from controller.arrays import Pair

SINKS, SINK_HOPS, MOST_SESSIONS = 2, 3, 4


@dataclass(frozen=True)
class Layout:
    links: dict[Pair, float]
    """Each pair of nodes that hear each other, with its mean gain."""
    usable: set[Pair]
    sessions: dict[str, list[str]]
    """Sinks by source."""
    parts: int
    """How many groups of nodes no usable link joins."""


def lay_out(gains: Mapping[Pair, float], degree: int) -> Layout:
    """`gains` are the mean gains of directed links."""
    pairs: defaultdict[Pair, list[float]] = defaultdict(list)
    for (sender, receiver), gain in gains.items():
        if gain > 0:
            pairs[min((sender, receiver), (receiver, sender), key=lambda pair: natural(pair[0]))].append(gain)
    # A link is as strong as its weaker direction, and one that works in both comes before any that does not.
    ranked = sorted(pairs, key=lambda pair: (len(pairs[pair]), min(pairs[pair])), reverse=True)
    parts = DisjointSet(nodes_of(ranked))
    usable = _usable(ranked, parts, degree)
    onward: defaultdict[str, list[str]] = defaultdict(list)
    for pair in filter(usable.__contains__, ranked):
        for sender, receiver in (pair, pair[::-1]):
            if gains.get((sender, receiver)):
                onward[sender].append(receiver)
    groups = sorted((sorted(group, key=natural) for group in parts.subsets()), key=len, reverse=True)
    links = {pair: sum(both) / len(both) for pair, both in pairs.items()}
    return Layout(links, usable, _sessions(groups, onward), len(groups))


def _usable(ranked: list[Pair], parts: DisjointSet, degree: int) -> set[Pair]:
    """A strongest spanning forest, past `degree` only where nothing else connects; then the strongest that fit."""
    usable: set[Pair] = set()
    degrees: Counter[str] = Counter()
    for most, joining in ((degree, True), (limits.DEGREE, True), (degree, False)):
        for pair in ranked:
            fits = pair not in usable and max(degrees[end] for end in pair) < most
            if fits and (parts.merge(*pair) or not joining):
                usable.add(pair)
                degrees.update(pair)
    return usable


def _sessions(groups: list[list[str]], onward: defaultdict[str, list[str]]) -> dict[str, list[str]]:
    """Sources with many links, and sinks a few hops from them. The largest group gets two sessions."""
    sessions: dict[str, list[str]] = {}
    for index, group in enumerate(groups[:MOST_SESSIONS]):
        free = list(group)
        for _ in range(2 if index == 0 and len(group) > 3 else 1):
            source = max(free, key=lambda node: len(onward[node]), default=None)
            if source is not None and onward[source] and len(sessions) < MOST_SESSIONS:
                hops = _hops(source, onward)
                sessions[source] = sorted(hops.keys() - {source}, key=lambda n: (-hops[n], natural(n)))[:SINKS]
                free = [node for node in free if node != source and node not in sessions[source]]
    return sessions


def _hops(source: str, onward: defaultdict[str, list[str]]) -> dict[str, int]:
    hops, edge = {source: 0}, [source]
    for distance in range(1, SINK_HOPS + 1):
        edge = list(dict.fromkeys(node for near in edge for node in onward[near] if node not in hops))
        hops |= dict.fromkeys(edge, distance)
    return hops
