import csv
import json
import resource
import signal
import subprocess
import sys
import time
from itertools import islice

import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fadecast.adapters.api import Controller
from fadecast.adapters.record.formats import CsvTables, Replay
from fadecast.channel_sources.request import SourceRequest
from fadecast.channel_sources.traces.formats import recorded
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.reading import load_scenario, parse_scenario
from tests.adapters.stand_ins import DECIDED, TWO_NODES, Publisher
from tests.support import audit
from tools.command import ROOT, fadecast
from tools.daemons import serving, until
from tools.running import examples, running

SOURCE = SourceRequest("rayleigh").open(load_scenario("paper8"))
GAINS = np.array(list(islice(SOURCE, 600)))
ODD_IDS = ["=1+1", "-3", "'x", 'a"b,\n\x7f\\', "é😀", " @cmd"]


def lines_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A folder with a recording of each kind, of a run in which the topology and the list of links change."""
    folder = tmp_path_factory.mktemp("run")
    with (
        serving() as daemon,
        running("record", folder / "run.jsonl", "--from", daemon.publish, "--replay", folder / "run") as lines,
        running("record", folder / "run.csv", "--from", daemon.publish, "--slots", len(GAINS)) as tables,
    ):
        assert len(lines.ready()["recording"]) == len(tables.ready()["recording"]) == 3
        daemon.feed(SOURCE.links[:20], GAINS[:200, :20])
        daemon.status(seq=200)
        daemon.request("topology", remove={"links": [["2", "4"]]}, add={"nodes": [{"id": ODD_IDS[3]}]})
        daemon.request("topology", remove={"sessions": ["s2"]}, at_slot=500)
        daemon.feed(SOURCE.links[::-1], GAINS[200:, ::-1], first=200)
        assert tables.wait() == 0
        until(lambda: (folder / "run.jsonl").read_bytes().count(b"\n") == len(GAINS))
        assert lines.stop(signal.SIGINT) == 0
        assert lines.log == "fadecast: recorded 600 slots\n"
    return folder


def test_a_live_run_replays_to_the_same_decisions(run):
    source = SourceRequest(str(run / "run" / "channels.gains")).open()
    controller = Controller(run / "run" / "scenario.toml")
    assert [controller.step(source.links, gains).as_map() for gains in source] == lines_of(run / "run.jsonl")
    assert lines_of(run / "run.jsonl")[-1]["epoch"] == 2


def test_the_audit_reads_a_recording_and_finds_no_fault(run):
    fadecast("convert", run / "run" / "channels.gains", run / "gains.npz")
    report = audit(run / "run" / "scenario.toml", run / "gains.npz", run / "run.jsonl")
    assert report["faults"] == 0
    assert report["delivered"]["s1"] > 0


def test_pandas_reads_the_tables_and_they_agree_with_the_lines(run, monkeypatch):
    lines = lines_of(run / "run.jsonl")
    rate, power, coding = (pandas.read_csv(run / f"run{part}.csv") for part in ("", ".power", ".coding"))
    assert rate.admit.tolist() == pytest.approx([amount for line in lines for amount in line["admit"].values()])
    assert np.allclose(power[["power_0", "power_1"]], [tx["power"] for d in lines for tx in d["transmissions"]])
    sent = [(d["seq"], send["to"], pytest.approx(send["amount"])) for d in lines for send in d["send"]]
    assert list(zip(coding.seq, map(json.loads, coding.to), coding.amount, strict=True)) == sent
    monkeypatch.chdir(run)
    exec(*examples("adapters.md", "python"), names := {})
    assert len(names["slots"]) == len(GAINS)


def test_a_file_is_replaced_only_on_request_and_a_gap_is_reported(tmp_path):
    (out := tmp_path / "run.jsonl").write_text("precious\n" * 100)
    with Publisher() as publisher:
        assert "--overwrite" in fadecast("record", out, "--from", publisher.endpoint, status=2).stderr
        assert out.read_text() == "precious\n" * 100
        with running("record", out, "--from", publisher.endpoint, "--overwrite", "--slots", 3) as recorder:
            publisher.greet()
            publisher.slots(0, 1, 5, 6)
            assert recorder.wait() == 0
            assert "3 slots before seq 5 were missed" in recorder.log
    assert [line["seq"] for line in lines_of(out)] == [0, 1, 5]


def test_slots_dropped_at_the_end_of_a_run_are_counted(tmp_path):
    with Publisher() as publisher, running("record", tmp_path / "run.jsonl", "--from", publisher.endpoint) as recorder:
        publisher.greet()
        recorder.ready()
        publisher.slots(0, 1, 2)
        recorder.process.send_signal(signal.SIGINT)
        publisher.greet(10)
        assert recorder.wait() == 0
        assert "recorded 3 slots, and missed 7" in recorder.log


def test_a_recorder_suspended_past_its_timeout_writes_what_waited(tmp_path):
    out = tmp_path / "run.jsonl"
    with (
        Publisher() as publisher,
        running("record", out, "--from", publisher.endpoint, "--slots", 500, "--timeout", 0.5) as recorder,
    ):
        publisher.greet()
        recorder.ready()
        recorder.process.send_signal(signal.SIGSTOP)
        publisher.slots(*range(500))
        time.sleep(0.6)  # The timeout itself has to pass.
        recorder.process.send_signal(signal.SIGCONT)
        assert recorder.wait() == 0
    assert len(lines_of(out)) == 500


def test_a_recorder_that_never_joins_says_why_and_leaves_no_file(tmp_path):
    done = fadecast("record", tmp_path / "run.csv", "--from", f"ipc://{tmp_path}/x", "--timeout", 0.1, status=2)
    assert "nothing answers" in done.stderr
    assert not list(tmp_path.iterdir())


def test_slots_reach_the_file_unprompted_and_survive_a_kill(tmp_path):
    out = tmp_path / "run.jsonl"
    with Publisher() as publisher, running("record", out, "--from", publisher.endpoint) as recorder:
        publisher.greet()
        recorder.ready()
        publisher.slots(0, 1, 2)
        until(lambda: out.read_bytes().count(b"\n") == 3)
        recorder.stop(signal.SIGKILL)
    assert len(lines_of(out)) == 3


def test_a_write_that_a_kill_of_the_whole_group_tears_is_cut_back(tmp_path):
    script = f"""
import os, pathlib
from fadecast.adapters.record.journal import Journal
journal = Journal([path := pathlib.Path({str(out := tmp_path / "torn")!r})], False)
journal.add(path, b"whole\\n"); journal.commit()
with path.open("ab") as file: file.write(b"half a li")
os.killpg(0, 9)
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, start_new_session=True).returncode == -9
    until(lambda: out.read_bytes() == b"whole\n")


def test_a_full_disk_is_an_error_and_leaves_whole_lines(tmp_path):
    out = tmp_path / "run.jsonl"
    with Publisher() as publisher, running("record", out, "--from", publisher.endpoint) as recorder:
        publisher.greet()
        recorder.ready()
        resource.prlimit(recorder.process.pid, resource.RLIMIT_FSIZE, (2000, 2000))
        publisher.slots(0)
        until(lambda: out.stat().st_size)
        publisher.slots(*range(1, 100))
        assert recorder.wait() == 2
        assert f"{out}: File too large" in recorder.log
    assert 0 < len(lines_of(out)) < 100


def test_odd_ids_stay_text_in_the_tables_and_come_back_from_the_scenario(tmp_path):
    parts = {topic: {"slot": 0, "seq": 0, "epoch": 0} | body for topic, body in DECIDED.items()}
    parts["rate"]["admit"] = dict.fromkeys(ODD_IDS, 1.0)
    (_, rows), *_ = CsvTables(tmp_path / "run.csv").slot(parts)
    cells = [row[3] for row in csv.reader(rows.decode().splitlines(keepends=True))]
    assert cells == ["'=1+1", "-3", "''x", ODD_IDS[3], "é😀", "' @cmd"]
    scenario = parse_scenario(TWO_NODES | {"nodes": [{"id": name} for name in ("a", "b", *ODD_IDS)]})
    for path, data in Replay(tmp_path).topology({"epoch": 0, "scenario": scenario.as_map()}):
        path.write_bytes(data)
    assert load_scenario(tmp_path / "scenario.toml") == scenario


RECORDING = recorded.header(2) + recorded.links_record([("a", "b")]) + 3 * recorded.gains_record(np.ones(2).tobytes())


def test_a_recording_that_is_cut_off_is_read_up_to_there(tmp_path, caplog):
    (path := tmp_path / "cut").write_bytes(RECORDING[:-3])
    assert np.array(list(SourceRequest(str(path)).open())).tolist() == [[[1, 1]]] * 2
    assert "cut off" in caplog.text


@given(at=st.integers(len(recorded.MAGIC), len(RECORDING)), junk=st.binary(max_size=6), lost=st.integers(0, 60))
def test_a_damaged_recording_gives_sound_gains_or_a_clear_error(tmp_path, at, junk, lost):
    (path := tmp_path / "damaged").write_bytes(RECORDING[:at] + junk + RECORDING[at + lost :])
    try:
        gains = np.array(list(SourceRequest(str(path)).open()))
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert np.isfinite(gains).all() and (gains >= 0).all()
