"""The mean gains of a scenario's links, slot by slot, as its events change them."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from fadecast.channel_sources.source import USUAL_SLOT, Sample, Source, check_size
from fadecast.controller.basics.arrays import Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.scenario import Scenario

Means = dict[frozenset[str], float]


def mean_source(kind: str, scenario: Scenario, tones: int, slot_length: int | None = None) -> Source:
    """An endless source, before fading, of every link that the scenario has at any time."""
    pairs, changes = _history(scenario)
    links = tuple(link for pair in pairs.values() for link in (pair, pair[::-1]))
    check_size(len(links), tones)
    row = {ends: 2 * index for index, ends in enumerate(pairs)}

    def play() -> Iterator[Sample]:
        means = np.zeros((len(links), tones))
        for slot in count():
            if slot in changes:
                means = means.copy()
                for ends, mean in changes[slot].items():
                    means[row[ends] : row[ends] + 2] = mean
            yield slot * (slot_length or USUAL_SLOT), means

    return Source(kind, links, tones, None, play, timed=slot_length is not None)


def _history(scenario: Scenario) -> tuple[dict[frozenset[str], Pair], dict[int, Means]]:
    """Every link, and by slot the means that change.

    A link keeps fading while it is absent, so that it is there whenever the daemon applies its event. Under sinr it
    would interfere, so there it has gain 0.
    """
    pairs: dict[frozenset[str], Pair] = {}
    changes: dict[int, Means] = {0: {}}
    known: Means = {}
    absent_is_silent = scenario.radio.interference == "sinr"
    for slot, current in scenario.timeline():
        means = current.mean_gains()
        for link in current.links:
            ends = link.ends
            pairs.setdefault(ends, link.between)
            if ends not in means and not known.get(ends):
                raise InputError(
                    f"the link between {link.between[0]!r} and {link.between[1]!r} has no mean_gain; "
                    "give it one, or give its nodes positions and the scenario a [path_loss] law"
                )
            means.setdefault(ends, known.get(ends, 0.0))
        for ends, mean in (dict.fromkeys(known if absent_is_silent else (), 0.0) | means).items():
            if known.get(ends) != mean:
                changes.setdefault(slot if ends in known or absent_is_silent else 0, {})[ends] = known[ends] = mean
    return pairs, changes
