"""The parts of the stream code. tests/adapters/node runs them together."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fadecast import Code, PacketError
from fadecast.adapters.coding.datagrams import Cutter, Reassembler, seconds_since
from fadecast.adapters.coding.packet import pack, pack_shortest, unpack
from fadecast.adapters.coding.span import Span
from fadecast.adapters.coding.stream import StreamAgent

CODE = Code("stream", 8, 64)


def packets_of(datagrams, size, flush_every):
    cutter, packets = Cutter(size), []
    for n, datagram in enumerate(datagrams, 1):
        cutter.put(datagram, 0.0)
        cutter.admit_next()
        while (n % flush_every == 0 or n == len(datagrams)) and len(packets) < cutter.admitted:
            packets.append(cutter.packet(len(packets)).ljust(size, b"\0"))
    return packets


@given(st.lists(st.binary(max_size=90), min_size=1), st.integers(5, 60), st.integers(1, 4), st.integers(0, 20))
def test_datagrams_keep_their_bounds_and_a_sink_can_begin_at_any_packet(datagrams, size, flush_every, first):
    packets, out = packets_of(datagrams, size, flush_every), []
    reader = Reassembler(size, lambda datagram, _, missed: out.append((datagram, missed)))
    reader.skip_to(first)
    for packet in packets[first:]:
        reader.take(packet)
    missed = sum(missed for _, missed in out)
    assert [datagram for datagram, _ in out] == (datagrams[missed:] if out or not first else [])
    assert first or not missed


def test_a_time_stamp_may_wrap_round():
    assert seconds_since(2**32 - 5000, (2**32 + 5000) * 1e-4) == pytest.approx(1.0)


@pytest.mark.parametrize("coefficients", [b"\7", bytes(63) + b"\1", b"\0\0\0\5" + bytes(40) + b"\11", b"\1\2\3"])
def test_a_sparse_packet_reads_back_and_is_never_longer(coefficients):
    packet = pack_shortest(CODE, 9, coefficients, b"payload!")
    assert unpack(CODE, packet) == (9, coefficients, b"payload!")
    assert len(packet) <= min(len(pack(CODE, 9, coefficients, b"payload!")), 18 + 2 * sum(map(bool, coefficients)))
    with pytest.raises(PacketError):
        unpack(CODE, packet[:7] + packet[8:])


@given(st.lists(st.binary(min_size=1, max_size=6), max_size=5), st.lists(st.sampled_from(range(6)), max_size=4))
def test_a_listing_has_the_same_span(rows, uncoded):
    span, copy, slow = Span(6), Span(6), Span(6)
    for row in rows[:2]:
        copy.add(row)
        slow.add(row)
    for row in [bytes(place) + b"\1" for place in uncoded] + rows[2:]:
        span.add(row)
        slow.add(row)
    copy.add_listed(span.rank, span.listing(), 6)
    assert copy.rows() == slow.rows() and span.first_lacked_by(copy) == -1


@given(st.binary(max_size=40))
def test_any_bytes_are_safe_as_a_listing(listing):
    span = Span(6)
    assert span.add_listed(3, listing, 6) == span.rank == len(span.rows())


def sender_with(count):
    agent = StreamAgent("me", CODE)
    agent.window.load(lambda index: Random(index).randbytes(8), count)
    return agent


def places_sent(agent, label, receivers, queues, room):
    sent = []
    list(agent.broadcast(label, receivers, queues, lambda packet: len(sent) < room and not sent.append(packet)))
    return [[place for place, factor in enumerate(unpack(CODE, packet)[1]) if factor] for packet in sent]


def test_one_packet_serves_two_sinks_that_lack_different_ones():
    agent = sender_with(2)
    agent.hear("a", [(0, 1, b"")], whole=True)
    agent.hear("b", [(0, 1, bytes((1, 1, 1)))], whole=True)
    assert places_sent(agent, 0, ["a", "b"], {"a": [("me", 1)], "b": [("me", 1)]}, room=5) == [[0, 1]]


def test_what_another_path_will_carry_is_sent_only_in_spare_room():
    agent = sender_with(4)
    agent.hear("other", [(0, 3, b"")], whole=True)
    queues = {"sink": [("other", 2), ("next", 0), ("me", 2)]}
    assert places_sent(agent, 0, ["next"], queues, room=3) == [[2], [3], [0]]


def test_a_packet_is_sent_again_only_once_its_receiver_has_said_that_it_lacks_it():
    agent, queues = sender_with(2), {"sink": [("me", 2)]}
    assert [places_sent(agent, label, ["sink"], queues, room=1) for label in range(3)] == [[[0]], [[1]], []]
    agent.confirm("sink", [0])
    assert places_sent(agent, 3, ["sink"], queues, room=1) == [[0]]
