import logging
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.reading import built_in, load_scenario, parse_change, parse_scenario
from tests.support import shared
from tools.command import ROOT

CLEAN = """\
[radio]
tones = 2
noise = 0.5
interference = "primary"
tone_power_max = 5.0
node_power_max = 1
power_cost = 0

[[nodes]]
id = "Zoë"

[[nodes]]
id = 2

[[links]]
between = ["Zoë", "2"]

[[sessions]]
id = "s"
source = "Zoë"
sinks = [2]
rate_max = 3
"""


@pytest.fixture
def load(tmp_path):
    def loaded(text, encoding="utf-8"):
        (path := tmp_path / "net.toml").write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return load_scenario(path)

    return loaded


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_editor_may_save_it(load, encoding, newline):
    assert load(CLEAN.replace("\n", newline), encoding) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[radio]", "[Radio]"),
        ("tones = 2", "TONES = 2.0"),
        ("primary", "Primary"),
        (" = ", "\xa0=\xa0"),
        ("5.0", "[5]"),
    ],
)
def test_other_spellings_mean_the_same(load, old, new):
    assert load(CLEAN.replace(old, new)) == load(CLEAN)


def test_ids_are_kept_as_they_are(load):
    assert [node.id for node in load(CLEAN.replace("Zoë", "Z\xa0o")).nodes] == ["Z\xa0o", "2"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("noise", "noize", "line 3: radio: unknown key 'noize'; did you mean 'noise'?"),
        ("rate_max", "ratemax", "line 22: sessions[0]: unknown key 'ratemax'; did you mean 'rate_max'?"),
        ("[[links]]", "[[link]]", "line 15: unknown key 'link'; did you mean 'links'?"),
        ("0.5", "0,5", "write numbers with a decimal point"),
        ("0.5", "nan", "line 3: radio.noise: should be a finite number"),
        ("0.5", "-1", "line 3: radio.noise: should be greater than 0"),
        ("5.0", "[1, 2, 3]", "tone_power_max lists 3 values, but tones is 2"),
        ("tones = 2", "tones = 99999", "line 2: radio.tones: should be less than or equal to 2048"),
        ('"Zoë", "2"', '"Zoe", "2"', "line 16: links[0].between: link '2'-'Zoe' names the unknown node 'Zoe'"),
        ("id = 2", 'id = "Zoë"', "line 12: nodes[1]: node 'Zoë' is listed twice"),
        ("rate_max = 3", "rate_max = 3\nrate_min = 4", "rate_min 4 is above rate_max 3"),
        ("rate_max = 3", "rate_max = 3\n[[events]]", "line 23: events[0]: at_slot is missing"),
        ("[radio]", "version = 2\n[radio]", "reads version 1, not 2"),
        ("5.0", "[" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named_with_its_place(load, old, new, message):
    with pytest.raises(InputError, match=rf"net\.toml.*{re.escape(message)}"):
        load(CLEAN.replace(old, new))


def test_a_session_may_name_an_absent_node_with_a_warning(load, caplog):
    with caplog.at_level(logging.WARNING):
        assert load(CLEAN.replace("[2]", "[2, 3]")).sessions[0].sinks == ("2", "3")
    assert "node '3', which is absent" in caplog.text


def test_too_high_a_degree_is_refused_with_what_to_change(load):
    spokes = "".join(f'[[nodes]]\nid = "n{n}"\n[[links]]\nbetween = [2, "n{n}"]\n' for n in range(512))
    with pytest.raises(InputError, match=r"node '2' has 513 usable links.*usable = false"):
        load(CLEAN + spokes)
    assert len(load(CLEAN + spokes.replace('"]\n', '"]\nusable = false\n')).links) == 513


@given(st.integers(0, len(CLEAN)), st.integers(0, 9), st.binary(max_size=6) | st.text(max_size=6).map(str.encode))
def test_damage_gives_a_scenario_or_an_input_error(tmp_path, at, cut, patch):
    (path := tmp_path / "net.toml").write_bytes(CLEAN.encode()[:at] + patch + CLEAN.encode()[at + cut :])
    try:
        scenario = load_scenario(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert parse_scenario(scenario.as_map()) == scenario


def test_a_change_removes_first_and_replaces_what_exists(load):
    scenario = load(CLEAN)
    replaced = scenario.after(parse_change({"add": {"nodes": [{"id": 2, "noise": 9}]}}))
    assert (replaced.nodes[1].noise, replaced.links) == (9, scenario.links)
    renewed = scenario.after(parse_change({"add": {"nodes": [{"id": 2}]}, "remove": {"nodes": [2]}}))
    assert (renewed.nodes, renewed.links) == (scenario.nodes, ())
    with pytest.raises(InputError, match="cannot remove session 't'"):
        scenario.after(parse_change({"remove": {"sessions": ["t"]}}))


def test_the_built_in_paper8_is_the_reference_network():
    assert "paper8" in built_in()
    built, reference = load_scenario("paper8"), load_scenario(shared("scenarios/paper8.toml"))
    assert (built.radio, built.sessions) == (reference.radio, reference.sessions)
    assert built.mean_gains() == pytest.approx(reference.mean_gains(), rel=1e-3)


def test_the_manual_s_example_loads_and_names_every_key(load):
    from fadecast.controller.network import schema

    manual = (ROOT / "docs" / "scenarios.md").read_text()
    assert len([*load(re.search(r"```toml\n(.*?)```", manual, re.S)[1]).timeline()]) == 2
    tables = schema.Radio, schema.PathLoss, schema.Node, schema.Link, schema.Session, schema.Change
    assert [key for table in tables for key in table.model_fields if f"`{key}`" not in manual] == []
