import re

import pytest

from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.mode_tables import TABLES
from fadecast.controller.network.reading import load_scenario, parse_change, parse_scenario

PAPER8 = load_scenario("paper8").as_map()
SESSION = {"id": "s", "source": "1", "sinks": ["4"], "rate_max": 1}


def paper8(session=None, **radio):
    return parse_scenario(PAPER8 | {"radio": PAPER8["radio"] | radio, "sessions": [SESSION | (session or {})]})


def test_a_map_has_no_key_of_real_radios_that_the_scenario_does_not_use():
    table = paper8(feedback=False, unlisted="zero", session={"offered": False}).as_map()
    assert not {"feedback", "unlisted", "modes", "power_levels", "tones_at_once", "tone_hz"} & set(table["radio"])
    assert set(table["sessions"][0]) == {"id", "source", "sinks", "rate_min", "rate_max", "weight", "alpha"}
    assert "offered" not in parse_change({"add": {"sessions": [SESSION]}}).as_map()["add"]["sessions"][0]


def test_modes_and_levels_are_sorted_and_everything_reads_back():
    modes = [{"snr_db": 3, "rate": 1}, {"SNR_dB": -1, "rate": 0.5}]
    keys = {"feedback": True, "unlisted": "Hold", "tones_at_once": 1, "tone_hz": 2e6, "slot_seconds": 0.01}
    scenario = paper8({"delay_max": 200, "offered": True}, modes=modes, power_levels=[2, 0.5, 2], **keys)
    assert [(mode.snr_db, mode.rate) for mode in scenario.radio.modes] == [(-1, 0.5), (3, 1)]
    assert (scenario.radio.power_levels, scenario.radio.unlisted) == ((0.5, 2), "hold")
    assert parse_scenario(scenario.as_map()) == scenario


@pytest.mark.parametrize("name", TABLES)
def test_a_named_table_is_written_out(name):
    modes = paper8(modes=name.upper()).as_map()["radio"]["modes"]
    assert [mode["snr_db"] for mode in modes] == sorted(TABLES[name].snr_db)
    assert [mode["rate"] for mode in modes] == list(TABLES[name].rates)


@pytest.mark.parametrize(
    ("radio", "message"),
    [
        ({"modes": "wifi"}, "radio.modes: unknown table 'wifi'; list the modes, or name one of 802.11a"),
        ({"modes": []}, "radio.modes: needs at least 1"),
        ({"modes": [{"snr_db": 1, "rate": 1}, {"snr_db": 2, "rate": 0}]}, "radio.modes[1].rate: should be greater"),
        ({"modes": [{"rate": 1}]}, "radio.modes[0]: snr_db is missing"),
        ({"power_levels": [1, -3]}, "radio.power_levels[1]: "),
        ({"power_levels": [6, 7]}, "every one of power_levels is above tone_power_max"),
        ({"tones_at_once": 3}, "tones_at_once is 3, but tones is 2"),
        ({"feedback": "yes"}, "radio.feedback: should be"),
        ({"unlisted": "keep"}, "radio.unlisted: should be 'zero', 'hold' or 'unknown'"),
        ({"unlisted": "unknown"}, "needs feedback = true"),
    ],
)
def test_a_mistake_names_its_entry(radio, message):
    with pytest.raises(InputError, match=re.escape(message)):
        paper8(**radio)


def test_an_accent_typed_either_way_is_one_id():
    assert paper8({"id": "cafe\u0301"}).sessions[0].id == "caf\xe9"
