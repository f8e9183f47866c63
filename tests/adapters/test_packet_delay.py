import json
import subprocess
import sys

import numpy as np
import pytest

from fadecast.adapters.packet_delay import ADMISSION, packet_delay, packet_delays
from fadecast.controller.network.reading import load_scenario
from tests.small import invoke
from tests.support import shared
from tools.judging import as_toml

SOURCE, LEFT, RIGHT, SINK = range(4)
OUTSIDE = """
import json, sys, delays
session, decisions, offered = json.load(sys.stdin)
print(json.dumps(delays.packet_delays(session, decisions, delays.np.array(offered), 0, 100, 10**6).tolist()))
"""


def offers(**by_slot):
    return np.array([by_slot.get(f"t{t}", 0.0) for t in range(10)])


def test_a_packet_waits_for_its_last_part_and_for_those_before_it():
    broadcasts = [
        (0, ADMISSION, [SOURCE], 2.0),
        (0, SOURCE, [LEFT], 2.0),
        (0, LEFT, [SINK], 2.0),  # It has nothing yet.
        (1, ADMISSION, [SOURCE], 1.0),
        (1, LEFT, [SINK], 1.5),
        (4, LEFT, [SINK], 5.0),
        (6, SOURCE, [SINK], 1.0),
    ]
    delays, undelivered = packet_delays(broadcasts, {SINK: 0.0}, offers(t0=2, t1=1, t8=1), 0)
    assert (delays.tolist(), undelivered) == ([5, 6, 2], 1)


def test_two_relays_that_heard_one_broadcast_pass_on_no_more_than_it_held():
    broadcasts = [(0, ADMISSION, [SOURCE], 2.0), (0, SOURCE, [LEFT, RIGHT], 1.0), (1, LEFT, [SINK], 1.0)]
    broadcasts += [(2, RIGHT, [SINK], 1.0), (3, SOURCE, [LEFT], 1.0), (5, LEFT, [SINK], 1.0)]
    assert packet_delays(broadcasts, {SINK: 0.0}, offers(t0=2), 0)[0].tolist() == [6]


def test_flow_is_rerouted_when_a_later_reception_needs_it():
    broadcasts = [(0, ADMISSION, [SOURCE], 2.0), (0, SOURCE, [LEFT], 1.0), (1, SOURCE, [LEFT, RIGHT], 1.0)]
    broadcasts += [(2, LEFT, [SINK], 1.0), (3, RIGHT, [SINK], 1.0)]
    assert packet_delays(broadcasts, {SINK: 0.0}, offers(t0=2), 0)[0].tolist() == [4]


def test_there_is_no_figure_without_packets_or_under_overload():
    assert packet_delay([], {SINK: np.zeros(10, bool)}, offers(), range(10), 0, 0.0) is None
    assert (
        packet_delay([(0, ADMISSION, [SOURCE], 1.0)], {SINK: np.zeros(10, bool)}, np.ones(10), range(10), 0, 0.0)
        is None
    )


@pytest.fixture
def light(tmp_path):
    table = load_scenario("wifi8").as_map()
    table["sessions"] = [session | {"offered": True, "delay_max": 15} for session in table["sessions"]]
    (path := tmp_path / "light.toml").write_text(as_toml(table))
    return path, "rayleigh", "--slots", 700, "--offer", "2Mbit/s", "--packet-size", "1200B"


def test_simulate_audit_and_compare_agree(light, tmp_path, in_process, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = *light, "--average-from", 200, "--seed", 4
    ours = json.loads(invoke("simulate", *flags, "--out", "run.jsonl", "--json"))["packet_delays"]
    assert 3 < ours["s1"]["mean"] < ours["s1"]["p95"] < 45 and ours["s1"]["packets"] == pytest.approx(94, rel=0.3)
    assert json.loads(invoke("audit", *flags, "run.jsonl", "--json"))["packet_delays"] == ours
    compared = json.loads(invoke("compare", *flags, "--policy", "algorithm1", "--json"))["policies"]["algorithm1"]
    assert compared["runs"][0]["packet_delays"] == ours
    assert compared["packet_delay"]["median"] == max(found["mean"] for found in ours.values())
    assert f"packets  s1: {ours['s1']['mean']:.3g} ms on average" in invoke("simulate", *flags)


def test_each_delay_is_that_of_the_outside_judge(light, tmp_path):
    """The judge runs as a program of its own, since its solver clashes with HiGHS."""
    invoke("simulate", *light, "--out", out := tmp_path / "run.jsonl")
    decisions = [json.loads(line) for line in out.read_text().splitlines()]
    offered, broadcasts = np.array([slot["admit"]["s1"] for slot in decisions]), []
    for t, slot in enumerate(decisions):
        broadcasts.append((t, ADMISSION, [1], offered[t]))
        sends = [send for send in slot["send"] if send["session"] == "s1"]
        broadcasts += [(t, int(send["from"]), list(map(int, send["to"])), send["amount"]) for send in sends]
    task = json.dumps([{"id": "s1", "source": "1", "sinks": ["4", "6"]}, decisions, offered.tolist()])
    command, folder = [sys.executable, "-B", "-c", OUTSIDE], shared("delays.py").parent
    theirs = json.loads(subprocess.run(command, input=task, cwd=folder, capture_output=True, text=True).stdout)
    assert len(theirs) > 80
    assert packet_delays(broadcasts, {4: 0.0, 6: 0.0}, offered, 0)[0][: len(theirs)].tolist() == theirs
