"""`fadecast transfer` as a user runs it."""

import json
import signal
import subprocess
import sys
from pathlib import Path
from random import Random

import numpy as np
import pytest

from fadecast.adapters.cli import main
from fadecast.channel_sources.request import SourceRequest
from fadecast.channel_sources.source import blocks
from fadecast.controller.network.reading import load_scenario
from tests.support import audit
from tools.command import FADECAST, ROOT, fadecast
from tools.daemons import PATIENCE, serving, until

PAPER8 = ROOT / "controller" / "scenarios" / "paper8.toml"
DATA = Random(0).randbytes(100_000)
FLAGS = ("--into", "copies", "--symbols", "8192")
FADING = SourceRequest("rayleigh").open(load_scenario("paper8"))
GAINS = next(blocks(FADING, 1500))


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    Path("file").write_bytes(DATA)
    np.savez("trace.npz", gains=GAINS, links=FADING.links)


@pytest.fixture
def transfer(monkeypatch, capsys):
    """The command in this process, which saves its start-up."""

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["fadecast", "transfer", *FLAGS, *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed

    return run


def copies():
    return {str(path.relative_to("copies")): path.read_bytes() for path in Path("copies").rglob("*") if path.is_file()}


def test_files_arrive_within_what_the_audit_says_the_decisions_allow():
    sends = ("--send", "s1=file", "--send", "s2=/dev/stdin")
    more = ("--policy", "learned", "--out", "run.jsonl", "--json")
    report = json.loads(fadecast("transfer", "paper8", "trace.npz", *sends, *FLAGS, *more, input="piped").stdout)
    assert copies() == {"s1/4": DATA, "s1/6": DATA, "s2/1": b"piped", "s2/7": b"piped"}
    assert report["complete"]
    assert report["slots"] == len(Path("run.jsonl").read_text().splitlines())
    judged = audit(PAPER8, "trace.npz", "run.jsonl")
    assert judged["faults"] == 0
    assert 0.8 < 8 * len(DATA) / (judged["delivered"]["s1"] * report["slots"] * 8192) <= 1


def test_an_empty_file_and_a_one_byte_file(transfer):
    Path("empty").touch()
    Path("a=b").write_bytes(b"\0")
    assert "goodput" in transfer("paper8", "rayleigh", "--send", "s1=empty", "--send", "s2=a=b").out
    assert copies() == {"s1/4": b"", "s1/6": b"", "s2/1": b"\0", "s2/7": b"\0"}


def test_when_the_trace_ends_it_says_how_far_each_sink_got_and_leaves_no_partial_file(transfer):
    Path("copies/s1").mkdir(parents=True)
    Path("copies/s1/4").write_bytes(b"older")
    flags = ("--send", "s1=file", "--policy", "learned", "--slots", 250, "--out", "run.jsonl", "--json")
    printed = transfer("paper8", "trace.npz", *flags, status=1)
    session = json.loads(printed.out)["sessions"]["s1"]
    for sink, got in session["sinks"].items():
        assert got["bytes"] < got["innovative"] * session["packet_bytes"] < len(DATA)
        assert f"it has {got['innovative']} of the {session['file_packets']} packets" in printed.err
        assert f"sink '{sink}' of 's1' decoded {got['bytes']:,} of 100,000 bytes" in printed.err
    assert "copies/s1/4 is from before this run" in printed.err
    assert copies() == {"s1/4": b"older"}
    assert len(Path("run.jsonl").read_text().splitlines()) == 250


def test_an_absent_sink_ends_an_endless_source_and_odd_ids_stay_in_the_folder(transfer):
    text = PAPER8.read_text().replace('"s1"', '".."').replace('"4"', '"../../4"')
    Path("odd.toml").write_text(text.replace('sinks = ["../../4", "6"]', 'sinks = ["../../4", "absent"]'))
    printed = transfer("odd.toml", "rayleigh", "--send", "..=file", "--policy", "learned", status=1)
    assert "sink 'absent' of '..' decoded 0 of 100,000 bytes, and is out of reach" in printed.err
    assert copies() == {"%2E%2E/..%2F..%2F4": DATA}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("paper8 rayleigh --send file", "SESSION=FILE"),
        ("paper8 rayleigh --send s9=file", "it has 's1', 's2'"),
        ("paper8 rayleigh --send s1=file --send s1=file", "twice"),
        ("paper8 rayleigh --send s1=missing", "missing: No such file"),
        ("paper8 rayleigh --send s1=.", "Is a directory"),
        ("paper8 rayleigh --send s1=file --loss 5", "0.05 for 5%"),
        ("paper8 rayleigh --send s1=file --loss nan", "probability"),
        ("paper8 rayleigh --send s1=file --out file", "is an input"),
        ("paper8 trace.npz --send s1=file --out trace.npz", "is an input"),
        ("paper8 rayleigh --send s1=file --out copies/s1/4", "where a sink's copy goes"),
        ("paper8 --send s1=file", "a SCENARIO and a SOURCE"),
        ("paper8 rayleigh --send s1=file --from ipc://unused", "leave them out"),
    ],
)
def test_mistakes_are_named_and_lose_nothing(transfer, arguments, cause):
    assert cause in transfer(*arguments.split(), status=2).err
    assert copies() == {}
    assert Path("file").read_bytes() == DATA


def test_a_copy_never_replaces_the_file_that_is_sent(transfer):
    Path("copies/s1").mkdir(parents=True)
    Path("file").rename("copies/s1/6")
    assert "is an input" in transfer("paper8", "rayleigh", "--send", "s1=copies/s1/6", status=2).err
    assert copies() == {"s1/6": DATA}


def test_agents_follow_a_daemon_through_a_topology_change_and_stop_cleanly():
    def follow(*flags):
        command = [*FADECAST, "transfer", "--from", daemon.publish, *FLAGS, *flags]
        process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
        assert process.stdout.readline() == f"following {daemon.publish}\n"
        return process

    with serving("paper8", "--policy", "learned", "--lossless") as daemon:
        process = follow("--send", "s1=file", "--out", "run.jsonl")
        assert daemon.request("topology", remove={"links": [["2", "4"]]}, at_slot=150)["ok"]
        daemon.feed(FADING.links, GAINS[:900])
        _, errors = process.communicate(timeout=PATIENCE)
        assert process.returncode == 0, errors
        assert json.loads(Path("run.jsonl").read_text().splitlines()[-1])["epoch"] == 1

        daemon.status(seq=900)
        process = follow("--send", "s2=file")
        until(lambda: len(copies()) == 4)
        process.send_signal(signal.SIGTERM)
        assert "interrupted" in process.communicate(timeout=PATIENCE)[1]
        assert process.returncode == 1
    assert copies() == {"s1/4": DATA, "s1/6": DATA}
