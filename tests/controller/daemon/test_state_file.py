import errno
import hashlib
import os
import threading

import pytest

from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import state_file
from fadecast.controller.daemon.saver import resume
from fadecast.controller.network.reading import parse_change
from fadecast.controller.runtime.engine import Engine, Snapshot
from tests.controller.daemon.streams import GAINS, LINKS, PAPER8, decided
from tools.daemons import PATIENCE, threaded, until


@pytest.fixture
def path(tmp_path):
    engine = Engine(PAPER8)
    decided(GAINS[:100], engine)
    state_file.write(tmp_path / "state", engine.snapshot())
    return tmp_path / "state"


def flip(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def signed(data):
    return data[:-32] + hashlib.sha256(data[:-32]).digest()


def test_a_resumed_engine_goes_on_as_if_unbroken(path):
    resume(engine := Engine(PAPER8), path)
    assert decided(GAINS[100:300], engine) == decided(GAINS[:300])[100:]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: b"", "empty"),
        (lambda data: b"[radio]\ntones = 2\n" * 9, "not a Fadecast state file"),
        (lambda data: data[:20], "damaged at its start"),
        (lambda data: data[:40], "checksum"),
        (lambda data: data[:-1], "checksum"),
        (lambda data: data + b"\n", "checksum"),
        (lambda data: flip(data, 20), "checksum"),
        (lambda data: flip(data, 200), "checksum"),
        (lambda data: flip(data, len(data) - 100), "checksum"),
        (lambda data: signed(data[:15] + b"\4" + data[16:]), "version 3, and this one says 4"),
        (lambda data: signed(data.replace(b"<f8", b"|O8")), "does not hold numbers"),
        (lambda data: signed(data[:-800]), "do not follow the format"),
        (lambda data: signed(data.replace(b"queues.backlog", b"queues.backlag")), "not whole"),
    ],
)
def test_a_damaged_file_is_refused_by_name_and_kept(path, damage, cause):
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(InputError, match=f"{path}: .*{cause}"), threaded(state=path):
        pass
    assert path.read_bytes() == damaged


def test_a_folder_that_is_missing_is_reported_at_the_start(tmp_path):
    with pytest.raises(InputError, match="does not exist"), threaded(state=tmp_path / "no" / "state"):
        pass


def test_a_killed_writer_s_draft_is_cleared_away(path):
    drafts = [path.with_name(name) for name in (".state.0badcafe.part", ".other.0badcafe.part")]
    for draft in drafts:
        draft.write_bytes(b"half")
    with threaded(state=path):
        assert [draft.exists() for draft in drafts] == [False, True]


def test_an_edited_scenario_carries_over_as_a_change_does(path):
    change, unbroken = parse_change({"remove": {"links": [[2, 4]]}}), Engine(PAPER8)
    decided(GAINS[:100], unbroken)
    unbroken.change(change)
    resume(engine := Engine(PAPER8.after(change)), path)
    assert decided(GAINS[100:200], engine) == decided(GAINS[100:200], unbroken)


def test_the_timer_and_a_clean_end_both_save(tmp_path):
    with threaded(state=tmp_path / "timed", save_every=0.02) as daemon:
        daemon.feed(LINKS, GAINS[:7])
        until(lambda: daemon.request("status")["state"]["saved_seq"] == 7)
        assert state_file.read(tmp_path / "timed").facts["seq"] == 7
    with threaded(state=tmp_path / "last", save_every=1e6) as daemon:
        daemon.feed(LINKS, GAINS[:9])
        daemon.status(seq=9)
    assert state_file.read(tmp_path / "last").facts["seq"] == 9


def test_slots_go_on_while_the_disk_is_slow_and_the_answer_waits_for_it(tmp_path, monkeypatch):
    writing, go_on, fsync = threading.Event(), threading.Event(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (writing.set(), go_on.wait(PATIENCE), fsync(file)))
    with threaded(state=tmp_path / "state", save_every=1e6) as daemon:
        first = daemon.begin_request("snapshot")
        assert writing.wait(PATIENCE)
        daemon.feed(LINKS, GAINS[:50])
        daemon.status(seq=50)
        second = daemon.begin_request("snapshot")
        assert not first.poll(0)
        go_on.set()
        assert [daemon.answer(socket)["seq"] for socket in (first, second)] == [0, 50]


@pytest.mark.parametrize(
    ("op", "keys", "fact", "length"),
    [
        ("topology", {"remove": {"nodes": [5]}}, lambda facts: facts["scenario"]["nodes"], 7),
        ("topology", {"remove": {"nodes": [5]}, "at_slot": 999}, lambda facts: facts["pending"], 1),
        ("configure", {"prices": 3}, lambda facts: range(facts["configured"]["prices"]), 3),
    ],
)
def test_a_change_is_answered_once_it_is_on_disk(tmp_path, monkeypatch, op, keys, fact, length):
    writing, go_on, fsync = threading.Event(), threading.Event(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda file: (writing.set(), go_on.wait(PATIENCE), fsync(file)))
    with threaded(state=tmp_path / "state", save_every=1e6) as daemon:
        request = daemon.begin_request(op, **keys)
        assert writing.wait(PATIENCE)
        daemon.feed(LINKS, GAINS[:5])
        daemon.status(seq=5)
        assert not request.poll(0)
        go_on.set()
        assert daemon.answer(request)["ok"]
        assert len(fact(state_file.read(tmp_path / "state").facts)) == length


def test_what_was_configured_comes_back_unless_its_flag_has_changed(path):
    with threaded(state=path, prices=5) as daemon:
        daemon.request("configure", prices=7, multipliers=True)
    for flag, expected in ((5, 7), (9, 9), (9, 9)):
        with threaded(state=path, prices=flag) as daemon:
            status = daemon.request("status")
        assert (status["prices"], status["multipliers"]) == (expected, True)


def test_a_second_daemon_is_kept_off_the_file_by_any_name(path):
    (alias := path.with_name("alias")).symlink_to(path)
    with threaded(state=path) as first:
        assert first.request("snapshot")["ok"]
        (draft := path.with_name(".state.0badcafe.part")).touch()
        for name in (path, alias):
            with pytest.raises(InputError, match="in use by another daemon"), threaded(state=name):
                pass
        assert draft.exists()
    with threaded(state=alias) as later:
        assert later.request("status")["seq"] == 100


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_save_keeps_the_mode(path, mode):
    path.chmod(mode)
    state_file.write(path, state_file.read(path))
    assert path.stat().st_mode & 0o777 == mode


def test_a_full_disk_leaves_the_last_good_file(path, monkeypatch):
    def full(file):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    good = path.read_bytes()
    with threaded(state=path, save_every=1e6) as daemon:
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            daemon.feed(LINKS, GAINS[:5])
            daemon.status(seq=105)
            assert daemon.request("snapshot") == {"ok": False, "error": f"{path}: No space left on device"}
            assert "No space" in daemon.request("status")["state"]["error"]
            assert (path.read_bytes(), list(path.parent.glob("*.part"))) == (good, [])
            answer = daemon.request("topology", remove={"nodes": [5]})
            assert (answer["ok"], answer["applied"], answer["epoch"]) == (False, True, 1)
            assert "in force, but a restart would lose it" in answer["error"]
        assert daemon.request("snapshot")["seq"] == 105
        assert daemon.request("status")["state"] == {"file": str(path), "saved_seq": 105, "failures": 2, "error": None}


def test_arrays_of_any_layout_come_back_equal(tmp_path):
    arrays = {
        "empty": GAINS[:0],
        "strided": GAINS[:3, ::2].T,
        "big-endian": GAINS[0].astype(">f8"),
        "flags": GAINS[0] > 0,
    }
    state_file.write(tmp_path / "state", Snapshot({"slot": 2**63 - 1}, arrays))
    facts, read = state_file.read(tmp_path / "state")
    assert facts == {"slot": 2**63 - 1}
    assert {k: (a.shape, a.tolist()) for k, a in read.items()} == {k: (a.shape, a.tolist()) for k, a in arrays.items()}
