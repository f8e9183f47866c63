import pickle
from itertools import islice

import numpy as np
import pytest
from scipy import special, stats

from fadecast.channel_sources.request import SourceRequest
from fadecast.channel_sources.source import blocks
from fadecast.controller.basics.errors import InputError
from tests.traces import EEL, by_link, network, opened, saved

PAIRS = {("a", "b"): 2.0, ("b", "c"): 0.5}
LAWS = {
    "rayleigh": ({}, stats.expon()),
    "rice": ({"rice_k": 3.0}, stats.ncx2(2, 6, scale=1 / 8)),
    "nakagami": ({"nakagami_m": 0.7}, stats.gamma(0.7, scale=1 / 0.7)),
}


def fades(law, slots, tones=50, **flags):
    """(slots, 2 pairs, tones), over their means."""
    gains = np.array(list(opened(law, network(PAIRS, tones), slots=slots, **flags)))
    assert np.array_equal(gains[:, ::2], gains[:, 1::2])
    return gains[:, ::2] / np.array([[2.0], [0.5]])


@pytest.mark.parametrize("doppler", [None, 300.0])
@pytest.mark.parametrize("law", LAWS)
def test_powers_follow_their_law(law, doppler):
    flags, theory = LAWS[law]
    powers = fades(law, 1000, doppler=doppler, **flags).ravel()
    assert stats.kstest(powers, theory.cdf).statistic < 0.008
    assert powers.mean() == pytest.approx(1, rel=0.015)
    assert powers.var() == pytest.approx(theory.var(), rel=0.05)


@pytest.mark.parametrize("doppler", [None, 300.0])
def test_links_and_tones_fade_independently(doppler):
    between = np.corrcoef(fades("rayleigh", 8000, tones=3, doppler=doppler).reshape(8000, -1).T)
    assert np.abs(between - np.eye(6)).max() < 0.07


@pytest.mark.parametrize(
    ("law", "flags", "k"), [("rayleigh", {"slot_seconds": 0.002, "doppler": 20}, 0), ("rice", {"doppler": 40}, 4)]
)
def test_correlation_in_time_follows_clarke(law, flags, k):
    powers = fades(law, 2000, **flags) - 1
    for lag in (1, 3, 6, 10, 15, 28):
        bessel = special.j0(2 * np.pi * 0.04 * lag)
        measured = (powers[lag:] * powers[:-lag]).mean() / powers.var()
        assert measured == pytest.approx((bessel**2 + 2 * k * bessel) / (1 + 2 * k), abs=0.025)


def test_without_doppler_slots_are_independent_and_with_it_fades_come_at_rices_rate():
    powers = fades("rayleigh", 1000) - 1
    assert abs((powers[1:] * powers[:-1]).mean()) < 0.01
    below = fades("rayleigh", 3000, doppler=20) < 1
    assert (below[:-1] & ~below[1:]).mean() * 1000 == pytest.approx(np.sqrt(2 * np.pi) * 20 / np.e, rel=0.03)


@pytest.mark.parametrize("flags", [{}, {"doppler": 10.0}])
@pytest.mark.parametrize("law", LAWS)
def test_a_seed_gives_the_same_slots_however_they_are_taken(law, flags):
    scenario = network(PAIRS, 20)
    source = pickle.loads(pickle.dumps(SourceRequest(law, slots=300, seed=5, **flags))).open(scenario)
    gains = np.array(list(source))
    assert np.array_equal(np.concatenate(list(blocks(source, 7))), gains)
    assert np.array_equal(list(opened(law, scenario, slots=9, seed=5, **flags)), gains[:9])
    assert not np.array_equal(list(opened(law, scenario, slots=9, seed=6, **flags)), gains[:9])


def test_an_endless_source_ends_only_when_asked():
    scenario = network(PAIRS)
    assert SourceRequest("rayleigh").open(scenario).slots is None
    assert SourceRequest("rayleigh", slots=3).open(scenario, default_slots=8).slots == 3
    bounded = SourceRequest("rayleigh", seed=2).open(scenario, default_slots=8)
    assert np.array_equal(list(bounded), list(islice(SourceRequest("rayleigh", seed=2).open(scenario), 8)))


@pytest.mark.parametrize(("interference", "absent"), [("primary", 1), ("sinr", 0)])
def test_means_follow_the_scenarios_events(interference, absent):
    grow = {"nodes": [{"id": "d"}], "links": [{"between": ["d", "a"], "mean_gain": 7}]}
    events = [
        {"at_slot": 2, "add": grow},
        {"at_slot": 1, "add": {"links": [{"between": ["b", "a"], "mean_gain": 9}]}},
        {"at_slot": 3, "remove": {"nodes": ["c"]}, "add": {"links": [{"between": ["a", "b"], "usable": False}]}},
    ]
    gains = by_link(opened("rice", network(PAIRS, 1, interference, events=events), rice_k=1e9, slots=4))
    assert np.ravel(gains["a", "b"]) == pytest.approx([2, 9, 9, 9], rel=1e-3)
    assert np.ravel(gains["a", "d"]) == pytest.approx([7 * absent, 7 * absent, 7, 7], rel=1e-3)
    assert np.ravel(gains["c", "b"]) == pytest.approx([0.5, 0.5, 0.5, 0.5 * absent], rel=1e-3)


def test_positions_and_a_law_stand_in_for_mean_gains():
    nodes = [{"id": "a", "position": [0, 0]}, {"id": "b", "position": [6, 8]}]
    scenario = network({("a", "b"): None}, 1, nodes=nodes, path_loss={"exponent": 3, "reference_gain": 0.1})
    assert np.mean(list(opened("rayleigh", scenario, slots=20_000))) == pytest.approx(1e-4, rel=0.03)
    with pytest.raises(InputError, match=r"'a' and 'b' has no mean_gain.*path_loss"):
        opened("rayleigh", network({("a", "b"): None}))


def test_fading_over_a_trace_keeps_its_means_and_is_fresh_in_each_loop(tmp_path):
    path = saved(tmp_path, EEL)
    ratio = np.array(list(opened(path, fading="rayleigh", loop=True, slots=400, tones=50)))
    ratio /= np.array(list(opened(path, loop=True, slots=400)))
    assert stats.kstest(ratio[:, :2].ravel(), "expon").statistic < 0.01
    assert np.allclose(ratio[:, 1], ratio[:, 3])  # 1 -> 3 and 3 -> 1 differ in loss, but fade together.


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("raileigh", {}, "did you mean 'rayleigh'"),
        ("rayleigh", {}, "give --scenario"),
        ("rayleigh", {"rice_k": 2}, "--rice-k needs the source rice"),
        ("rayleigh", {"start": "5"}, "--start does not apply"),
        ("nakagami", {"nakagami_m": 0.1}, "from 0.5"),
        ("rice", {"doppler": float("nan")}, "--doppler is nan"),
        ("trace", {"doppler": 5}, "--doppler needs fading"),
    ],
)
def test_flags_that_make_no_sense_are_refused(name, flags, message):
    with pytest.raises(InputError, match=message):
        opened(name, **flags)
