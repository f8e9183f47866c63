"""Frames, what a node makes of those that it hears, and the emulated air."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fadecast import InputError, Slot
from fadecast.adapters.node.addresses import Address
from fadecast.adapters.node.air import Air
from fadecast.adapters.node.frames import Framer, Records, Sizes, read_frame
from fadecast.adapters.node.hearing import Hearing
from fadecast.adapters.node.outlet import STEP_SECONDS, Outlet
from tests.small import network

RADIO = {"tone_hz": 1e5, "slot_seconds": 0.01, "tones": 3}
"""An amount of 1 is 125 bytes."""


@given(st.lists(st.floats(0, 3), min_size=3, max_size=3), st.lists(st.binary(max_size=99)), st.booleans())
def test_frames_stay_within_their_tones_and_give_back_what_was_put(rates, packets, split):
    framer, records = Framer(rates, Sizes.of(RADIO)._replace(split=split)), Records()
    taken = [(n, packet) for n, packet in enumerate(packets[:200]) if framer.put(n, packet)]
    frames = list(framer.frames("a", 5))
    assert all(len(data) <= rates[tone] * 125 + 1e-6 for tone, data in frames)
    assert [record for tone, data in frames for record in records.take(read_frame("a", 5, tone, data))] == taken


def test_a_radio_too_slow_for_a_packet_is_refused():
    with pytest.raises(InputError, match="lengthen slot_seconds"):
        Sizes.of(RADIO | {"modes": [{"rate": 0.25}]})


def heard(tone, data, **other):
    return {"from": "a", "slot": 5, "tone": tone, "received": 0.5, "data": data} | other


@pytest.fixture
def hearing():
    """Node b, to which a sends on two tones in slot 5. The first is too large for one frame."""
    counts, rates = Counter(), [800.0, 1.0, 0.0]
    hearing = Hearing("b", 0.01, 1, counts)
    tx = {"from": "a", "to": ["b"], "power": [2.0, 1.0, 0.0], "rate": 801.0, "rates": rates}
    hearing.expect(Slot(5, 3, 0, {}, [tx], [], starts=100.0))
    hearing.counts, hearing.frames = counts, list(Framer(rates, Sizes.of(RADIO)).frames("a", 5))
    return hearing


@pytest.mark.parametrize(("lost", "ok"), [(None, [True, True]), (1, [False, True]), (2, [True, False])])
def test_a_tone_is_ok_if_all_its_frames_came_and_a_loss_is_reported_once_it_is_overdue(hearing, lost, ok):
    for n, (tone, data) in enumerate(hearing.frames):
        if n != lost:
            hearing.take(heard(tone, data), 100.011)
    at_once, later = hearing.reports(100.011), hearing.reports(100.02)
    assert (
        (later if lost else at_once) == at_once + later == [(5, {"seq": 3, "from": "a", "to": "b", "ok": [*ok, False]})]
    )
    assert hearing.gains() == {5: {"a": [0.25, None if lost == 2 else 0.5, None]}}


def test_a_node_that_was_held_up_sends_no_old_report(hearing):
    assert hearing.reports(101.0) == [] and hearing.due == float("inf")


def test_unsound_frames_are_counted_and_show_no_gain(hearing):
    tone, data = hearing.frames[2]
    damaged = [None, [], heard(tone, data[:-1]), heard(0, data), heard(tone, data, received="1"), heard(tone, "text")]
    for frame in (*damaged, heard(tone, data, slot=4), heard(2, data), heard(tone, data, **{"from": "z"})):
        assert not list(hearing.take(frame, 100.011))
    assert (hearing.counts, hearing.gains()) == ({"damaged": 6, "stale": 1, "foreign": 2}, {})


@pytest.fixture
def air():
    """A line a-b-c-d on which power 3 carries a rate of 2, which is 250 bytes."""
    scenario = network("ab bc cd", [("a", "d")], feedback=True, tone_hz=1e5, slot_seconds=0.01)
    return Air(scenario, [pair for link in scenario.links for pair in (link.between, link.between[::-1])])


def frame(sender, **other):
    return {"from": sender, "slot": 0, "at": 10.0, "tone": 0, "power": 3.0, "rate": 2.0, "data": bytes(200)} | other


@pytest.mark.parametrize(
    ("frames", "hearers", "counted"),
    [
        ([frame("b")], "ac", None),
        ([frame("b", rate=2.1)], "", None),
        ([frame("a"), frame("c")], "d", None),
        ([frame("a"), frame("b")], "c", None),
        ([frame("a"), frame("a")], "b", "impossible"),
        ([frame("a"), frame("d", power=3.1)], "b", "impossible"),
        ([frame("a"), frame("d", tone=1)], "b", "impossible"),
        ([frame("a"), frame("d", at=1e9)], "b", "impossible"),
        ([frame("a"), frame("d", at=9.0)], "b", "late"),
        ([frame("a"), frame("z")], "b", "malformed"),
        ([frame("a"), frame("d", power=float("nan"))], "b", "malformed"),
    ],
)
def test_the_air_carries_what_the_channel_and_the_radio_allow(air, frames, hearers, counted):
    for each in frames:
        air.take(each, 9.99)
    assert air.due == 10.01
    carried = list(air.carry(np.ones((6, 1))))
    assert "".join(node for node, _ in carried) == hearers
    assert all((got["received"], got["data"]) == (3.0, bytes(200)) for _, got in carried)
    assert [key for key in ("impossible", "late", "malformed") if air.counts[key]] == [counted] * bool(counted)


def test_a_burst_comes_out_in_order_and_in_pieces_that_a_socket_holds():
    out, pieces = [], []
    outlet, burst = Outlet(out.append), [n.to_bytes(2) * 700 for n in range(2000)]
    for datagram in burst:
        outlet.put(datagram)
    while outlet.waiting:
        outlet.flush(len(pieces) * STEP_SECONDS)
        pieces.append(len(out) - sum(pieces))
    assert out == burst and max(pieces) < 45 and len(pieces) < 200


def test_addresses():
    assert Address.parse("udp://[::1]:5", "-") == ("::1", 5) and str(Address.parse("7", "-")) == "udp://127.0.0.1:7"
    for wrong in ("udp://:5000", "tcp://a:1", "a:70000", "udp://a"):
        with pytest.raises(InputError, match="--input"):
            Address.parse(wrong, "--input")
