"""A first network for a trace: which links carry data, and sessions that those links can serve."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from scipy.cluster.hierarchy import DisjointSet

from fadecast.channel_sources.names import natural, nodes_of
from fadecast.controller.basics import limits
from fadecast.controller.basics.arrays import Pair
from fadecast.controller.network.thinning import strongest

SINKS, SINK_HOPS, MOST_SESSIONS = 2, 3, 4


@dataclass(frozen=True)
class Layout:
    links: dict[Pair, float]
    """Each pair of nodes that hear each other, with its mean gain."""
    usable: set[Pair]
    sessions: dict[str, list[str]]
    """Sinks by source."""
    parts: int
    """How many groups of nodes there are, with no link between them that could carry data."""


def lay_out(
    gains: Mapping[Pair, float], degree: int, faint: float = 0.0, peaks: Mapping[Pair, float] | None = None
) -> Layout:
    """`gains` are the typical gains of directed links, and `peaks` their greatest.

    No session relies on a link of at most `faint`. It is usable only to connect, or if its peak is above that.
    """
    pairs: defaultdict[Pair, list[float]] = defaultdict(list)
    for (sender, receiver), gain in gains.items():
        if gain > 0:
            pairs[min((sender, receiver), (receiver, sender), key=lambda pair: natural(pair[0]))].append(gain)
    # A link is as strong as its weaker direction, and one that works in both comes before any that does not.
    working = {pair: [gain for gain in both if gain > faint] for pair, both in pairs.items()}
    ranked = sorted(pairs, key=lambda pair: (len(working[pair]), min(working[pair] or pairs[pair])), reverse=True)
    strong = [pair for pair in ranked if working[pair]]
    peaks = peaks or gains
    at_times = [pair for pair in ranked if max(peaks.get(pair, 0), peaks.get(pair[::-1], 0)) > faint]
    usable = strongest([strong, ranked], [strong, at_times], degree, limits.DEGREE)
    parts = DisjointSet(nodes_of(ranked))
    onward: defaultdict[str, list[str]] = defaultdict(list)
    for pair in filter(usable.__contains__, strong):
        parts.merge(*pair)
        for sender, receiver in (pair, pair[::-1]):
            if gains.get((sender, receiver), 0) > faint:
                onward[sender].append(receiver)
    groups = sorted((sorted(group, key=natural) for group in parts.subsets()), key=len, reverse=True)
    links = {pair: sum(both) / len(both) for pair, both in pairs.items()}
    return Layout(links, usable, _sessions(groups, onward), len(groups))


def _sessions(groups: list[list[str]], onward: defaultdict[str, list[str]]) -> dict[str, list[str]]:
    """Sources with many links, and sinks a few hops from them. The largest group gets two sessions."""
    sessions: dict[str, list[str]] = {}
    taken: set[str] = set()
    twice = groups[:1] if groups and len(groups[0]) > 3 else []
    for group in (*twice, *groups)[:MOST_SESSIONS]:
        source = max((node for node in group if node not in taken), key=lambda node: len(onward[node]))
        hops = _hops(source, onward)
        if sinks := sorted(hops.keys() - {source}, key=lambda node: (node in taken, -hops[node], natural(node))):
            sessions[source] = sinks[:SINKS]
            taken.update([source, *sinks[:SINKS]])
    return sessions


def _hops(source: str, onward: defaultdict[str, list[str]]) -> dict[str, int]:
    hops, edge = {source: 0}, [source]
    for distance in range(1, SINK_HOPS + 1):
        edge = list(dict.fromkeys(node for near in edge for node in onward[near] if node not in hops))
        hops |= dict.fromkeys(edge, distance)
    return hops
