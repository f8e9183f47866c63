import numpy as np
import pytest
import zmq
from msgpack import packb

from fadecast.controller.daemon.encoder import Encoder
from fadecast.controller.daemon.wire import DECISION_TOPICS
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.network.reading import parse_scenario
from fadecast.controller.runtime.engine import Engine
from tests.controller.daemon.streams import GAINS, LINKS, PAPER8

RADIO = {"noise": 1, "interference": "primary", "tone_power_max": 1, "node_power_max": 1, "power_cost": 1}


def packed(decisions):
    parts = ("admit", "transmissions", "send")
    return tuple(packb(decisions.stamp() | {key: getattr(decisions, key)()}) for key in parts)


def test_real_slots_are_written_as_msgpack_writes_them():
    engine = Engine(PAPER8)
    encoder = Encoder(engine.slot_state)
    for row in GAINS[:300]:
        decisions = engine.step(LINKS, row)
        assert encoder.bodies(decisions.slot, decisions.seq, 0, 0b111) == packed(decisions)
    assert encoder.bodies(decisions.slot, decisions.seq, 0, 0b010) == (b"", packed(decisions)[1], b"")


@pytest.mark.parametrize("number", [0, 127, 128, 255, 256, 65535, 65536, 2**32 - 1, 2**32, 2**63 - 1])
def test_integers_of_every_width(number):
    slot_state = Engine(PAPER8).slot_state
    decisions = Decisions(slot_state.network, slot_state.one_slot, number, number, number)
    assert Encoder(slot_state).bodies(number, number, number, 0b111) == packed(decisions)


@pytest.mark.parametrize(("nodes", "sessions", "tones"), [(0, 0, 1), (4, 15, 15), (34, 16, 16), (520, 256, 3)])
def test_the_fullest_slot_with_the_longest_ids(nodes, sessions, tones):
    ids = [f"{k:03}" + "\U0001f4e1" * (197 if nodes < 100 else 1) for k in range(nodes)]
    scenario = {
        "radio": RADIO | {"tones": tones},
        "nodes": [{"id": name} for name in ids],
        "links": [{"between": [name, ids[k - 1]]} for k, name in enumerate(ids)],
        "sessions": [{"id": f"{m:é>200}", "source": "a", "sinks": ["b"], "rate_max": 1} for m in range(sessions)],
    }
    slot_state = Engine(parse_scenario(scenario)).slot_state
    slot, random = slot_state.one_slot, np.random.default_rng(0)
    slot.size[:] = slot.sender.shape[1] if nodes else 0
    slot.sender[:], slot.arcs[:] = nodes - 1, np.arange(slot_state.network.arcs)[-2:]
    for array in (slot.admit, slot.power, slot.rate, slot.send):
        array[:] = random.random(array.shape)
    assert Encoder(slot_state).bodies(1, 2, 3, 0b111) == packed(Decisions(slot_state.network, slot, 1, 2, 3))


@pytest.mark.parametrize("wanted", [0b111, 0b101, 0])
def test_compiled_code_sends_the_same_bodies_under_their_topics(wanted, monkeypatch):
    monkeypatch.setattr("fadecast.controller.daemon.encoder._FIRST_BYTES", 8)
    engine = Engine(PAPER8)
    encoder, decisions = Encoder(engine.slot_state), engine.step(LINKS, GAINS[0])
    with zmq.Context() as context, context.socket(zmq.PAIR) as out, context.socket(zmq.PAIR) as into:
        into.connect(out.bind("inproc://decisions").addr)
        encoder.publish(out.underlying, 0, 0, 0, wanted)
        out.send(b"end")
        received = list(iter(into.recv_multipart, [b"end"]))
    messages = zip(DECISION_TOPICS, packed(decisions), strict=True)
    assert received == [list(message) for bit, message in enumerate(messages) if wanted >> bit & 1]
