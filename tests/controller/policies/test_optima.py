"""Both self-tuning policies against optima that are solved by hand, or known."""

import functools
import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from fadecast.adapters.experiment.runner import simulate
from fadecast.controller.network.reading import parse_scenario
from fadecast.controller.offline.bounds.optimum import optimum
from fadecast.controller.offline.bounds.problem.samples import unboxed
from fadecast.controller.policies.options import SELF_TUNING
from fadecast.controller.runtime.engine import Engine
from tests.networks import efficiency, outcome, paper8, rayleigh, small
from tools.networks import random_network

PAPER8 = -3.357
GAIN, COST = 4.0, 0.1
SETTLED = {"algorithm1": (10_000, 20_000), "learned": (1_000, 5_000)}
policies = pytest.mark.parametrize("policy", SELF_TUNING)


def steady(scenario, policy, **gains):
    """The outcome on a channel that never changes."""
    links = tuple(pair for link in scenario.links for pair in (link.between, link.between[::-1]))
    row = [[gains.get("".join(sorted(link)), GAIN)] for link in links]
    first, slots = SETTLED[policy]
    return outcome(scenario, links, np.tile(row, (slots, 1, 1)), first, policy=policy)


def settled(scenario, policy, seed=0):
    first, slots = SETTLED[policy]
    return outcome(scenario, *rayleigh(scenario, slots, seed), first, policy=policy)


def by_hand(gain=GAIN, hops=1, utility=math.log, cost=lambda power: COST * power**2):
    """The rate and each sender's average power, when the hops must take turns."""

    def rate(power):
        return math.log2(1 + gain * power * hops) / hops

    power = minimize_scalar(lambda p: hops * cost(p) - utility(rate(p)), bounds=(1e-6, 10), method="bounded").x
    return pytest.approx(rate(power), rel=0.03), pytest.approx(power, rel=0.06)


@functools.cache
def drifted_optimum(factor):
    links, gains = rayleigh(paper8(), 1_500)
    return optimum(unboxed(paper8()), links, factor * gains).upper


def weak_network(index, **radio):
    """The indices that are used have 16 tones and weak links, so a slot at the mask costs thousands of usual ones."""
    table = random_network(50, index)
    return parse_scenario(table | {"radio": table["radio"] | radio})


def with_sessions(scenario, *edits):
    table = scenario.as_map()
    return parse_scenario(table | {"sessions": [s | edit for s, edit in zip(table["sessions"], edits, strict=True)]})


@policies
def test_one_link(policy):
    got = steady(small("ab", "a>b"), policy)
    assert (got.delivered["a"], got.power["a"]) == by_hand()
    assert got.power["b"] < 0.01


@policies
def test_one_broadcast_serves_two_sinks(policy):
    got = steady(small("ab ac", "a>bc"), policy, ac=3.0)
    assert (got.delivered["a"], got.power["a"]) == by_hand(gain=3.0)


@policies
def test_a_relay_takes_turns_with_the_source(policy):
    got = steady(small("ab bc", "a>c"), policy)
    rate, power = by_hand(hops=2)
    assert (got.delivered["a"], got.power["a"], got.power["b"]) == (rate, power, power)


@policies
@pytest.mark.parametrize(
    ("edit", "utility"),
    [
        ({"weight": 3}, lambda a: 3 * math.log(a)),
        ({"alpha": 2, "weight": 5}, lambda a: -5 / a),
        ({"alpha": 0.5}, lambda a: 2 * a**0.5),
        ({"alpha": 0}, lambda a: a),
    ],
)
def test_other_utilities(policy, edit, utility):
    got = steady(with_sessions(small("ab", "a>b"), edit), policy)
    assert (got.delivered["a"], got.power["a"]) == by_hand(utility=utility)


@policies
def test_a_linear_cost(policy):
    got = steady(small("ab", "a>b", cost_shape="linear"), policy)
    assert (got.delivered["a"], got.power["a"]) == by_hand(cost=lambda power: COST * power)


@policies
def test_free_power_is_spent_up_to_the_budget_and_no_further(policy):
    got = settled(paper8({"power_cost": 0, "node_power_max": 0.1}), policy)
    assert 0.098 < max(got.power.values()) <= 0.102


@policies
@pytest.mark.long
def test_nodes_with_little_to_do_keep_their_budgets_too(policy):
    scenario = weak_network(1007, power_cost=0, node_power_max=0.1)
    got = outcome(scenario, *rayleigh(scenario, 20_000, seed=8), 10_000, policy=policy)
    assert 0.098 < max(got.power.values()) <= 0.102


def test_a_mask_of_thousands_of_budgets_breaks_no_budget_and_starves_nobody():
    scenario = weak_network(1007, power_cost=0, node_power_max=5 / 4_000)
    got = outcome(scenario, *rayleigh(scenario, 20_000, seed=1), 10_000)
    assert not got.over_budget
    assert min(got.delivered.values()) > 0.008


@pytest.mark.parametrize(("index", "radio"), [(319, {}), (1001, {"cost_shape": "linear", "power_cost": 20})])
def test_a_mask_far_above_the_usual_power_does_not_upset_algorithm1(index, radio):
    scenario = weak_network(index, **radio)
    tuned, learned = (settled(scenario, policy, seed=index) for policy in SELF_TUNING)
    assert efficiency(tuned, learned.utility) > 0.97
    assert tuned.delay_slots < 1_500


@policies
def test_a_minimum_rate_is_kept_if_it_can_be(policy):
    got = settled(with_sessions(paper8(), {"rate_min": 0.6}, {}), policy)
    assert got.delivered["s1"] == pytest.approx(0.6, rel=0.02)
    assert got.delivered["s2"] > 0.05


@policies
@pytest.mark.long
def test_nothing_diverges_under_a_minimum_rate_that_cannot_be_carried(policy):
    scenario = with_sessions(paper8(), {"rate_min": 5}, {})
    links, gains = rayleigh(scenario, 24_000)
    half, whole = (outcome(scenario, links, gains[:slots], slots // 2, policy=policy) for slots in (12_000, 24_000))
    assert whole.delivered["s1"] > 0.95 * whole.admitted["s1"]
    assert whole.backlog < 1.5 * half.backlog


@policies
def test_a_minimum_rate_that_cannot_be_carried_is_reported_and_starves_nobody(policy):
    scenario = with_sessions(paper8(), {"rate_min": 5}, {})
    whole = outcome(scenario, *rayleigh(scenario, 12_000), 6_000, policy=policy)
    assert whole.unmet_rate_min == ["s1"]
    assert min(whole.delivered.values()) > 0.22
    assert whole.delay_slots < 600
    assert not whole.over_budget


@pytest.mark.long
def test_the_backlog_of_algorithm1_stops_growing():
    links, gains = rayleigh(paper8(), 20_000)
    got = simulate(Engine(paper8()), links, [gains] * 15, 200_000)
    assert got.delay_slots < 2_000
    assert efficiency(got, PAPER8) > 0.97


@policies
def test_units_do_not_matter(policy):
    radio, links = paper8().radio, paper8().as_map()["links"]
    powers = {"tone_power_max": 1e-3 * radio.tone_power_max[0], "node_power_max": 1e-3 * radio.node_power_max}
    scaled = paper8(
        powers | {"noise": 1e-9 * radio.noise, "power_cost": 1e6 * radio.power_cost},
        links=[link | {"mean_gain": 1e-6 * link["mean_gain"]} for link in links],
    )
    usual = efficiency(settled(paper8(), policy), PAPER8)
    assert efficiency(settled(scaled, policy), PAPER8) == pytest.approx(usual, abs=0.005)
    assert usual > 0.97


@policies
@pytest.mark.parametrize("factor", [0.1, 10])
def test_it_follows_a_channel_that_drifts_late_in_a_run(policy, factor):
    links, gains = rayleigh(paper8(), 24_000)
    gains[10_000:] *= factor ** np.minimum(np.arange(14_000) / 4_000, 1)[:, None, None]
    assert efficiency(outcome(paper8(), links, gains, 19_000, policy=policy), drifted_optimum(factor)) > 0.92


@pytest.mark.parametrize("index", range(3))
def test_random_networks(index):
    scenario = parse_scenario(random_network(7, index))
    best = optimum(scenario, *rayleigh(scenario, 2_000)).lower
    tuned, learned = (settled(scenario, policy) for policy in SELF_TUNING)
    assert efficiency(tuned, best) > 0.90
    assert efficiency(learned, best) > 0.96
    assert learned.delay_slots < 500
