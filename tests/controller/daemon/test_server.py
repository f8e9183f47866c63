"""The loop, through its sockets."""

import re

import numpy as np
import pytest
import zmq
from msgpack import packb, unpackb

from fadecast.controller.daemon import publisher
from fadecast.controller.network.reading import parse_change, parse_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.controller.daemon.streams import DECISIONS, GAINS, LINKS, PAPER8, decided
from tools.command import ROOT
from tools.daemons import threaded, until

CUT = {"remove": {"links": [["2", "4"]]}}


@pytest.fixture
def daemon():
    with threaded() as clients:
        yield clients


def test_each_new_subscriber_is_greeted(daemon):
    for _ in range(2):
        greeting = daemon.subscribe().greeting
        assert parse_scenario(greeting.pop("scenario")) == PAPER8
        assert greeting == {"slot": None, "seq": 0, "epoch": 0, "change": None}


def test_a_subscription_to_everything_gets_all_but_the_measurements(daemon):
    everything = daemon.connect(zmq.SUB, daemon.publish)
    everything.subscribe("")
    assert everything.recv_multipart()[0] == b"topology"
    daemon.feed(LINKS, GAINS[:2])
    topics = (topic for topic, _ in iter(everything.recv_multipart, None) if topic != b"stats")
    assert [next(topics) for _ in range(8)] == [b"rate", b"power", b"coding", b"iterates"] * 2


def test_nothing_is_built_for_a_topic_with_no_subscriber(daemon, monkeypatch):
    built = []
    monkeypatch.setattr(Engine, "iterates", lambda *_: built.append("iterates") or {})
    monkeypatch.setattr(publisher.Encoder, "publish", lambda _, *a: built.append(a[-1]))
    subscriber = daemon.subscribe("power", "iterates")
    daemon.feed(LINKS, GAINS[:1])
    daemon.status(seq=1)
    subscriber.socket.close()
    daemon.status(subscribed=[])
    daemon.feed(LINKS, GAINS[:5], 1)
    daemon.status(seq=6)
    assert built == [0b010, "iterates"]


def test_the_channel_and_topology_topics_are_enough_to_replay_a_run(daemon):
    live, recorder = daemon.subscribe(*DECISIONS), daemon.subscribe("channel")
    daemon.request("topology", at_slot=30, **CUT)
    daemon.request("topology", at_slot=30, add={"links": [{"between": [2, 4]}]})
    daemon.feed(LINKS, GAINS[:60])
    seen = live.slots(60)
    daemon.request("topology", remove={"nodes": [3]})
    daemon.feed(LINKS[::-1], GAINS[60:90], 500)
    seen += live.slots(30)

    engine, replayed = Engine(parse_scenario(recorder.greeting["scenario"])), []
    while len(replayed) < 90:
        topic, body = recorder.receive()
        if topic == "channel":
            gains = np.frombuffer(body["gains"], "<f8").reshape(-1, 2)
            replayed.append(engine.step(body["links"], gains, body["slot"]).merged())
        else:
            engine.change(parse_change(body["change"]))
            assert (body["seq"], body["epoch"]) == (engine.seq, engine.epoch)
            assert parse_scenario(body["scenario"]) == engine.scenario
    assert replayed == seen
    assert seen[-1]["epoch"] == 3


def test_prices_and_multipliers_come_on_request():
    engine = Engine(PAPER8)
    with threaded(prices=4) as daemon:
        subscriber = daemon.subscribe("power", "iterates")
        for seq, row in enumerate(GAINS[:12]):
            if seq == 6:
                assert daemon.request("configure", multipliers=True) == {"ok": True, "multipliers": True, "prices": 4}
            daemon.feed(LINKS, [row], seq)
            stamp = engine.step(LINKS, row).stamp()
            assert subscriber.next("power").get("prices") == (None if seq % 4 else engine.prices())
            assert subscriber.next("iterates") == stamp | unpackb(packb(engine.iterates(multipliers=seq >= 6)))


def test_refused_messages_change_nothing_and_are_logged_sparingly(daemon, caplog):
    subscriber, links = daemon.subscribe(*DECISIONS), packb(LINKS)
    daemon.request("topology", at_slot=1000, **CUT)
    daemon.feed(LINKS, GAINS[:20])
    for frames in ([links], [links, b"", b""], [b"\xc1", b""], [links, packb({"slot": 20, "gains": [[1.0]]})]):
        daemon.push(*frames)
    for wrong in (np.nan, np.inf, -np.inf, -1e-300) * 25:
        gains = GAINS[20].copy()
        gains[-1, -1] = wrong
        daemon.feed(LINKS, [gains], 2000)
    daemon.feed(LINKS, GAINS[20:40], 20)
    assert subscriber.slots(40) == decided(GAINS[:40])
    status = daemon.status(rejected=104, gaps=0, rewinds=0, epoch=0, pending_changes=1)
    assert "on tone 1 is -1e-300" in status["last_rejection"]
    assert "has 2 frames" in caplog.messages[0]
    assert len(caplog.messages) < 5


def test_gaps_rewinds_and_unknown_links_are_counted(daemon):
    subscriber, labels = daemon.subscribe("rate"), [7, 8, 12, 12, 0, 1, 2**63 - 1, 0]
    for label in labels:
        daemon.feed([*LINKS, ("1", "stranger")], [np.vstack([GAINS[0], [1, 1]])], label)
    assert [(rate["seq"], rate["slot"]) for rate in (subscriber.next("rate") for _ in labels)] == [*enumerate(labels)]
    daemon.status(gaps=2, rewinds=3, unknown_links=1, rejected=0, slots=8)


def test_stats_go_on_without_slots_and_tell_of_silence_and_misses():
    with threaded(slot_seconds=1e-9, silent_after=0.05) as daemon:
        daemon.feed(LINKS, GAINS[:10])
        daemon.status(seq=10, source_silent=True)
        stats = daemon.subscribe("stats").next("stats")
    assert (stats["slot"], stats["seq"], stats["deadline_misses"], stats["source_silent"]) == (9, 10, 10, True)


def test_a_sound_run_reports_nothing_amiss():
    with threaded(options=Options(window=5), slot_seconds=60) as daemon:
        daemon.feed(LINKS, GAINS[:10])
        status = daemon.status(seq=10)
    assert (status["deadline_misses"], status["source_silent"], status["options"]["window"]) == (0, False, 5)


def test_the_manual_describes_every_key_of_status(daemon):
    described = set(re.findall(r"`(\w+)[`[]", (ROOT / "docs/wire.md").read_text()))
    status = daemon.request("status")
    assert {*status, *status["latency"]} - described == {"ok"}


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ([b"\xc1"], "not one msgpack value"),
        ([b""], "not one msgpack value"),
        ([packb("status")], "a request is a map"),
        ([packb({"op": "status"}), b"more"], "one frame, not 2"),
        ({}, "op is one of"),
        ({"op": ["status"]}, "op is one of"),
        ({"op": "stats"}, "did you mean 'status'"),
        ({"op": "status", "version": 2}, "version 1, not 2"),
        ({"op": "topology", "remov": {}}, "did you mean 'remove'"),
        ({"op": "topology", "add": {"nodes": [{"id": 9}], "links": [{"between": [9, 77]}]}}, "unknown node '77'"),
        ({"op": "topology", "add": {"nodes": [{"id": 9}]}, "remove": {"sessions": ["none"]}}, "does not exist"),
        ({"op": "topology", "add": {"nodes": [{"id": 9, "noise": float("nan")}]}}, "finite"),
        ({"op": "topology", "at_slot": -1}, "at_slot"),
        ({"op": "snapshot"}, "--state"),
        ({"op": "configure", "multipliers": True, "prices": -1}, "prices is a whole number"),
        ({"op": "configure", "multipliers": "yes"}, "true or false"),
    ],
)
def test_a_bad_request_is_answered_and_changes_nothing(daemon, request_, cause):
    socket = daemon.connect(zmq.REQ, daemon.control)
    socket.send_multipart([packb(request_)] if isinstance(request_, dict) else request_)
    answer = unpackb(socket.recv())
    assert answer["ok"] is False
    assert cause in answer["error"]
    daemon.status(epoch=0, nodes=8, pending_changes=0, multipliers=False)


def test_a_requester_that_leaves_holds_nobody_up(daemon):
    with daemon.connect(zmq.DEALER, daemon.control, linger=5000) as impatient:
        impatient.send(packb({"op": "topology", **CUT}))
    daemon.status(epoch=1)


def test_a_queued_change_that_became_invalid_is_reported(daemon):
    assert daemon.request("topology", at_slot=3, **CUT)["at_slot"] == 3
    assert daemon.request("scenario")["scenario"]["events"][0]["at_slot"] == 3
    daemon.request("topology", remove={"nodes": ["4"]})
    daemon.feed(LINKS, GAINS[:5])
    status = daemon.status(seq=5, epoch=1, pending_changes=0)
    assert "due at slot 3 was dropped" in status["dropped_changes"][0]
    assert status["left_out"] == {"s1": ["4"], "s2": ["1", "7"]}


def stalled(daemon):
    return daemon.subscribe("rate", "channel", rcvhwm=1, rcvbuf=4096)


WIDE = (*LINKS, *((f"{k:200}", "1") for k in range(100)))
"""Enough strangers' links that a few hundred `channel` messages fill the system's buffers."""
WIDE_GAINS = np.pad(GAINS[:1000], ((0, 0), (0, 100), (0, 0)))


def test_a_stalled_subscriber_holds_nobody_up_and_sees_what_it_missed():
    with threaded(queue=50) as daemon:
        sleeper, reader = stalled(daemon), daemon.subscribe("rate")
        for first in range(0, 1000, 10):
            daemon.feed(WIDE, WIDE_GAINS[first : first + 10], first)
            assert [reader.next("rate")["seq"] for _ in range(10)] == [*range(first, first + 10)]
        seen = []

        def caught_up():
            while sleeper.socket.poll(20):
                topic, body = sleeper.receive()
                seen.extend([body["seq"]] * (topic == "rate"))
            daemon.feed(WIDE, WIDE_GAINS[:1])
            return seen[-1] >= 1000

        until(caught_up)
    assert seen == sorted(set(seen))
    assert seen[0] == 0
    assert len(seen) < 900


def test_lossless_waits_for_a_subscriber_to_join_and_to_read():
    with threaded(lossless=True, queue=50) as daemon:
        daemon.feed(WIDE, WIDE_GAINS)
        daemon.status(waiting_for_subscribers=True, seq=0)
        sleeper = stalled(daemon)
        until(lambda: (status := daemon.request("status"))["seq"] and status["waiting_for_subscribers"])
        assert daemon.request("topology", **CUT)["seq"] < 1000
        seen = [sleeper.receive() for _ in range(2001)]
    assert [body["seq"] for topic, body in seen if topic == "rate"] == [*range(1000)]
    assert [body["epoch"] for _, body in seen] == sorted(body["epoch"] for _, body in seen)


def test_lossless_goes_on_when_the_slow_subscriber_dies():
    with threaded(lossless=True, queue=50) as daemon:
        sleeper, reader = stalled(daemon), daemon.subscribe("rate", rcvhwm=0)
        daemon.feed(WIDE, WIDE_GAINS)
        until(lambda: (status := daemon.request("status"))["seq"] and status["waiting_for_subscribers"])
        sleeper.socket.close()
        assert [reader.next("rate")["seq"] for _ in range(1000)] == [*range(1000)]
