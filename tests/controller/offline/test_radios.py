"""The optimum over a real radio's choices."""

import math
from itertools import islice

import pytest

from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.offline.bounds.optimum import optimum
from fadecast.controller.offline.bounds.problem.samples import take_samples
from tests.controller.offline.test_optimum import check
from tests.small import faded, network, steady
from tests.support import shared

MODES = [{"snr_db": 0.0, "rate": 0.5}, {"snr_db": 10 * math.log10(2), "rate": 0.75}, {"snr_db": 10.0, "rate": 3.0}]
"""At a gain of 1 they need the powers 1, 2 and 10, and the mask is 3."""
ONE_OF_TWO = {"tones": 2, "tones_at_once": 1}


@pytest.mark.parametrize(
    ("links", "sinks", "radio", "rate"),
    [
        pytest.param("ab", "b", {"modes": MODES}, 0.75, id="the fastest mode under the mask"),
        pytest.param("ab", "b", {"modes": MODES, "node_power_max": 1.5}, 0.625, id="two modes in turn"),
        pytest.param("ab", "b", {"modes": MODES, "node_power_max": 0.01}, 0.005, id="bursts"),
        pytest.param("ab", "b", {"modes": MODES, "power_levels": [1.5, 4.0]}, 0.5, id="a level between modes"),
        pytest.param("ab", "b", {"modes": [{"snr_db": 0.0, "rate": 7.0}]}, 7, id="faster than Shannon"),
        pytest.param("ab", "b", {"power_levels": [3.0], "node_power_max": 1.0}, 2 / 3, id="one level"),
        pytest.param("ab", "b", ONE_OF_TWO, 2, id="one tone at once"),
        pytest.param("ab bc cd", "d", ONE_OF_TWO, 1, id="neighbours on two tones"),
        pytest.param("ab bc cd", "d", {"tones": 6, "tones_at_once": 1}, 1, id="neighbours on many tones"),
        pytest.param("ab bc cd", "d", {"modes": MODES, "interference": "primary"}, 0.375, id="primary"),
    ],
)
def test_rates_solved_by_hand(links, sinks, radio, rate):
    check(steady(network(links, [("a", sinks)], **radio)), math.log(rate), [rate])


def test_three_links_in_one_room_share_two_tones():
    links = " ".join(a + b for a in "abcdef" for b in "abcdef" if a < b)
    check(steady(network(links, [("a", "b"), ("c", "d"), ("e", "f")], **ONE_OF_TWO)), 3 * math.log(4 / 3))


@pytest.mark.parametrize(("radio", "rate"), [({}, 0.375), (ONE_OF_TWO, 0.375), ({"tones": 2}, 0.75)])
def test_under_sinr_a_relay_is_half_duplex_on_each_tone_or_on_all(hasty, radio, rate):
    best = optimum(*steady(network("ab bc", [("a", "c")], modes=MODES, interference="sinr", **radio)))
    assert 0.95 * rate < math.exp(best.lower) <= rate + 1e-9 <= math.exp(best.upper) + 2e-9 < 1.05 * rate


def test_a_link_below_the_slowest_mode_is_dead():
    assert optimum(*steady(network("ab", [("a", "b")], modes=MODES), (0.3,))).left_out == {"s1": ["b"]}


def test_feedback_and_real_traffic_are_ignored_with_a_note():
    scenario = network("ab", [("a", "b", {"delay_max": 5, "offered": True})], feedback=True)
    notes = check(steady(scenario), math.log(2)).notes
    assert [note.split()[0] for note in notes] == ["`feedback`", "`delay_max`", "`offered`"]


def test_reference_optimum_of_wifi8():
    best = optimum(*faded("wifi8", 1000))
    assert best.upper - best.lower <= 0.01
    assert best.upper == pytest.approx(-1.159, abs=0.03)
    assert list(best.rates.values()) == pytest.approx([0.656, 0.659], rel=0.03)


def test_reference_optimum_of_motes():
    scenario = load_scenario("motes10")
    source = SourceRequest(str(shared("traces/k7/grenoble.k7.gz"))).open(scenario)
    best = optimum(*take_samples(scenario, source.links, islice(source, 10_000, None, 400))[:3])
    assert (best.lower, best.upper) == pytest.approx((-6.928, -6.928), abs=0.015)
