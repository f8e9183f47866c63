"""Whole networks of nodes with the real engine and air, in made-up time."""

import math
from random import Random

import pytest

from fadecast.adapters.coding.stream import WINDOW
from fadecast.controller.network.reading import load_scenario, parse_change
from fadecast.controller.policies.options import Options
from fadecast.controller.traffic.offers import IN_ORDER_SLOTS_A_HOP
from tools.live_model import LABEL, LiveModel, steady

SINKS = [("s1", "4"), ("s1", "6"), ("s2", "1"), ("s2", "7")]


def started(scenario="live8", policy="learned", seed=0, delay_max=20.0, **radio):
    network = load_scenario(scenario)
    sessions = tuple(s.model_copy(update={"offered": True, "delay_max": delay_max}) for s in network.sessions)
    radio = network.radio.model_copy(update={"feedback": True} | radio)
    model = LiveModel(network.model_copy(update={"radio": radio, "sessions": sessions}), Options(policy=policy), seed)
    model.run(60)
    return model


def run(model, slots, rate=0.5e6):
    model.run(slots, {session.id: steady(rate) for session in model.engine.scenario.sessions})


def numbers(model, session, sink):
    """Of the datagrams that came out, once they have been found whole, in order and unrepeated."""
    found = [LABEL.unpack_from(datagram)[0] for _, datagram in model.received[session, sink]]
    assert [datagram for _, datagram in model.received[session, sink]] == [model.sent[session][n][1] for n in found]
    assert found == sorted(set(found))
    return found


def assert_all_came(model, sinks=None):
    sinks = sinks or [(session.id, sink) for session in model.engine.scenario.sessions for sink in session.sinks]
    for _ in range(100):
        if all(len(model.received[key]) >= len(model.sent[key[0]]) for key in sinks):
            break
        model.run(20)
    for session, sink in sinks:
        assert [datagram for _, datagram in model.received[session, sink]] == [d for _, d in model.sent[session]] != []
    assert model.air.counts["impossible"] == model.air.counts["malformed"] == 0


@pytest.mark.parametrize("policy", ["learned", "algorithm1"])
def test_datagrams_of_every_size_reach_every_sink(policy):
    model = started(policy=policy)
    for size in (1, 65_507, 0, 2, 900, 1316, 1, 9000):
        model.send("s1", size)
        model.send("s2", size)
        model.run(3)
    assert_all_came(model)


def test_a_lone_datagram_waits_for_no_other_and_then_the_network_is_quiet():
    model = started()
    model.send("s1", 30)
    assert_all_came(model, SINKS[:2])
    model.run(50)
    offered = model.engine.slot_state.offers.offered.sum()
    model.run(150)
    assert model.engine.slot_state.offers.offered.sum() == offered


def test_lost_messages_and_damaged_or_repeated_frames_strand_nothing():
    model, random = started(seed=1), Random(0)

    def tamper(frame):
        flipped = bytearray(frame["data"])
        flipped[random.randrange(len(flipped))] ^= 1 << random.randrange(8)
        return random.choices([[frame], [frame, frame], [frame | {"data": bytes(flipped)}]], [8, 1, 1])[0]

    model.tamper, model.message_loss = tamper, 0.2
    run(model, 200)
    assert_all_came(model)
    assert all(station.counts["damaged"] and station.counts["stale"] for station in model.stations.values())


def test_a_relay_or_the_daemon_may_die_and_come_back_with_no_loss():
    model = started(seed=2)
    run(model, 60)
    del model.stations["2"]
    run(model, 200)
    assert_all_came(model)
    model.start("2")
    run(model, 30)
    model.start("8")
    model.start_daemon()
    run(model, 60)
    assert_all_came(model)


def test_a_restarted_source_or_sink_goes_on_with_nothing_repeated():
    model = started(seed=3)
    run(model, 100)
    for node in ("6", "1"):
        model.start(node)
        first = len(model.sent["s1"])
        run(model, 100)
    model.run(200)
    for session, sink in SINKS:
        wanted = list(range(first, len(model.sent[session])))
        assert numbers(model, session, sink)[-len(wanted) :] == wanted


@pytest.mark.parametrize("how", ["change", "radio"])
def test_a_sink_that_is_cut_off_holds_up_no_other_and_rejoins_at_the_present(how):
    model, links = started(seed=4), [["6", "7"], ["7", "8"]]
    run(model, 50)
    if how == "change":
        model.engine.change(parse_change({"remove": {"links": links}}))
    model.deaf = {"7"}
    run(model, 400 if how == "change" else 900)
    back, model.deaf = len(model.sent["s2"]), set()
    assert len(model.received["s2", "1"]) > back - 60
    if how == "change":
        model.engine.change(parse_change({"add": {"links": [{"between": ends} for ends in links]}}))
    run(model, 100 if how == "change" else 1000)
    assert_all_came(model, SINKS[:3])
    model.run(150)
    came, sent = numbers(model, "s2", "7"), len(model.sent["s2"])
    assert came[-1] == sent - 1 and not [n for n in came if 50 < n < back - 100]
    assert model.stations["7"].roles["s2"].meter.lost == sent - len(came) > 0


def test_a_sink_whose_process_has_died_holds_up_no_other():
    model = started(seed=8)
    run(model, 50)
    del model.stations["7"]
    run(model, 400)
    assert model.engine.status()["left_out"] == {"s2": ["7"]}
    assert_all_came(model, SINKS[:3])


def test_nodes_follow_a_new_session_and_a_new_sink():
    model = started(seed=5)
    run(model, 30)
    sessions = [{"id": "a", "source": "3", "sinks": ["5"]}, {"id": "s1", "source": "1", "sinks": ["4", "6", "7"]}]
    model.engine.change(parse_change({"add": {"sessions": [s | {"offered": True, "rate_max": 5} for s in sessions]}}))
    first = len(model.sent["s1"])
    run(model, 80)
    assert_all_came(model, [*SINKS, ("a", "5")])
    model.run(100)
    assert numbers(model, "s1", "7") == list(range(first, len(model.sent["s1"])))


@pytest.mark.long
@pytest.mark.parametrize(
    ("scenario", "radio"),
    [
        ("paper8", {"tone_hz": 5e6, "slot_seconds": 0.01}),
        ("paper8", {"tone_hz": 5e6, "slot_seconds": 0.01, "interference": "sinr"}),
        ("combination13", {"tone_hz": 5e6, "slot_seconds": 0.01}),
        ("live8", {"tones": 4, "tone_hz": 1.25e6}),
        ("live8", {"tone_hz": 1e8}),
    ],
)
def test_other_radios(scenario, radio):
    model = started(scenario, seed=6, **radio)
    run(model, 300, 0.2e6)
    for session in model.scenario.sessions:
        model.send(session.id, 65_507)
    assert_all_came(model)


def test_only_a_heavy_stream_with_no_delay_max_is_given_one():
    model = started(seed=7, delay_max=None)
    model.run(700, {"s1": steady(5e6)})
    assert model.engine.slot_state.slot.delay_max.tolist() == [2 * IN_ORDER_SLOTS_A_HOP, math.inf]
    assert model.engine.slot_state.slot.prompt.tolist() == [False, True]


@pytest.mark.long
def test_under_overload_the_source_drops_the_excess_and_most_of_the_schedule_is_goodput():
    model = started(seed=7, delay_max=None)
    run(model, 5000, 5e6)
    queues, unit = model.engine.slot_state.queues, 5e6 * 0.01 / 8
    assert sum(len(numbers(model, *key)) for key in SINKS) * 1316 > 0.75 * queues.delivered.sum() * unit
    assert queues.backlog.sum() * unit < len(SINKS) * 750_000  # 3 s of data for each
    for session, node in (("s1", "1"), ("s2", "4")):
        source = model.stations[node].roles[session]
        assert source.meter.lost > 0.4 * source.meter.datagrams and source.admission.cutter.queued_bytes < 700_000
    assert all(len(role.agent.window.held) <= WINDOW for s in model.stations.values() for role in s.roles.values())
