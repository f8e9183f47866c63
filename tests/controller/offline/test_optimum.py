import functools
import math
from collections import Counter
from itertools import combinations, islice

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.offline.bounds.optimum import efficiency, optimum
from fadecast.controller.offline.bounds.problem.samples import take_samples, unboxed
from tests.small import faded, network, steady
from tests.support import shared
from tools.networks import random_network


@functools.cache
def paper8():
    """A problem and its optimum, solved once for all the tests."""
    problem = faded("paper8", 100)
    return problem, optimum(*problem)


def check(problem, utility, rates=None, **keywords):
    best = optimum(*problem, gap=1e-3, **keywords)
    assert best.lower - 1e-7 <= utility <= best.upper + 1e-7
    assert best.upper - best.lower <= 1e-3
    if rates:
        assert list(best.rates.values()) == pytest.approx(rates, rel=0.03, abs=1e-6)
    return best


@pytest.mark.parametrize(
    ("links", "sessions", "radio", "rates"),
    [
        pytest.param("ab", [("a", "b")], {}, [2], id="one link"),
        pytest.param("ab", [("a", "b")], {"node_power_max": 1.0}, [1], id="budget"),
        pytest.param("ab", [("a", "b")], {"tones": 2, "node_power_max": 2.0}, [2], id="two tones"),
        pytest.param("ab", [("a", "b")], {"snr_gap": 3.0}, [1], id="gap"),
        pytest.param("ab", [("a", "b", {"rate_max": 0.5})], {}, [0.5], id="rate_max"),
        pytest.param("ab", [("a", "b")], {"flow_share": 0.25}, [0.5], id="box on x"),
        pytest.param("ab", [("a", "b")], {"broadcast_share": 0.4}, [0.8], id="box on z"),
        pytest.param("ab bc", [("a", "c")], {}, [1], id="half duplex"),
        pytest.param("ab ac", [("a", "bc")], {}, [2], id="broadcast"),
        pytest.param("ab ac", [("a", "bc")], {"max_receivers": 1}, [1], id="point to point"),
        pytest.param("ab bc cd", [("a", "d")], {}, [2 / 3], id="secondary"),
        pytest.param("ab bc cd", [("a", "d")], {"interference": "primary"}, [1], id="primary"),
    ],
)
def test_rates_solved_by_hand(links, sessions, radio, rates):
    check(steady(network(links, sessions, **radio)), sum(map(math.log, rates)), rates)


def test_waterfilling_over_two_channel_states():
    """The floors are 1 and 1/4, so a mean power of 1 fills to the level 13/8."""
    rate = (math.log2(13 / 8) + math.log2(13 / 2)) / 2
    check(steady(network("ab", [("a", "b")], node_power_max=1.0), (1.0, 4.0)), math.log(rate), [rate])


@pytest.mark.parametrize(
    ("alpha", "rates", "utility"),
    [
        (0, [0, 2], 8),
        (0.5, [2 / 17, 32 / 17], 2 * math.sqrt(34)),
        (1, [0.4, 1.6], math.log(0.4) + 4 * math.log(1.6)),
        (2, [2 / 3, 4 / 3], -4.5),
    ],
)
def test_sessions_share_a_link_as_their_weights_to_the_power_of_one_over_alpha(alpha, rates, utility):
    sessions = [("a", "b", {"alpha": alpha, "weight": weight}) for weight in (1.0, 4.0)]
    check(steady(network("ab", sessions)), utility, rates)


@pytest.mark.parametrize(("shape", "exponent"), [("quadratic", 2), ("linear", 1)])
def test_a_node_can_have_its_own_cost(shape, exponent):
    by_hand = minimize_scalar(lambda p: 0.7 * p**exponent - math.log(math.log2(1 + p)), bounds=(0.01, 3))
    scenario = network("ab", [("a", "b")], {"a": {"power_cost": 0.7, "cost_shape": shape}}, power_cost=50.0)
    assert check(steady(scenario), -by_hand.fun).powers == pytest.approx({"a": by_hand.x, "b": 0}, rel=0.03)


def test_a_minimum_rate_binds():
    best = check(steady(network("ab", [("a", "b", {"rate_min": 1.5}), ("b", "a")])), math.log(0.75), [1.5, 0.5])
    assert not best.unmet_rate_min
    assert not best.notes


def test_a_minimum_rate_that_cannot_be_carried_is_reported_and_the_other_is_kept():
    sessions = [("a", "b", {"rate_min": 5.0}), ("b", "a", {"rate_min": 1.5})]
    best = check(steady(network("ab", sessions)), math.log(0.75), [0.5, 1.5])
    assert best.unmet_rate_min == ["s1"]
    assert best.notes == [
        "The network cannot carry every rate_min, so the bounds are for the problem without that of 's1'."
    ]


def test_sinks_out_of_reach_are_left_out():
    best = check(steady(network("ab cd", [("a", "bc"), ("a", "d")])), math.log(2), [2, 0])
    assert best.left_out == {"s1": ["c"], "s2": ["d"]}
    dead = optimum(*steady(network("ab", [("a", "b")]), (0.0,)))
    assert (dead.lower, dead.upper, dead.rates, dead.left_out) == (0, 0, {"s1": 0}, {"s1": ["b"]})


def test_coding_gains_a_third_when_each_sink_hears_two_of_three_relays():
    """Each relay's tiny budget buys it the rate c. A code gives 2c. A routed packet needs two relays, so 3c / 2."""
    faint = {relay: {"node_power_max": 1e-4} for relay in "abc"}
    problem = steady(network("sa sb sc ax bx by cy cz az", [("s", "xyz")], faint))
    problem[2][:, [sender in "xyz" for sender, _ in problem[1]]] = 0
    c = 1e-4 / math.log(2)
    assert optimum(*problem).rates["s1"] == pytest.approx(2 * c, rel=0.005)
    assert optimum(*problem, routing=True).rates["s1"] == pytest.approx(1.5 * c, rel=0.005)


def test_routing_loses_nothing_with_one_sink_and_refuses_five():
    check(steady(network("ab bc cd", [("a", "d")])), math.log(2 / 3), routing=True)
    with pytest.raises(InputError, match="up to 4 sinks, but 's1' has 5"):
        optimum(*steady(network("ab ac ad ae af", [("a", "bcdef")])), routing=True)


def test_without_boxes_a_link_carries_its_whole_capacity():
    check(steady(unboxed(network("ab", [("a", "b")], flow_share=0.25))), math.log(2))


def check_point(scenario, best):
    """Put the answer back into (14a) to (14c), with every cut spelt out."""
    radio = scenario.radio
    utility = sum(s.weight * math.log(best.rates[s.id]) for s in scenario.sessions)
    assert best.lower == pytest.approx(utility - radio.power_cost * sum(p**2 for p in best.powers.values()))
    assert max(best.powers.values()) <= radio.node_power_max * (1 + 1e-9)
    for session, sink in ((s, sink) for s in scenario.sessions for sink in s.sinks):
        x = {(f["from"], f["to"]): f["rate"] for f in best.flows if (f["session"], f["sink"]) == (session.id, sink)}
        surplus = Counter({session.source: best.rates[session.id]})
        for (i, j), rate in x.items():
            surplus.update({i: -rate, j: rate})
        assert all(left < 1e-6 for node, left in surplus.items() if node != sink)
        for node in best.powers:
            heads = [j for i, j in x if i == node]
            sent = [z for z in best.broadcasts if (z["session"], z["from"]) == (session.id, node)]
            for cut in (set(cut) for size in range(len(heads)) for cut in combinations(heads, size + 1)):
                assert sum(x[node, j] for j in cut) <= sum(z["rate"] for z in sent if cut & set(z["to"])) + 1e-6


@pytest.mark.parametrize("index", [1, 2])
def test_on_random_networks_the_point_is_feasible_and_coding_never_loses(index):
    problem = faded(parse_scenario(random_network(5, index)), 30)
    coded, routed = optimum(*problem), optimum(*problem, routing=True)
    for best in (coded, routed):
        assert 0 <= best.upper - best.lower <= 0.01
        check_point(problem[0], best)
    assert routed.lower <= coded.upper


def test_the_unit_of_power_does_not_matter():
    (_, plain), unit = paper8(), 1e-9
    radio = {"noise": 0.004 * unit, "tone_power_max": (5 * unit,), "node_power_max": 5 * unit}
    scaled = optimum(*faded("paper8", 100, power_cost=10 / unit**2, **radio))
    assert max(plain.lower, scaled.lower) <= min(plain.upper, scaled.upper)
    assert scaled.upper - scaled.lower <= 0.01


@pytest.mark.parametrize(
    ("name", "radio", "utility", "rates"),
    [
        ("paper8", {}, -3.357, [0.269, 0.255]),
        ("paper8", {"max_receivers": 1}, -3.488, [0.254, 0.236]),
        ("paper8", {"interference": "primary"}, -3.267, [0.283, 0.271]),
        ("mesh12", {}, -3.620, [0.231, 0.226]),
    ],
)
def test_reference_optima(name, radio, utility, rates):
    """The references are for 40,000 other samples. The tolerance is the sampling error of these few."""
    best = optimum(*faded(name, 2500, **radio))
    assert best.upper - best.lower <= 0.01
    assert best.upper == pytest.approx(utility, abs=0.025)
    assert list(best.rates.values()) == pytest.approx(rates, rel=0.03)


def test_reference_optimum_of_a_recorded_trace():
    scenario = load_scenario("grenoble10")
    source = SourceRequest(str(shared("traces/k7/grenoble.k7.gz"))).open(scenario)
    samples = take_samples(scenario, source.links, islice(source, 10_000, None, 200))
    assert optimum(scenario, samples.links, samples.gains).upper == pytest.approx(3.655, abs=0.015)


def test_bounds_still_hold_when_time_runs_out():
    problem, best = paper8()
    hurried = optimum(*problem, seconds=1e-9)
    assert hurried.lower <= best.upper
    assert best.lower <= hurried.upper
    assert "the time ran out" in hurried.notes[0]


@pytest.mark.parametrize("alpha", [0.5, 1, 2])
def test_efficiency_is_the_share_of_the_optimal_rates(alpha):
    scenario, *samples = steady(network("ab", [("a", "b", {"alpha": alpha, "weight": 3.0})]))
    utility = 3 * (math.log(1.6) if alpha == 1 else 1.6 ** (1 - alpha) / (1 - alpha))
    assert efficiency(scenario, optimum(scenario, *samples), utility) == pytest.approx(0.8, abs=0.005)


@pytest.mark.parametrize(
    ("gains", "cause"),
    [(np.zeros((0, 2, 1)), "no channel samples"), (np.ones((1, 2, 3)), "1 tones"), (-np.ones((1, 2, 1)), "decibels")],
)
def test_bad_gains_are_refused(gains, cause):
    with pytest.raises(InputError, match=cause):
        optimum(*steady(network("ab", [("a", "b")]))[:2], gains)
