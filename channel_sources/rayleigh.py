"""Independent Rayleigh fading: exponential power gains, the same in both directions of a link (Table I)."""

from collections.abc import Iterator

import numpy as np

from controller.arrays import Floats
from controller.errors import InputError
from controller.network.scenario import Scenario


class Rayleigh:
    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        means = scenario.mean_gains()
        if missing := [link.between for link in scenario.links if link.ends not in means]:
            raise InputError(f"the link between {missing[0][0]!r} and {missing[0][1]!r} has no mean_gain")
        self.links = tuple(pair for link in scenario.links for pair in (link.between, link.between[::-1]))
        self._means = np.array([means[link.ends] for link in scenario.links])[:, None]
        self._tones, self._seed = scenario.radio.tones, seed

    def __iter__(self) -> Iterator[Floats]:
        random = np.random.default_rng(self._seed)
        while True:
            yield from (random.standard_exponential((64, len(self._means), self._tones)) * self._means).repeat(2, 1)
