import tomllib
from collections import Counter
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import DisjointSet

from fadecast.channel_sources.starter.layout import lay_out
from fadecast.channel_sources.starter.scenario import starter_scenario
from fadecast.channel_sources.summary import summarise
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.reading import parse_scenario
from tests.traces import K7, TOSSIM, npz, opened, saved


def scenario_for(source, **choices):
    text = starter_scenario(summarise(source, source.samples()), source.recorded, ["a\nb"], **choices)
    return parse_scenario(tomllib.loads(text))


def started(folder, gains, links, **choices):
    return scenario_for(opened(saved(folder, npz(gains=gains, links=links))), **choices)


def groups(pairs):
    parts = DisjointSet(end for pair in pairs for end in pair)
    for pair in pairs:
        parts.merge(*pair)
    return sorted(map(sorted, parts.subsets()))


@given(
    gains=st.dictionaries(
        st.sampled_from(list(permutations("abcdefghijkl", 2))), st.floats(1e-12, 1), min_size=1, max_size=100
    ),
    degree=st.integers(2, 6),
)
def test_usable_links_join_all_that_can_be_joined_and_lead_to_every_sink(gains, degree):
    layout = lay_out(gains, degree)
    assert set(map(frozenset, layout.links)) == set(map(frozenset, gains))
    assert groups(layout.usable) == groups(gains)
    assert layout.sessions
    for source, sinks in layout.sessions.items():
        reached = {source}
        for _ in range(12):
            reached |= {b for a, b in gains if a in reached and {(a, b), (b, a)} & layout.usable}
        assert sinks and set(sinks) <= reached - {source}


def test_a_dense_network_keeps_its_strongest_links_and_the_rest_interfere(tmp_path):
    links = list(permutations(range(20), 2))
    scenario = started(tmp_path, np.array([[[1e-5 / abs(a - b) ** 3] for a, b in links]]), links, degree=6)
    usable = [tuple(map(int, link.between)) for link in scenario.links if link.usable]
    assert len(scenario.links) == 190
    assert max(Counter(end for link in usable for end in link).values()) == 6
    assert {(a, b) for a, b in links if 0 < b - a <= 3} <= set(usable)


def test_no_session_relies_on_a_link_that_is_lost_in_the_noise(tmp_path):
    links = list(permutations(range(10), 2))
    scenario = started(tmp_path, np.array([[[1e-7 if a // 5 == b // 5 else 1e-17] for a, b in links]]), links)
    usable = [link.between for link in scenario.links if link.usable]
    assert (len(groups(usable)), len(usable)) == (1, 21)
    assert [{int(node) // 5 for node in (s.source, *s.sinks)} for s in scenario.sessions] == [{0}, {0}, {1}]


@pytest.mark.parametrize("gain", [1e-20, 1e-12, 1e-7, 1e-2, 1e4])
def test_the_radio_suits_the_traces_units(tmp_path, gain):
    scenario = started(tmp_path, np.full((2, 1, 4), gain), [['a"\\\x1b\x7f', "\U0001f4e1"]])
    snr = gain * scenario.radio.node_power_max / 4 / scenario.radio.noise
    assert 3 <= snr <= 1e7
    assert scenario.sessions[0].rate_max == pytest.approx(4 * np.log2(1 + snr), rel=0.05)
    assert scenario.sessions[0].source == 'a"\\\x1b\x7f'


def test_a_silent_trace_is_refused(tmp_path):
    with pytest.raises(InputError, match="every gain in the trace is 0"):
        started(tmp_path, np.zeros((1, 1, 1)), [["a", "b"]])


def test_every_link_that_could_carry_data_is_usable(tmp_path):
    links = list(permutations(range(10), 2))
    gains = np.full((2, len(links), 1), 1e-7)
    gains[:, [links.index((0, 1)), links.index((1, 0))]] = 1e-17
    gains[0, [links.index((0, 2)), links.index((2, 0))]] = 1e-20  # Faint on average, but strong at times.
    assert [link.between for link in started(tmp_path, gains, links).links if not link.usable] == [("0", "1")]


def test_noise_is_not_fitted_to_marks_for_no_reading(tmp_path):
    path = saved(tmp_path, "time,from,to,rssi\n0,a,b,-70\n1,a,b,127\n2,a,b,255\n3,a,b,-70\n")
    scenario = scenario_for(opened(path))
    assert (scenario.radio.noise, scenario.links[0].mean_gain) == (1e-13, 1e-7)


@pytest.mark.parametrize("radio", [None, "802.15.4"])
def test_measured_noise_is_used(tmp_path, radio):
    scenario = scenario_for(opened(saved(tmp_path, TOSSIM)), radio=radio)
    noises = [scenario.radio.noise, *(node.noise for node in scenario.nodes)]
    assert 10 * np.log10(noises) + 30 == pytest.approx([-105, -104, -106], abs=0.01)


@pytest.mark.parametrize(
    ("name", "watts", "hertz", "fastest"),
    [
        ("802.11a", 0.1, 20e6, 54e6),
        ("802.11n", 0.1, 20e6, 65e6),
        ("lte", 0.2, 16.8e6, 93.3e6),
        ("802.15.4", 1e-3, 2e6, 250e3),
    ],
)
def test_a_real_radio(tmp_path, name, watts, hertz, fastest):
    scenario = started(tmp_path, np.full((1, 1, 1), 1e-7), [["a", "b"]], radio=name)
    radio, rate_max = scenario.radio, scenario.sessions[0].rate_max
    found = radio.tone_power_max[0], radio.tone_hz, radio.modes[-1].rate * hertz, rate_max * hertz
    assert found == pytest.approx((watts, hertz, fastest, fastest), rel=0.01)
    assert scenario.links[0].mean_gain == pytest.approx(1e-7)
    with pytest.raises(InputError, match="the slowest mode"):
        started(tmp_path, np.full((1, 1, 1), 1e-15), [["a", "b"]], radio=name)


def test_channels_are_used_one_at_a_time_and_parts_of_a_band_share_its_power(tmp_path):
    motes, wifi = (scenario_for(opened(saved(tmp_path, K7)), radio=name).radio for name in ("802.15.4", "802.11a"))
    assert (motes.tones_at_once, len(motes.power_levels), motes.power_levels[-1]) == (1, 10, 1e-3)
    assert (wifi.tones_at_once, wifi.tone_hz, wifi.tone_power_max) == (1, 20e6, (1e-3,))  # The RSSI is against 0 dBm.
    lte = started(tmp_path, np.full((1, 1, 4), 1e-7), [["a", "b"]], radio="lte").radio
    assert (lte.tones_at_once, lte.tone_hz) == (None, 4.2e6)
    assert 4 * lte.tone_power_max[0] == pytest.approx(lte.node_power_max, rel=1e-3)


@pytest.mark.parametrize(
    ("tx_dbm", "above"), [(-5, []), (-4.5, [-4.5]), (3, [-4, -3, -2, -1, 0, 0.7, 1.3, 1.8, 2.3, 2.8, 3])]
)
def test_a_mote_has_its_chips_levels_up_to_the_transmit_power(tmp_path, tx_dbm, above):
    radio = scenario_for(opened(saved(tmp_path, K7), tx_dbm=tx_dbm), radio="802.15.4", tx_dbm=tx_dbm).radio
    assert 10 * np.log10(radio.power_levels) + 30 == pytest.approx([-17, -12, -9, -7, -5, *above])
