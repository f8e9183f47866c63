"""The hyperarcs that coded backpressure lists, against all subsets."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fadecast.controller.model.channel import empty_channel
from fadecast.controller.model.reach import Reach
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.tables import make
from fadecast.controller.policies.options import Options
from fadecast.controller.policies.pressure import backpressure_layer
from fadecast.controller.runtime.engine import Engine
from tests.networks import efficiency, outcome, paper8, rayleigh, small
from tools.judging import audited
from tools.rooms import room
from tools.solver import weight_of


@given(st.integers(1, 10), st.integers(0, 2**32), st.sampled_from([None, 2]))
def test_one_sender_gets_the_best_of_all_subsets_on_one_tone(degree, seed, most):
    """With free power, the best power is the mask whatever the price, so the sweep is exact."""
    leaves, random = "bcdefghijk"[:degree], np.random.default_rng(seed)
    network = Hypergraph(small(" ".join("a" + leaf for leaf in leaves), "a>" + leaves, "b>a", max_receivers=most))
    layer, channel = backpressure_layer(network, make(Reach, network), "auto"), empty_channel(network)
    fall = layer.hyperarcs.fall[:, :degree]
    fall[:] = random.exponential(size=fall.shape) ** 3 * (random.random(fall.shape) < 0.4)
    channel.gains[:] = random.exponential(size=channel.gains.shape)
    layer.allocate(channel, power_price := np.zeros(degree + 1), False)
    weights = {
        to: np.log2(1 + 100 * channel.gains[to, 0].min()) * max(fall[:-1, to].max(axis=1).sum(), fall[-1, to].max())
        for size in range(most or degree)
        for to in combinations(range(degree), size + 1)
    }
    best = max(weights.values())
    assert (
        (0.5 * best if most and degree > 5 else best * (1 - 1e-9)) <= weight_of(layer, power_price) <= best * (1 + 1e-9)
    )


def test_one_broadcast_serves_twenty_sinks():
    leaves = "bcdefghijklmnopqrstu"
    scenario = small(" ".join("a" + leaf for leaf in leaves), "a>" + leaves)
    links = tuple(("a", leaf) for leaf in leaves)
    got = outcome(scenario, links, np.full((2_000, 20, 1), 4.0), 1_000, policy="learned")
    alone = outcome(small("ab", "a>b"), links[:1], np.full((2_000, 1, 1), 4.0), 1_000, policy="learned")
    assert got.delivered["a"] == pytest.approx(alone.delivered["a"], rel=0.05)


def test_a_node_may_have_hundreds_of_links():
    scenario = small("ab", "a>b").model_dump() | {
        "nodes": [{"id": n} for n in range(301)],
        "links": [{"between": [0, n + 1], "mean_gain": 4.0} for n in range(300)],
        "sessions": [{"id": "s", "source": 7, "sinks": [150, 300], "rate_max": 20}],
    }
    scenario = type(paper8()).model_validate(scenario)
    links, gains = rayleigh(scenario, 600)
    verdict = audited(scenario, links, gains, Engine(scenario, Options(policy="learned")).run(links, gains), 300)
    assert verdict.faults == 0 and verdict.delivered["s"] > 0.5


@pytest.mark.parametrize("start", [1e-3, 1e3, "wild"])
def test_learned_forgets_a_start_that_was_nothing_like_the_rest(start):
    links, gains = rayleigh(paper8(), 6_000)
    if start == "wild":
        gains[0, :3] = gains[2, 5] = 1e300
    else:
        gains[:2_000] *= start
    first = 1_000 if start == "wild" else 4_000
    assert efficiency(outcome(paper8(), links, gains, first, policy="learned"), -3.357) > 0.93


def test_a_room_gains_from_its_weak_links():
    scenario = room(16, seed=2)
    links, gains = rayleigh(scenario, 2_500)
    strong = sorted(scenario.links, key=lambda link: -link.mean_gain)[:40]
    thinned = [link.model_copy(update={"usable": link in strong}) for link in scenario.links]
    whole, thin = (
        outcome(s, links, gains, 1_000, policy="learned")
        for s in (scenario, scenario.model_copy(update={"links": thinned}))
    )
    assert efficiency(whole, thin.utility) > 1.03
