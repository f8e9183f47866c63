"""The bounds for large networks, checked on small ones against the exact method."""

import math

import numpy as np
import pytest

from fadecast.controller.network.reading import parse_scenario
from fadecast.controller.offline.bounds import approximate
from fadecast.controller.offline.bounds.optimum import optimum
from fadecast.controller.offline.bounds.physical import clique_bound, radio
from fadecast.controller.offline.bounds.physical.clique_bound import Effort
from fadecast.controller.offline.bounds.problem import methods
from fadecast.controller.offline.bounds.problem.instance import Instance
from tests.controller.offline.test_optimum import check_point, paper8
from tests.small import faded, network, steady
from tools.networks import random_network


@pytest.fixture
def as_if_large(hasty, monkeypatch):
    """Call it to send every network the way of the large ones."""
    return lambda: monkeypatch.setattr(methods, "_EXACT_NODES", 0)


def test_they_bracket_the_exact_optimum_closely(as_if_large):
    problem = faded(parse_scenario(random_network(1, 3)), 40)
    exact = optimum(*problem)
    as_if_large()
    rough, sessions = optimum(*problem), len(exact.rates)
    assert exact.lower - 0.05 * sessions <= rough.lower <= exact.upper
    assert exact.lower <= rough.upper <= exact.upper + 0.02 * sessions
    check_point(problem[0], rough)


def test_they_hold_with_no_time_at_all(as_if_large):
    problem, exact = paper8()
    as_if_large()
    for routing in (False, True):
        hurried = optimum(*problem, routing, seconds=1e-9)
        assert hurried.lower <= exact.upper
        assert "Both bounds hold" in hurried.notes[-1]
        assert hurried.upper >= exact.lower


def test_under_sinr_they_hold_and_say_why_they_are_apart(hasty, monkeypatch):
    monkeypatch.setattr(clique_bound, "_INTEGER_WORK", 0)
    _, conflict_free = paper8()
    problem = faded("paper8", 100, interference="sinr")
    best = optimum(*problem)
    assert conflict_free.upper < best.lower < best.upper < best.lower + 0.3
    assert "the upper bound ignores interference" in best.notes[0]
    check_point(problem[0], best)


def test_a_minimum_rate_is_met_or_reported(as_if_large, monkeypatch):
    as_if_large()
    monkeypatch.setattr(approximate, "_SETTLING_STEPS", 600)
    monkeypatch.setattr(approximate, "_AVERAGING_STEPS", 800)
    met = optimum(*steady(network("ab", [("a", "b", {"rate_min": 1.5}), ("b", "a")])))
    assert met.rates["s1"] >= 1.5
    assert met.lower <= math.log(0.75) <= met.upper + 1e-9
    unmet = optimum(*steady(network("ab", [("a", "b", {"rate_min": 50.0}), ("b", "a")])))
    assert unmet.unmet_rate_min == ["s1"]
    assert unmet.notes[0].startswith("No way was found")
    assert -0.05 <= unmet.lower <= 0 <= unmet.upper + 1e-9 <= 0.05


@pytest.mark.parametrize("interference", ["primary", "secondary"])
def test_the_integer_ceiling_is_the_heaviest_matching_and_less_effort_is_higher(interference):
    instance = Instance(*faded("paper8", 10, interference=interference))
    random, exact = np.random.default_rng(0), radio.Radio(instance)
    for n, gains in enumerate(instance.gains):
        capacity_price = random.uniform(0, 3, instance.network.receiver_sets) * instance.network.subsets.is_hyperarc
        power_price = random.uniform(0.2, 2, 8)
        usage = exact.usage(capacity_price, power_price, slice(n, n + 1))
        integer, linear, senders = (exact.clique_bound(capacity_price, power_price)(gains, effort) for effort in Effort)
        assert integer == pytest.approx(capacity_price @ usage.capacity - power_price @ usage.power, rel=1e-3)
        assert integer * (1 - 1e-3) <= linear <= senders


@pytest.mark.parametrize(("self_gain", "penalty"), [(1e9, 1e9), (0.01, 1e9), (1e9, 0.1), (0.0, 0.0)])
def test_under_sinr_no_choice_of_powers_passes_the_ceiling(self_gain, penalty):
    """Equations (7) and (8) on a triangle, written out for random powers."""
    settings = {"interference": "sinr", "self_gain": self_gain, "broadcast_penalty": penalty}
    instance = Instance(*steady(network("ab bc ca", [("a", "bc")], **settings)))
    members, random = instance.table.members.toarray() > 0, np.random.default_rng(0)
    for _ in range(10):
        gains, capacity_price, power_price = (random.exponential(mean, n) for mean, n in ((3, 6), (1, 12), (0.3, 3)))
        heard = np.diag([self_gain] * 3)
        heard[instance.tail, instance.head] = gains
        power = (
            3 * random.random((5000, 12)) * (random.random((5000, 12)) < 0.25) * instance.network.subsets.is_hyperarc
        )
        total, weight = (
            power @ (instance.network.subsets.sender[:, None] == np.arange(3)),
            -power @ power_price[instance.network.subsets.sender],
        )
        for h in np.flatnonzero(instance.network.subsets.is_hyperarc):
            i, to = instance.network.subsets.sender[h], instance.head[members[h]]
            others = np.delete(total, i, axis=1) @ np.delete(heard, i, axis=0)[:, to]
            own = penalty * np.outer(total[:, i] - power[:, h], heard[i, to])
            sinr = np.outer(power[:, h], heard[i, to]) / (1 + others + own)
            weight += capacity_price[h] * np.log2(1 + sinr.min(axis=1))
        assert weight.max() <= radio.Radio(instance).clique_bound(capacity_price, power_price)(
            gains[:, None], Effort.INTEGER
        )
