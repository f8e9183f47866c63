"""Keeping a dense network's strongest links, for the methods that list every subset of a node's neighbours."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from scipy.cluster.hierarchy import DisjointSet

from fadecast.controller.basics.arrays import Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.hypergraph import natural
from fadecast.controller.network.scenario import Scenario

log = logging.getLogger(__name__)
MOST_DEGREE = 14
"""A node with d usable links has 2^d subsets of them."""
MOST_CELLS = 20_000_000
"""Subsets times (sinks + sessions + tones), which sets the memory and the time of an iteration."""
THINNED_DEGREE = 8


def subset_count(scenario: Scenario) -> int:
    """The entries of a table of all subsets."""
    return sum(2**degree for degree in _degrees(scenario).values()) + len(scenario.nodes)


def fits_subsets(scenario: Scenario) -> bool:
    """Whether a method that lists all subsets can take this topology whole."""
    columns = sum(len(session.sinks) + 1 for session in scenario.sessions) + scenario.radio.tones
    narrow = max(_degrees(scenario).values(), default=0) <= MOST_DEGREE
    return narrow and subset_count(scenario) * columns <= MOST_CELLS


def thinned(scenario: Scenario, method: str, strength: Mapping[frozenset[str], float] | None = None) -> Scenario:
    """The scenario itself if it fits. Or else, with a warning that names the `method`, only its strongest links usable.

    `strength` is by a link's ends, and is the mean gain by default. Links without one come last, in the order of
    their ids. Events are left as they are. Raises InputError if not even a spanning forest fits.
    """
    if fits_subsets(scenario):
        return scenario
    known = scenario.mean_gains() if strength is None else strength
    pairs = sorted((link.between for link in scenario.links if link.usable), key=lambda p: sorted(map(natural, p)))
    ranked = sorted(pairs, key=lambda pair: -known.get(frozenset(pair), 0.0))
    ranked = list(dict.fromkeys([*_between_sessions(scenario, ranked), *ranked]))
    for degree in range(THINNED_DEGREE, 0, -1):
        kept = strongest([ranked], [ranked], degree, degree + MOST_DEGREE - THINNED_DEGREE)
        links = tuple(link.model_copy(update={"usable": link.between in kept}) for link in scenario.links)
        if fits_subsets(sparse := scenario.model_copy(update={"links": links})):
            log.warning(
                "%s lists every subset of a node's links, and this network is too dense for that: it keeps %s of the "
                "%s usable links, about %d a node, %s. The others still interfere",
                method,
                f"{len(kept):,}",
                f"{len(pairs):,}",
                degree,
                "the strongest" if known else "by their ids, as none has a mean_gain",
            )
            return sparse
    raise InputError(
        f"{method} lists every subset of a node's links, and even with the fewest links that is past the limit of "
        f"{MOST_CELLS:,} subsets times sinks, sessions and tones; use fewer sinks or tones"
    )


def strongest(
    spanning: Iterable[Sequence[Pair]], further: Iterable[Sequence[Pair]], degree: int, most: int
) -> set[Pair]:
    """A spanning forest, past `degree` and up to `most` only where nothing else connects; then further links that fit.

    Each list of links is by falling strength, and is used up before the next.
    """
    kept: set[Pair] = set()
    degrees: Counter[str] = Counter()
    passes = [(pairs, room, True) for pairs in spanning for room in (degree, most)]
    parts = DisjointSet(end for pairs, _, _ in passes for pair in pairs for end in pair)
    for pairs, room, joining in (*passes, *((pairs, degree, False) for pairs in further)):
        for pair in pairs:
            fits = pair not in kept and max(degrees[end] for end in pair) < room
            if fits and (not joining or parts.merge(*pair)):
                kept.add(pair)
                degrees.update(pair)
    return kept


def _between_sessions(scenario: Scenario, ranked: list[Pair]) -> list[Pair]:
    """The part of the strongest spanning forest that joins sources and sinks. A hub cannot keep all of its leaves."""
    named = {node for session in scenario.sessions for node in (session.source, *session.sinks)}
    forest = strongest([ranked], [], len(ranked), len(ranked))
    while True:
        leaves = {node for node, links in Counter(end for pair in forest for end in pair).items() if links == 1} - named
        if not leaves:
            return [pair for pair in ranked if pair in forest]
        forest = {pair for pair in forest if leaves.isdisjoint(pair)}


def _degrees(scenario: Scenario) -> Counter[str]:
    return Counter(end for link in scenario.links if link.usable for end in link.between)
