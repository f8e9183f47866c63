"""All else that users stored with a release goes on opening, and means what it did."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fadecast
from fadecast.adapters.record.formats import format_for
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario
from tests.release import observe, radios
from tests.small import invoke
from tools.daemons import threaded

FOLDER = Path(__file__).with_name("9202a75")
RADIOS = radios.SCENARIO.parent
STAR = load_scenario(FOLDER / "star.toml")
RECORDED = [json.loads(line) for line in (FOLDER / "run.jsonl").read_text().splitlines()]
PACKETS = {
    kind: list(map(bytes.fromhex, texts)) for kind, texts in json.loads((FOLDER / "packets.json").read_text()).items()
}
CODE, DATA = fadecast.Code("pinned", 16, 4), bytes(range(64))
SESSION = {"id": "s", "source": "a", "sinks": ["b"]}


def test_a_replay_folder_gives_the_recorded_gains_and_changes(tmp_path):
    scenario, gains = FOLDER / "replay" / "scenario.toml", FOLDER / "replay" / "channels.gains"
    source = SourceRequest(str(gains)).open(load_scenario(scenario))
    links, fed = observe.channel(STAR, 30, seed=2)
    np.testing.assert_array_equal(np.array(list(source))[:, list(map(list(source.links).index, links))], fed)
    invoke("simulate", scenario, gains, "--out", out := tmp_path / "again.jsonl")
    again = [json.loads(line) for line in out.read_text().splitlines()]
    assert [(slot["slot"], slot["epoch"]) for slot in again] == [(slot["slot"], slot["epoch"]) for slot in RECORDED]
    assert again[-1].keys() >= RECORDED[-1].keys()


@pytest.mark.parametrize("name", ["run.jsonl", "run.csv"])
def test_the_same_slots_are_recorded_as_they_were(name, tmp_path):
    form, written = format_for(tmp_path / name), {}
    pieces = list(form.topology({"scenario": STAR.as_map()}))
    for slot in RECORDED:
        pieces += form.slot(dict.fromkeys(("rate", "power", "coding"), slot))
    for path, data in pieces:
        written[path.name] = written.get(path.name, b"") + data
    assert written == {path.name: (FOLDER / path.name).read_bytes() for path in format_for(FOLDER / name).paths}


def test_a_native_trace_has_its_gains():
    source = SourceRequest(str(FOLDER / "trace.npz")).open(STAR)
    with np.load(FOLDER / "trace.npz") as stored:
        assert list(map(list, source.links)) == stored["links"].tolist()
        np.testing.assert_array_equal(list(source), stored["gains"])


@pytest.mark.parametrize(
    ("folder", "flags"),
    [(FOLDER, "star.toml trace.npz"), (RADIOS, "radios.toml rayleigh --slots 200 --age 2 --offer s1=3")],
    ids=["9202a75", "90624a8"],
)
def test_a_sweep_runs_an_older_versions_rows_again_and_keeps_the_others(folder, flags, tmp_path, monkeypatch):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    counts = json.loads(invoke("sweep", *flags.split(), "--policy", "learned", "--json"))
    assert (counts["ran"], counts["resumed"], counts["others"]) == (1, 0, 1)
    before, after = (list(csv.DictReader((at / "sweep.csv").read_text().splitlines())) for at in (folder, tmp_path))
    assert after[0] == before[0] and len(after) == 2
    assert after[1]["policy"] == "learned" and after[1]["key"] != before[1]["key"]


def test_a_replay_folder_has_its_reports_and_offers():
    scenario = load_scenario(RADIOS / "replay" / "scenario.toml")
    messages = list(SourceRequest(str(RADIOS / "replay" / "channels.gains")).open(scenario).messages())
    recorded = [json.loads(line) for line in (RADIOS / "run.jsonl").read_text().splitlines()]
    assert len(messages) == len(recorded) == radios.RECORDED_SLOTS
    for t, (links, gains, fields) in enumerate(messages):
        fed = radios.SEEN[max(t - radios.AGE, 0), [radios.LINKS.index(link) for link in links]]
        np.testing.assert_array_equal(gains, fed)
        assert (fields.age, fields.offered) == (radios.AGE, {"s1": radios.OFFER})
    sent = {(s["seq"], tx["from"], to) for s in recorded[: -radios.AGE] for tx in s["transmissions"] for to in tx["to"]}
    assert {report[:3] for message in messages for report in message.fields.reports} == sent != set()


@pytest.mark.parametrize(("right", "may_change"), [("watch", False), ("feed", False), ("control", True)])
def test_keys_keep_their_rights(right, may_change):
    keys = fadecast.ClientKeys.load(RADIOS / "keys" / f"{right}.key_secret")
    with threaded(STAR, client_keys=keys, keys=RADIOS / "keys") as daemon:
        assert daemon.request("status")["ok"]
        assert daemon.request("configure", prices=1)["ok"] == may_change


def test_keys_admit_their_client():
    """These keys guard nothing but this test."""
    keys = fadecast.ClientKeys.load(FOLDER / "keys" / "radio.key_secret")
    with threaded(STAR, client_keys=keys, keys=FOLDER / "keys") as daemon:
        assert fadecast.Control(daemon.control, keys=keys).status()["seq"] == 0


def test_packets_decode():
    decoder = fadecast.Decoder(CODE, generation=3)
    assert sum(map(decoder.add, PACKETS["generation"])) == 4
    assert decoder.data() == DATA


def test_a_sink_gets_the_file_that_a_released_source_sent():
    sink = fadecast.Agent("b", SESSION, CODE, 800, file := io.BytesIO())
    for packet in PACKETS["file"]:
        sink.receive(packet)
    assert sink.complete
    assert file.getvalue() == DATA


@pytest.mark.parametrize("heard", [PACKETS["feedback"], []], ids=["heard", "unheard"])
def test_a_source_stops_once_a_released_sink_has_all(heard):
    source = fadecast.Agent("a", SESSION, CODE, 800, io.BytesIO(DATA))
    source.set_neighbours(["b"])
    for feedback in heard:
        source.hear(feedback)
    packets = source.transmit({"s": 100}, [{"from": "a", "to": ["b"], "session": "s", "amount": 100}])
    assert bool(packets) != bool(heard)
