"""Gains for the daemon's tests, and what an engine with no sockets makes of them."""

from itertools import islice

import numpy as np

from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.runtime.engine import Engine

PAPER8 = load_scenario("paper8")
LINKS = tuple(SourceRequest("rayleigh").open(PAPER8).links)
GAINS = np.array(list(islice(SourceRequest("rayleigh", seed=5).open(PAPER8), 2000)))
DECISIONS = ("rate", "power", "coding")


def decided(gains, engine=None):
    engine = engine or Engine(PAPER8)
    return [engine.step(LINKS, row).merged() for row in gains]


def paper8_with(offered=False, **radio):
    """With these keys under [radio]. With `offered`, s1 takes offers."""
    scenario = PAPER8.as_map()
    scenario["radio"] |= radio
    scenario["sessions"][0]["offered"] = offered
    return parse_scenario(scenario)
