"""Gains that were not measured, on the wire and in a recording."""

import json

import msgpack
import numpy as np
import pytest

from fadecast import InputError, Sender
from fadecast.adapters.record.formats import Replay
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.intake import SlotMessage, _with_gains_as_heard
from fadecast.controller.model.measurement import FieldReader, MessageFields
from tests.controller.daemon.streams import DECISIONS, GAINS, LINKS, paper8_with
from tests.small import invoke
from tools.daemons import threaded

SCENARIO, SLOTS = paper8_with(feedback=True, unlisted="unknown"), 40


def test_nil_is_a_gain_only_under_unknown():
    frame = msgpack.packb({"slot": 0, "gains": [[None, 2]]})
    assert wire.with_nils(wire.decode_slot(frame, 1, FieldReader(2, unknown=True))[1]) == [[None, 2.0]]
    with pytest.raises(InputError, match='needs unlisted = "unknown"'):
        wire.decode_slot(frame, 1, FieldReader(2))
    with pytest.raises(InputError, match="NaN"):
        wire.decode_slot(msgpack.packb({"slot": 0, "gains": [[None, np.nan]]}), 1, FieldReader(2, unknown=True))


@pytest.mark.parametrize("gains", [[[np.nan, None]], [[-1, None]], [["1", None]]])
def test_a_sender_takes_none_but_no_other_non_gain(gains):
    with Sender("ipc://unused", timeout=0) as sender, pytest.raises(InputError):
        sender.send([("a", "b")], gains)


def test_the_gains_of_a_message_that_is_skipped_count_with_their_true_age():
    skipped = SlotMessage((("a", "b"),), np.array([[1.0, np.nan]]), 10, MessageFields(2, heard=[("b", "a", 5, [3, 4])]))
    fields = _with_gains_as_heard(skipped, 13)
    assert (fields.heard, fields.skipped) == ([("b", "a", 8, [3, 4]), ("a", "b", 5, [1.0, None])], 1)


def test_a_recording_keeps_its_old_keys_and_replays_what_was_not_measured(tmp_path):
    slots = []
    with threaded(SCENARIO) as daemon, Sender(daemon.channels) as sender:
        subscriber = daemon.subscribe(*DECISIONS, "channel")
        for t, row in enumerate(GAINS[:SLOTS]):
            listed = slice(t % 3, None, 3) if t % 5 else slice(0)
            sender.send(LINKS[listed], [[gains[0], None] if t % 2 else gains for gains in row[listed].tolist()], age=1)
            slots.append({topic: subscriber.next(topic) for topic in (*DECISIONS, "channel")})
    channel, decided = slots[1]["channel"], [slot["rate"] | slot["power"] | slot["coding"] for slot in slots]
    assert np.frombuffer(channel["gains"])[1::2].tolist() == [0.0] * len(channel["links"])
    assert channel["unmeasured"] == [[row, 1] for row in range(len(channel["links"]))]
    assert any(slot["send"] for slot in decided)
    form = Replay(tmp_path)
    for path, data in [*form.topology(subscriber.greeting), *(piece for slot in slots for piece in form.slot(slot))]:
        with path.open("ab") as file:
            file.write(data)
    invoke("simulate", *form.paths, "--out", tmp_path / "again")
    assert [*map(json.loads, (tmp_path / "again").read_text().splitlines())] == decided
    with threaded(form.paths[0]) as daemon:
        subscriber = daemon.subscribe(*DECISIONS)
        invoke("feed", form.paths[1], "--to", daemon.channels, "--control", daemon.control)
        assert subscriber.slots(SLOTS) == decided
