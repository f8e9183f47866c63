"""From a stream of slots to the samples that the offline methods hold in memory."""

import logging
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.offline.bounds.problem.methods import is_small, is_sparse, one_at_a_time

log = logging.getLogger(__name__)
MOST_GAINS = 100_000_000


class Samples(NamedTuple):
    scenario: Scenario
    links: Sequence[Pair]
    gains: Floats  # (samples, links, tones)
    slots: int
    """How many they were taken from."""


def usual_count(scenario: Scenario, listed: bool = False) -> int:
    """As many samples as a network of this size can go through, again and again, in reasonable time.

    Where one node sends at a time, each is quick, unless all subsets are `listed`.
    """
    if is_small(scenario) or (one_at_a_time(scenario) and not (listed or is_sparse(scenario))):
        count = 10_000
    elif not (listed or is_sparse(scenario)):
        count = 200
    else:
        count = min(max(100_000 // max(len(scenario.nodes), 1), 200), 1_000)
    return max(min(count, MOST_GAINS // 4 // max(2 * len(scenario.links) * scenario.radio.tones, 1)), 1)


def strengths(samples: Samples) -> dict[frozenset[str], float]:
    """Each link's mean gain, over both directions."""
    means = dict(zip(samples.links, np.mean(samples.gains, axis=(0, 2)).tolist(), strict=True))
    return {
        link.ends: (means.get(link.between, 0) + means.get(link.between[::-1], 0)) / 2
        for link in samples.scenario.links
    }


def topology_at(scenario: Scenario, slot: int) -> Scenario:
    """The scenario with the events that are due by this slot applied, and the others gone."""
    *_, current = (then for start, then in scenario.timeline() if start <= slot)
    return current.model_copy(update={"events": ()})


def unboxed(scenario: Scenario) -> Scenario:
    """The problem that a self-tuning policy faces. A c_max that comes from the samples, at full share, never binds."""
    radio = scenario.radio.model_copy(update={"broadcast_share": 1.0, "flow_share": 1.0})
    links = tuple(link.model_copy(update={"mean_gain": None}) for link in scenario.links)
    return scenario.model_copy(update={"radio": radio, "links": links, "path_loss": None})


def without_minimums(scenario: Scenario, sessions: Collection[str]) -> Scenario:
    relaxed = (s.model_copy(update={"rate_min": 0.0}) if s.id in sessions else s for s in scenario.sessions)
    return scenario.model_copy(update={"sessions": tuple(relaxed)})


def take_samples(
    scenario: Scenario, links: Sequence[Pair], slots: Iterable[Floats], most: int | None = None
) -> Samples:
    """Keep the links that the scenario uses. To stay within `most` and the memory, keep every 2nd slot, or 4th..."""
    network = Hypergraph(scenario, links)
    rows = network.rows_in(links)
    rows, kept, stride = rows[rows >= 0], [], 1
    room = max(MOST_GAINS // max(len(rows) * network.tones, 20), 1)
    for slot, gains in enumerate(slots):
        if slot % stride == 0:
            kept.append(gains[rows])
        if len(kept) > min(most or room, room):
            kept, stride = kept[::2], 2 * stride
    if not kept:
        raise InputError("the source has no slots from there on")
    if stride > 1 and not most:
        log.warning("only %s samples of this network fit in memory, so this takes one in %d", f"{room:,}", stride)
    return Samples(scenario, [links[row] for row in rows], np.array(kept), slot + 1)
