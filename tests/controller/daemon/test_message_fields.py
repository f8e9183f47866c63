"""Age, reports and offers, from a source to the decisions."""

import importlib
import json

import numpy as np
import pytest
from msgpack import packb

from fadecast import Controller, InputError, Sender
from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.intake import Intake
from fadecast.controller.runtime.engine import Engine
from tests.controller.daemon.streams import DECISIONS, GAINS, LINKS, PAPER8, decided, paper8_with
from tests.support import shared
from tools.daemons import threaded

CLOSED = paper8_with(feedback=True, offered=True)
REPORT = {"seq": 0, "from": "1", "to": "2", "ok": [True, False]}


def decode(scenario=CLOSED, **keys):
    return wire.decode_slot(packb({"slot": 0, "gains": b""} | keys), 0, Engine(scenario).field_reader())[2]


def test_the_outside_radios_get_the_decisions_of_the_simulated_ones(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(shared("radios.py").parent)
    radios, scenario, gains = importlib.import_module("radios"), paper8_with(feedback=True), GAINS[:300]
    links = [list(link) for link in LINKS]
    with threaded(scenario) as daemon:
        subscriber = daemon.subscribe(*DECISIONS)

        def decide(frames):
            daemon.push(*frames)
            return subscriber.slots(1)[0]

        arrive = radios.by_threshold(scenario.as_map(), links, gains)
        seen = [decision for decision, _ in radios.play(decide, links, radios.estimates(gains, 2, 1.0), 2, arrive)]
    (block,) = ClosedLoop(Engine(scenario), ThresholdMedium(LINKS), 2, 1.0).run(gains)
    assert json.dumps(seen) == json.dumps([block.merged(t) for t in range(len(gains))])
    assert sum(len(slot["transmissions"]) for slot in seen) > 100


def test_sender_and_controller_take_numpy_values_and_agree():
    controller, reports = Controller(CLOSED.as_map()), []
    with threaded(CLOSED) as daemon, Sender(daemon.channels) as sender:
        subscriber = daemon.subscribe(*DECISIONS)
        for row in GAINS[:100]:
            fields = {"age": np.int64(1), "reports": reports, "offered": {np.str_("s1"): np.float32(0.25)}}
            sender.send(LINKS, row, **fields)
            slot = controller.step(LINKS, row, **fields)
            assert subscriber.slots(1) == [slot.as_map()]
            reports = [
                {"seq": np.int64(slot.seq), "from": np.float64(sent["from"]), "to": to + ".0", "ok": ok}
                for sent in slot.transmissions
                for to in sent["to"]
                for ok in (np.array(sent["rates"]) > 0, [np.True_] * 2)
            ]
        with pytest.raises(InputError, match=r"reports\[0\].ok"):
            sender.send(LINKS, row, reports=[REPORT | {"ok": [True]}])
    assert controller._engine.slot_state.feedback.reporting.has_reported.any()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"age": -1}, "age is an integer"),
        ({"age": 1.5}, "age is an integer"),
        ({"reports": REPORT}, "reports is an array"),
        ({"reports": [REPORT, [0, "1", "2"]]}, r"reports\[1\] is a map"),
        ({"reports": [{"seq": 0, "from": "1", "too": "2", "ok": []}]}, "has no 'to'; should it replace 'too'"),
        ({"reports": [REPORT | {"seq": True}]}, "seq is an integer"),
        ({"reports": [REPORT | {"to": ["2"]}]}, "to is one id"),
        ({"reports": [REPORT | {"ok": [1, 0]}]}, "true or false for each of the 2 tones"),
        ({"offered": [1.0]}, "offered is a map"),
        ({"offered": {"s1": -1}}, "is an amount"),
        ({"offered": {"s1": float("nan")}}, "is an amount"),
        ({"offered": {1: 1, "1": 1}}, "twice"),
    ],
)
def test_a_malformed_key_is_refused_only_where_it_is_turned_on(keys, cause, caplog):
    with pytest.raises(InputError, match=cause):
        decode(**keys)
    assert decode(PAPER8, **keys) == (0, [], None, (), 0, False) and "ignored" in caplog.text


def test_large_batches_pass():
    fields = decode(reports=[REPORT] * 20_000, offered=dict.fromkeys(range(256), 1))
    assert (len(fields.reports), fields.offered["255"]) == (20_000, 1.0)


def test_a_refused_message_changes_nothing():
    with threaded(CLOSED) as daemon:
        subscriber = daemon.subscribe(*DECISIONS)
        daemon.feed(LINKS, GAINS[:1], offered={"s1": 9}, reports=[{}])
        daemon.feed(LINKS, -GAINS[:1], offered={"s1": 9})
        daemon.feed(LINKS, GAINS[:20])
        assert subscriber.slots(20) == decided(GAINS[:20], Engine(CLOSED))


def test_a_session_may_get_its_first_offer_in_the_slot_that_adds_it():
    controller = Controller("paper8")
    session = {"id": "new", "source": "1", "sinks": ["2"], "rate_max": 5, "offered": True}
    controller.change(add={"sessions": [session]}, at_slot=0)
    slots = [controller.step(LINKS, row, offered={"new": 0.5 * (t == 0)}) for t, row in enumerate(GAINS[:600])]
    assert sum(slot.admit["new"] for slot in slots) == pytest.approx(0.5)


def test_what_a_skipped_message_told_still_counts(monkeypatch):
    held = paper8_with(feedback=True, offered=True, unlisted="hold")
    take = Intake.next

    def patient(self):
        """Let all four messages arrive before any is decided."""
        if self.skipped < 2:
            self.socket.poll(60_000)
        return take(self)

    monkeypatch.setattr(Intake, "next", patient)
    monkeypatch.setattr("fadecast.controller.daemon.intake._LONGEST_CATCH_UP", 60)
    with threaded(held, live=True) as daemon:
        subscriber = daemon.subscribe("channel")
        for k, sign in enumerate((1, -1, 1, 1)):
            fields = {"age": k, "reports": [REPORT | {"seq": k}], "offered": {"s1": 2**k}}
            daemon.feed(LINKS[k : k + 1], sign * GAINS[:1, k : k + 1], k, **fields)
        told = subscriber.next("channel")
    assert (told["age"], [report["seq"] for report in told["reports"]], told["offered"]) == (3, [0, 2, 3], {"s1": 13})
    assert told["links"] == [list(LINKS[k]) for k in (3, 2, 0)]
    assert told["gains"] == GAINS[0, [3, 2, 0]].tobytes()


def test_where_gains_hold_each_message_may_list_other_links():
    whole, gains = Engine(PAPER8), np.zeros_like(GAINS[0])
    with threaded(paper8_with(unlisted="hold")) as daemon:
        subscriber = daemon.subscribe(*DECISIONS)
        for t, row in enumerate(GAINS[:60]):
            part = slice(t % 3, None, 3)
            gains[part] = row[part]
            daemon.feed(LINKS[part], [row[part]], t)
            assert subscriber.slots(1) == [whole.step(LINKS, gains).merged()]
