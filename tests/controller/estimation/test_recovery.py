"""A link that has become better is noticed, although its gains never showed that it was worse."""

import numpy as np
import pytest

from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine

RADIO = load_scenario("wifi8").radio.as_map() | {"feedback": True, "power_cost": 10.0}
GAIN, JAMMED = 10**-8.6, 10**-1.8
policies = pytest.mark.parametrize("policy", ["algorithm1", "learned"])


class Network:
    """Each leaf sends to the hub on a steady link."""

    def __init__(self, leaves, policy):
        names = [f"n{n}" for n in range(leaves)]
        scenario = {
            "radio": RADIO,
            "nodes": [{"id": name} for name in ("hub", *names)],
            "links": [{"between": [name, "hub"]} for name in names],
            "sessions": [{"id": name, "source": name, "sinks": ["hub"], "rate_max": 2.7} for name in names],
        }
        links = [pair for name in names for pair in ((name, "hub"), ("hub", name))]
        self._engine, self._seen = (
            Engine(parse_scenario(scenario), Options(policy=policy)),
            np.full((len(links), 1), GAIN),
        )
        self._loop = ClosedLoop(self._engine, ThresholdMedium(links))

    def rates(self, slots, factor=1.0):
        """What each link carries in a slot in which it is on the air, if the true gain is `factor` times the seen."""
        carried, turns = np.zeros((2, len(self._engine.network.nodes)))
        for _ in range(slots):
            decisions = self._loop.step(factor * self._seen, self._seen)
            for n in range(decisions.choices.size[0]):
                carried[decisions.choices.sender[0, n]] += decisions.choices.rate[0, n] * decisions.received[0, n, 0, 0]
                turns[decisions.choices.sender[0, n]] += 1
        return carried[1:] / np.maximum(turns[1:], 1)


@policies
@pytest.mark.parametrize("leaves", [1, 6])
def test_every_link_is_back_within_2000_slots_of_the_interference(policy, leaves):
    network = Network(leaves, policy)
    network.rates(1_500)
    before = network.rates(500)
    network.rates(2_500, JAMMED)
    assert (network.rates(500, JAMMED) < 0.5 * before).all()
    network.rates(2_000)
    assert (network.rates(1_000) > 0.95 * before).all()


@policies
def test_trials_cost_under_2_percent_on_a_channel_that_stays_bad(policy):
    network = Network(1, policy)
    network.rates(500)
    network.rates(2_500, JAMMED)
    assert 0.98 * 1.2 < network.rates(2_000, JAMMED)[0] < 1.2
