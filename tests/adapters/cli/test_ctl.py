import json
import shlex

import pytest
from click.testing import CliRunner

from fadecast.adapters.cli import ctl
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon.security import ClientKeys
from fadecast.controller.network.reading import load_scenario
from tests.controller.daemon.streams import GAINS, LINKS
from tools.command import fadecast
from tools.daemons import threaded


@pytest.fixture
def daemon(tmp_path):
    with threaded(state=tmp_path / "state") as clients:
        yield clients


def run(daemon, line):
    done = CliRunner().invoke(ctl.command, ["--control", daemon.control, *shlex.split(line)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def test_a_network_is_edited_in_words(daemon):
    assert run(daemon, "add-node 007 position=-1.5,2e2 noise=0.002") == "applied: epoch 1, from seq 0\n"
    run(daemon, "add-link 007 1 mean_gain=1e-3 usable=False")
    assert "names node '9', which is absent" in run(daemon, "add-session tv 1 007 rate_max=2 9 weight=3")
    for line in ("remove-link 4 2", "remove-node 3 5", "remove-session s1 s2"):
        run(daemon, line)
    assert run(daemon, "remove-node 8 --at-slot 70") == "queued for slot 70\n"

    scenario = json.loads(run(daemon, "scenario"))
    assert scenario["nodes"][-1] == {"id": "007", "position": [-1.5, 200], "noise": 0.002}
    assert [node["id"] for node in scenario["nodes"]] == ["1", "2", "4", "6", "7", "8", "007"]
    assert scenario["links"][-1] == {"between": ["007", "1"], "mean_gain": 0.001, "usable": False}
    assert ["2", "4"] not in [sorted(link["between"]) for link in scenario["links"]]
    assert [(s["id"], s["source"], s["sinks"], s["weight"]) for s in scenario["sessions"]] == [
        ("tv", "1", ["007", "9"], 3)
    ]
    assert scenario["events"][0]["remove"]["nodes"] == ["8"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_is_one_change(daemon, tmp_path, encoding):
    text = 'remove.nodes = [3]\n[[add.nodes]]\nid = "café"\n[[add.links]]\nbetween = ["café", 1]\n'
    (tmp_path / "change.toml").write_text(text, encoding, newline="\r\n")
    assert "epoch 1" in run(daemon, f"apply {tmp_path}/change.toml")
    assert daemon.request("scenario")["scenario"]["links"][-1]["between"] == ["café", "1"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("add-node 9 nois=1", "did you mean 'noise'"),
        ("add-node 9 0.5", "write KEY=VALUE"),
        ("add-node 9 noise=1 noise=2", "given twice"),
        ("add-node 9 noise=0,5", "noise: should be a number"),
        ("add-session tv 1 2", "rate_max is missing"),
        ("remove-link 1 5", "does not exist"),
        ("status --timeout 0", "--timeout"),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(daemon, line, cause):
    with pytest.raises(InputError, match=cause):
        run(daemon, line)
    daemon.status(epoch=0)


def test_status_tells_what_is_amiss_and_keeps_ids_as_text(daemon):
    run(daemon, "add-session '{0}\x1b[2J' 1 nobody rate_max=1")
    daemon.feed(LINKS, [*GAINS[:5], -GAINS[0]])
    daemon.status(seq=5, rejected=1)
    assert "saved seq 5, epoch 1" in run(daemon, "snapshot")
    assert run(daemon, "configure --prices 9") == "multipliers: False, prices: 9\n"
    shown = run(daemon, "status")
    for part in ("seq 5", "rejected 1", "last refusal: the gain from", "{0}\\x1b[2J cannot reach nobody", "at seq 5"):
        assert part in shown
    assert json.loads(run(daemon, "status --json"))["seq"] == json.loads(run(daemon, "--json status"))["seq"] == 5


def test_keys_open_an_encrypted_daemon(tmp_path):
    key = tmp_path / "client.key_secret"
    assert f"--key {key}" in fadecast("keys", tmp_path).stdout
    with threaded(keys=tmp_path, client_keys=ClientKeys.load(key)) as daemon:
        assert json.loads(run(daemon, f"status --json --key {key}"))["encrypted"]
        assert json.loads(run(daemon, f"--key {key} status --json"))["encrypted"]
        assert "key" in fadecast("ctl", "status", "--control", daemon.control, "--timeout", 1, status=2).stderr


def test_the_daemon_converts_units_for_its_radio(tmp_path):
    session = '{ id = "b", source = 1, sinks = [2], rate_max = "1 Mbit/s", delay_max = "2 s" }'
    (tmp_path / "change.toml").write_text(f"Add.sessions = [{session}]")
    radio = load_scenario("paper8").radio.model_copy(update={"tone_hz": 2e6, "slot_seconds": 0.01})
    with threaded(load_scenario("paper8").model_copy(update={"radio": radio})) as daemon:
        run(daemon, "add-session a 1 2 rate_max=500kbit/s")
        run(daemon, f"apply {tmp_path}/change.toml")
        *_, a, b = daemon.request("scenario")["scenario"]["sessions"]
    assert (a["rate_max"], b["rate_max"], b["delay_max"]) == (0.25, 0.5, 200)
