import gzip
import json
import math
import random
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from fadecast.adapters.cli import fadecast
from fadecast.controller.model.feasibility import Feasibility
from fadecast.controller.network.reading import parse_change
from tests import support
from tests.small import invoke, network, steady
from tools.judging import as_toml

RELEASE = Path(__file__).parents[2] / "release" / "9202a75"
LINE = network("ab bc", [("a", "c")], interference="primary")
MODES = [{"snr_db": -3, "rate": 0.5}, {"snr_db": 3, "rate": 1.0}, {"snr_db": 8, "rate": 2.0}]


def slot(number, admit=0.0, hop="", amount=2.0):
    ends = [{"from": hop[0], "to": list(hop[1:])}] if hop else []
    return {
        "slot": number,
        "admit": {"s1": admit},
        "transmissions": [end | {"power": [3.0], "rate": amount, "rates": [amount]} for end in ends],
        "send": [end | {"session": "s1", "amount": amount} for end in ends],
    }


def relayed(start=0, count=20):
    """a sends 2 in one slot, and b passes it on in the next."""
    return [slot(start + t, 0, "bc") if t % 2 else slot(start + t, 2, "ab") for t in range(count)]


@pytest.fixture
def files(tmp_path):
    def write(slots, scenario=LINE, gains=None):
        _, links, ones = steady(scenario, np.ones(200))
        np.savez(tmp_path / "gains.npz", links=links, gains=ones if gains is None else gains)
        (tmp_path / "run.jsonl").write_text("".join(json.dumps(line) + "\n" for line in slots))
        (tmp_path / "network.toml").write_text(as_toml(scenario.as_map()))
        return tmp_path / "network.toml", tmp_path / "gains.npz", tmp_path / "run.jsonl"

    return write


def audit(*arguments):
    result = CliRunner().invoke(fadecast, ["audit", *map(str, arguments), "--json"], catch_exceptions=False)
    verdict = json.loads(result.stdout)
    assert result.exit_code == bool(verdict["faults"])
    return verdict


def test_a_relay_solved_by_hand(files):
    verdict = audit(*files(relayed()), "--looks", 20)
    assert (verdict["faults"], verdict["over_budget"], verdict["power"]) == (0, [], {"a": 1.5, "b": 1.5, "c": 0})
    figures = [verdict[key]["s1"] for key in ("delivered", "admitted", "backlogs", "mean_delays")]
    assert figures == pytest.approx([1, 1, 0, 1], abs=1e-6)


def test_a_relay_cannot_send_what_it_has_not_got_yet(files):
    verdict = audit(*files([slot(0, 2, "bc"), slot(1, 0, "ab")]))
    assert (verdict["delivered"], verdict["backlogs"], verdict["mean_delays"]) == ({"s1": 0}, {"s1": 2}, {"s1": None})


def test_a_broadcast_counts_once_however_many_pass_it_on(files):
    diamond = network("ab ac bd cd", [("a", "d")])
    verdict = audit(*files([slot(0, 9, "abc"), slot(1, 0, "bd"), slot(2, 0, "cd")], diamond))
    assert verdict["delivered"]["s1"] == pytest.approx(2 / 3)


def test_work_before_the_average_earns_nothing(files):
    assert audit(*files(relayed(count=2)), "--average-from", 1)["delivered"] == {"s1": 0}


def test_every_utility_and_cost(files):
    nodes = {"a": {"cost_shape": "linear", "node_power_max": 1}}
    scenario = network("ab bc", [("a", "c", {"alpha": 2, "weight": 3, "rate_min": 2})], nodes, power_cost=0.1)
    verdict = audit(*files(relayed(), scenario))
    assert verdict["utility"] == pytest.approx(-3 - 0.1 * 1.5 - 0.1 * 1.5**2)
    assert (verdict["over_budget"], verdict["unmet_rate_min"]) == (["a"], ["s1"])


def test_a_slot_with_a_fault_is_named_and_carries_nothing(files):
    cut = LINE.model_copy(update={"events": (parse_change({"at_slot": 10, "remove": {"nodes": ["c"]}}),)})
    verdict = audit(*files(relayed(), cut))
    assert (verdict["faults"], verdict["left_out"]) == (5, {"s1": ["c"]})
    assert verdict["first_faults"][0] == "slot 11: 'b' to ['c'] has no usable link to 'c'"
    assert audit(*files([slot(0, 2, "ab"), slot(1, 0, "bc", 2.1)]))["delivered"] == {"s1": 0}


def test_with_feedback_too_high_a_rate_is_lost(files):
    scenario, gains = network("ab bc", [("a", "c")], feedback=True), np.ones((20, 4, 1))
    gains[:10] = 0.9
    verdict = audit(*files(relayed(), scenario, gains))
    assert (verdict["faults"], verdict["delivered"]["s1"]) == (0, pytest.approx(0.5))


def test_labels_pick_the_gains_and_gaps_are_idle(files):
    gains = np.ones((200, 4, 1))
    gains[:100] = gains[110:120] = 0
    paths = files(relayed(100, 10) + relayed(120, 10), gains=gains)
    verdict = audit(*paths)
    assert [verdict[key] for key in ("faults", "slots", "missing_slots", "first")] == [0, 20, 10, 100]
    assert verdict["delivered"]["s1"] == pytest.approx(2 / 3)
    assert audit(*paths, "--slots", 110)["delivered"]["s1"] == pytest.approx(1)
    assert audit(*paths, "--by-line")["faults"] == 20


def test_a_released_recording_is_judged_by_its_replay_folder_whatever_its_labels(tmp_path):
    replay = RELEASE / "replay" / "scenario.toml", RELEASE / "replay" / "channels.gains"
    verdict = audit(*replay, RELEASE / "run.jsonl")
    assert verdict["faults"] == 0 and min(verdict["delivered"].values()) > 0
    (later := tmp_path / "later.jsonl").write_text((RELEASE / "run.jsonl").read_text().replace('"slot":', '"slot":9'))
    assert audit(*replay, later) == verdict


@pytest.mark.parametrize(
    "save",
    [
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
        lambda text: (text + text[:30]).encode("utf-8-sig"),
    ],
    ids=["gzipped", "from PowerShell", "cut off"],
)
def test_ordinary_files_are_read(files, save):
    *_, path = paths = files(relayed())
    plain = audit(*paths)
    path.write_bytes(save(path.read_text()))
    assert audit(*paths) == plain


@pytest.mark.parametrize(
    ("slots", "flags", "cause"),
    [
        ([], (), "holds no decisions"),
        (["slot,seq"], (), "line 1: a decisions file has a JSON object a line"),
        ([slot(0), slot(1, math.nan)], (), "line 2: admit.s1 should be"),
        ([slot(0), {"slot": 1, "admit": {}}], (), "line 2: transmissions is missing"),
        ([slot(5), slot(5)], (), "line 2: slot 5 comes after slot 5"),
        ([slot(200)], (), "past the end of the source"),
        ([slot(2**62)], (), "--by-line"),
        ([slot(0)], ("--average-from", 1), "nothing to average"),
    ],
)
def test_mistakes_name_their_line_and_cause(files, slots, flags, cause):
    assert cause in invoke("audit", *files(slots), *flags, refused=True)


def made_up(scenario, links, gains, possible):
    """Random decisions. If they are to be possible, a transmission that would add a fault is left out."""
    draw, radio = random.Random(0), scenario.radio
    for number, row in enumerate(gains):
        *_, now = (then for start, then in scenario.timeline() if start <= number)
        decision = {
            "slot": number,
            "admit": {"s1": draw.random(), "s2": draw.random()},
            "transmissions": [],
            "send": [],
        }
        for sender in draw.choices("abcdef", k=6 if possible else 3):
            near = [b for a, b in links if a == sender]
            ends = {"from": sender, "to": draw.sample(near, draw.randint(1, 2))}
            power = draw.choice([[3, 0], [0, 3], [1, 0], [1, 3], [0, 2]])
            rates = [draw.choice([0.5, 0.5, 1.0, 2.0, 0.7]) * bool(p) for p in power]
            tx = (
                ends
                | {"power": power, "rate": sum(rates)}
                | ({"rates": rates} if radio.modes or radio.feedback else {})
            )
            sends = [ends | {"session": m, "amount": tx["rate"] * draw.uniform(0.2, 0.55)} for m in ("s1", "s2")]
            more = decision | {"transmissions": [*decision["transmissions"], tx], "send": decision["send"] + sends}
            if not (possible and any(Feasibility(now, links).faults(row, more))):
                decision = more
        yield decision


@pytest.mark.parametrize(
    ("radio", "possible"),
    [
        ({}, True),
        ({"modes": MODES, "feedback": True, "tones_at_once": 1}, True),
        ({"interference": "sinr", "feedback": True}, True),
        ({"modes": MODES, "power_levels": [1, 3], "tones_at_once": 1}, False),
        ({"interference": "sinr", "snr_gap": 1.5}, False),
    ],
)
def test_the_outside_audit_agrees(files, radio, possible):
    sessions = [("a", "df"), ("e", "b", {"weight": 2})]
    scenario = network("ab ac bc bd ce de df ef", sessions, {"d": {"noise": 2}}, tones=2, power_cost=0.1, **radio)
    change = parse_change({"at_slot": 150, "remove": {"links": [["b", "d"]]}})
    scenario, links, ones = steady(scenario.model_copy(update={"events": (change,)}), np.ones(300))
    gains = np.random.default_rng(0).exponential(2 * ones)
    paths = files(made_up(scenario, links, gains, possible), scenario, gains)
    ours, theirs = audit(*paths, "--average-from", 50), support.audit(*paths, 50)
    assert ours["faults"] == theirs["faults"] and bool(ours["faults"]) != possible
    if possible:
        assert min(ours["delivered"].values()) > 0.01
        for key in ("delivered", "power", "utility", "backlog", "delay_slots"):
            assert ours[key] == pytest.approx(theirs[key], rel=1e-5), key
