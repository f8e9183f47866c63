import logging
import re
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fadecast.controller.basics.errors import InputError
from fadecast.controller.network import units
from fadecast.controller.network.display import rate_unit, show_delay, show_rate
from fadecast.controller.network.reading import load_scenario, parse_change, parse_scenario
from tests.support import shared
from tools.command import ROOT

WIFI8 = load_scenario("wifi8")
SESSION = {"id": "s", "source": "1", "sinks": ["4"], "rate_max": 1}


def wifi8(**keys):
    session = SESSION | {key: keys.pop(key) for key in ("rate_max", "delay_max") if key in keys}
    return parse_scenario(WIFI8.as_map() | {"radio": WIFI8.radio.as_map() | keys, "sessions": [session]})


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        *(("noise", text, 1e-12) for text in ("-90 dBm", "\u221290\xa0dBm", "\u2013120dBW", " -90 DBM ", "1 pW")),
        *(("node_power_max", text, 0.1) for text in ("+20 dBm", "100 mW", "100mw", ".1 W", "1e5 \xb5W", "1E5 \u03bcW")),
        ("power_levels", ["10 dBm", "0 dBm", "1 mW"], (0.001, 0.01)),
        ("tone_power_max", "30 dBm", (1,)),
        ("snr_gap", "10 dB", 10),
        *(("tone_hz", text, 2e6) for text in ("2 MHz", "2000 kHz", "2 mhz")),
        *(("slot_seconds", text, 0.002) for text in ("2 ms", "2000 us", "0.002 s")),
        *(("rate_max", text, 0.3) for text in ("6 Mbit/s", "6 Mbps", "6000 kb/s", "6 MBit / s", "0.3 bit/s/Hz")),
        *(("delay_max", text, 700) for text in ("0.7 s", "700 ms", "700 slots")),
    ],
)
def test_a_quantity_becomes_a_plain_number(key, text, value):
    scenario = wifi8(**{key: text})
    assert getattr(scenario.sessions[0] if key in ("rate_max", "delay_max") else scenario.radio, key) == value
    assert parse_scenario(scenario.as_map()) == scenario


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"noise": "-94 dB"}, "radio.noise: '-94 dB' is not a power; write it in dBm"),
        ({"noise": -94}, 'for decibels write "-94 dBm"'),
        ({"noise": "-94"}, "radio.noise: should be a number, not '-94'; in quotes it needs a unit"),
        ({"noise": "-93,9 dBm"}, "radio.noise: '-93,9 dBm' has a comma"),
        ({"noise": "10\xb3 mW"}, "radio.noise: '10\xb3 mW' is not a power"),
        ({"noise": "-9999 dBm"}, "radio.noise: '-9999 dBm' is out of range"),
        ({"noise": "-5 mW"}, "radio.noise: should be greater than 0"),
        ({"node_power_max": "100 MW"}, "radio.node_power_max: '100 MW' is ambiguous"),
        ({"snr_gap": "3 dBm"}, "radio.snr_gap: '3 dBm' is not a ratio"),
        ({"tone_hz": "20 mHz"}, "did you mean MHz?"),
        ({"power_levels": ["0 dBm", "3 dB"]}, "radio.power_levels[1]: '3 dB' is not a power"),
        ({"modes": [{"snr_db": 1, "rate": "6 MHz"}]}, "radio.modes[0].rate: '6 MHz' is not a rate"),
        ({"rate_max": "2 MB/s"}, "sessions[0].rate_max: '2 MB/s' could be bytes or bits"),
        ({"rate_max": "2 kBps"}, "could be bytes or bits"),
        ({"rate_max": "2 Mbit/s", "tone_hz": None}, "sessions[0].rate_max: '2 Mbit/s' needs tone_hz in [radio]"),
        ({"delay_max": "2 s", "slot_seconds": None}, "sessions[0].delay_max: '2 s' needs slot_seconds in [radio]"),
    ],
)
def test_a_wrong_or_ambiguous_unit_names_its_key(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        wifi8(**keys)


@given(st.from_regex(r"[-+]?[0-9.]{1,4}(e-?[0-9]{1,5})? ?(dBm|mW|W|dB|.)", fullmatch=True))
def test_any_text_is_a_finite_power_or_a_clear_error(text):
    try:
        assert abs(units.plain(text, units.POWER)) < float("inf")
    except InputError as error:
        assert repr(text) in str(error)


def test_modes_events_and_changes_take_units():
    mode = wifi8(modes=[{"snr_db": "3 dB", "rate": "250 kbit/s"}], tone_hz="2 MHz").radio.modes[0]
    assert (mode.snr_db, mode.rate) == (3, 0.125)
    add = {
        "nodes": [{"id": 9, "noise": "-90 dBm", "position": ["1 km", "2 m"]}],
        "links": [{"between": [9, 1], "mean_gain": "-70 dB"}],
        "sessions": [SESSION | {"rate_max": "10 Mbit/s", "delay_max": "50 ms"}],
    }
    event = {"at_slot": 5, "add": add}
    change = parse_change(event, WIFI8.radio)
    assert parse_scenario({"events": [event]} | {key: WIFI8.as_map()[key] for key in ["radio"]}).events == (change,)
    (node,), (link,), (session,) = change.add.nodes, change.add.links, change.add.sessions
    assert (node.noise, node.position, link.mean_gain) == (1e-12, (1000, 2), 1e-7)
    assert (session.rate_max, session.delay_max) == (0.5, 50)
    with pytest.raises(units.UnknownRadioError):
        parse_change(event)


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("", "", ""),
        ('tone_power_max = "20 dBm"', "tone_power_max = 20", "tone_power_max 20 has no unit"),
        ('"-93.24772 dB"', '"93 dB"', "mean_gain '93 dB' amplifies"),
        ('"20 MHz"', '"5 MHz"', "802.11a is for 20 MHz"),
    ],
)
def test_a_likely_slip_is_a_warning(old, new, warning, tmp_path, caplog):
    (tmp_path / "s.toml").write_text((ROOT / "controller/scenarios/wifi8.toml").read_text().replace(old, new))
    with caplog.at_level(logging.WARNING):
        load_scenario(tmp_path / "s.toml")
    assert [warning in message for message in caplog.messages] == [True] * bool(warning)


def test_a_unit_without_quotes_gets_a_hint(tmp_path):
    (tmp_path / "s.toml").write_text("[radio]\nnoise = -94 dBm\n")
    with pytest.raises(InputError, match="in quotes"):
        load_scenario(tmp_path / "s.toml")


def test_the_built_in_wifi8_is_the_reference_network():
    plain = load_scenario(shared("scenarios/wifi8.toml"))
    same = WIFI8.radio.model_copy(update={"noise": plain.radio.noise, "tone_hz": None, "slot_seconds": None})
    assert (same, WIFI8.nodes, WIFI8.sessions) == (plain.radio, plain.nodes, plain.sessions)
    assert WIFI8.radio.noise == pytest.approx(plain.radio.noise, rel=2e-6, abs=0)
    assert WIFI8.mean_gains() == pytest.approx(plain.mean_gains(), rel=2e-6, abs=0)


def test_people_read_real_units_where_the_radio_has_them():
    for radio in (WIFI8.radio, WIFI8.radio.as_map()):
        shown = [show_rate(rate, radio) for rate in (0.656, 0.003, 0.04999, 0)]
        assert shown == ["13.1 Mbit/s", "60 kbit/s", "1 Mbit/s", "0 Mbit/s"]
        assert show_delay(1234.4, radio) == "1,234 ms"
    assert (show_rate(0.656, {}), show_delay(120, {})) == ("0.656 bit/s/Hz", "120 slots")
    assert rate_unit({"tone_hz": 2e6}, 0.03) == ("kbit/s", 2000)


def test_showing_units_does_not_import_pydantic():
    check = "import sys, fadecast.controller.network.display; sys.exit('pydantic' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
