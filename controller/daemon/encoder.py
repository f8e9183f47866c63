"""The `rate`, `power` and `coding` bodies, written as msgpack straight from a slot's arrays.

The bytes are those of packing the maps in Python, which takes longer than deciding the slot. Only `_put` writes, and it
never passes the buffer's end: a slot that does not fit is written again into a larger one.
"""

import ctypes
import sys
from typing import NamedTuple

import numpy as np
import zmq.backend
from numpy.typing import NDArray

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import call_send, entry, kernel, pack, unchecked
from fadecast.controller.daemon import wire
from fadecast.controller.runtime.slot_state import SlotState

_KEYS: tuple[str, ...] = ("slot", "seq", "epoch", "admit", "transmissions", "send")
_SLOT, _SEQ, _EPOCH, _ADMIT, _TRANSMISSIONS, _SEND = range(len(_KEYS))
_KEYS += ("from", "to", "power", "rate", "rates", "modes", "session", "amount")
_FROM, _TO, _POWER, _RATE, _RATES, _MODES, _SESSION, _AMOUNT = range(_SEND + 1, len(_KEYS))
_FIRST_NODE = len(_KEYS)
_MAP, _MAP16, _ARRAY, _ARRAY16, _UINT8, _FLOAT64 = 0x80, 0xDE, 0x90, 0xDC, 0xCC, 0xCB
_MINUS_ONE = 0xFF
_FIRST_BYTES = 1 << 16
_NOW, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_ATTEMPTS = 100
"""At a frame. A socket that drops what it cannot queue fails only when a signal interrupts it."""


def _address_of_zmq_send() -> int:
    """In the very library that pyzmq uses, or 0 if pyzmq's build hides it."""
    try:
        library = ctypes.CDLL(sys.modules[zmq.backend.Socket.__module__].__file__)
        return ctypes.cast(library.zmq_send, ctypes.c_void_p).value or 0
    except (AttributeError, KeyError, OSError):
        return 0


ZMQ_SEND = _address_of_zmq_send()


class _Page(NamedTuple):
    """One slot's choices, with each float as its bits, and the place to write them."""

    head: Ints
    words: NDArray[np.uint8]  # the keys, the nodes' ids and the sessions' ids, each packed
    first_byte: Ints  # (words + 1,)
    first_session: int
    mode_rates: Ints  # (modes,)
    size: Ints  # (1,)
    sender: Ints  # (most,)
    arcs: Ints  # (most, width)
    admit: Ints  # (sessions,)
    power: Ints  # (most, tones)
    rates: Ints  # (most, tones), or no columns
    rate: Ints  # (most,)
    send: Ints  # (most, sessions)
    amount: Floats  # (most, sessions) the same, as numbers
    topics: NDArray[np.uint8]  # the three, end to end
    first_topic_byte: Ints  # (4,)
    zmq_send: int
    out: NDArray[np.uint8]
    end: Ints  # (1,) of what has been written


class Encoder:
    """For the slots of one topology, decided one at a time."""

    def __init__(self, slot_state: SlotState) -> None:
        network, slot = slot_state.network, slot_state.one_slot
        words = [wire.pack(word) for word in (*_KEYS, *network.nodes, *network.sessions)]
        self._tables = _Page(
            head=network.graph.head,
            words=np.frombuffer(bytearray().join(words), np.uint8),
            first_byte=np.cumsum([0, *map(len, words)]),
            first_session=_FIRST_NODE + len(network.nodes),
            mode_rates=np.array([mode.rate for mode in network.scenario.radio.modes or ()], np.float64).view(np.int64),
            size=slot.size,
            sender=slot.sender[0],
            arcs=slot.arcs[0],
            admit=slot.admit[0].view(np.int64),
            power=slot.power[0].view(np.int64),
            rates=slot.rates[0].view(np.int64),
            rate=slot.rate[0].view(np.int64),
            send=slot.send[0].view(np.int64),
            amount=slot.send[0],
            topics=np.frombuffer(bytearray().join(wire.DECISION_TOPICS), np.uint8),
            first_topic_byte=np.cumsum([0, *map(len, wire.DECISION_TOPICS)]),
            zmq_send=ZMQ_SEND,
            out=np.empty(0, np.uint8),
            end=np.zeros(1, np.int64),
        )
        self._make_room(_FIRST_BYTES)

    def bodies(self, slot: int, seq: int, epoch: int, wanted: int) -> tuple[bytes, bytes, bytes]:
        """Bit k of `wanted` asks for the kth of the three. The others are empty."""
        rate, power, coding = _encode(self._page, slot, seq, epoch, wanted)
        if coding > len(out := self._out):
            self._make_room(2 * coding)
            return self.bodies(slot, seq, epoch, wanted)
        return out[:rate].tobytes(), out[rate:power].tobytes(), out[power:coding].tobytes()

    def publish(self, socket: int, slot: int, seq: int, epoch: int, wanted: int) -> None:
        """Send those bodies under their topics, on the socket with this address. It needs `ZMQ_SEND`.

        Six calls through pyzmq take longer, and each would hand the interpreter to any thread that waits for it.
        """
        if (size := self._publish(self._page, socket, slot, seq, epoch, wanted)) > len(self._out):
            self._make_room(2 * size)
            self.publish(socket, slot, seq, epoch, wanted)

    def _make_room(self, size: int) -> None:
        out = np.empty(size, np.uint8)
        self._page, self._out = pack(self._tables._replace(out=out)), out.data
        self._publish = unchecked(_publish, self._page, 0, 0, 0, 0, 0)


@entry
def _publish(page: _Page, socket: int, slot: int, seq: int, epoch: int, wanted: int) -> int:
    """Returns the size of the bodies. Nothing is sent if they do not fit."""
    ends, start = _encode(page, slot, seq, epoch, wanted), 0
    if ends[2] <= len(page.out):
        for n in range(len(ends)):
            if ends[n] > start:
                _send_frame(page, socket, page.topics[page.first_topic_byte[n] : page.first_topic_byte[n + 1]], _MORE)
                _send_frame(page, socket, page.out[start : ends[n]], _NOW)
            start = ends[n]
    return ends[2]


@kernel
def _send_frame(page: _Page, socket: int, frame: NDArray[np.uint8], flags: int) -> None:
    for _ in range(_ATTEMPTS):
        if call_send(page.zmq_send, socket, frame, flags) >= 0:
            return


@entry
def _encode(page: _Page, slot: int, seq: int, epoch: int, wanted: int) -> tuple[int, int, int]:
    """Returns where each body ends."""
    page.end[0] = 0
    if wanted & 1:
        _stamp(page, slot, seq, epoch)
        _admit(page)
    rate = page.end[0]
    if wanted & 2:
        _stamp(page, slot, seq, epoch)
        _transmissions(page)
    power = page.end[0]
    if wanted & 4:
        _stamp(page, slot, seq, epoch)
        _send(page)
    return rate, power, page.end[0]


@kernel
def _stamp(page: _Page, slot: int, seq: int, epoch: int) -> None:
    _header(page, _MAP, _MAP16, 4)
    _word(page, _SLOT)
    _whole(page, slot)
    _word(page, _SEQ)
    _whole(page, seq)
    _word(page, _EPOCH)
    _whole(page, epoch)


@kernel
def _admit(page: _Page) -> None:
    _word(page, _ADMIT)
    _header(page, _MAP, _MAP16, len(page.admit))
    for m in range(len(page.admit)):
        _word(page, page.first_session + m)
        _tagged(page, _FLOAT64, page.admit[m], 8)


@kernel
def _transmissions(page: _Page) -> None:
    _word(page, _TRANSMISSIONS)
    _header(page, _ARRAY, _ARRAY16, page.size[0])
    for n in range(page.size[0]):
        _begin_entry(page, n, 4 + (page.rates.shape[1] > 0) + (len(page.mode_rates) > 0))
        _floats(page, _POWER, page.power[n])
        _word(page, _RATE)
        _tagged(page, _FLOAT64, page.rate[n], 8)
        if page.rates.shape[1]:
            _floats(page, _RATES, page.rates[n])
        if len(page.mode_rates):
            _modes(page, page.rates[n])


@kernel
def _floats(page: _Page, key: int, values: Ints) -> None:
    _word(page, key)
    _header(page, _ARRAY, _ARRAY16, len(values))
    for value in values:
        _tagged(page, _FLOAT64, value, 8)


@kernel
def _modes(page: _Page, rates: Ints) -> None:
    _word(page, _MODES)
    _header(page, _ARRAY, _ARRAY16, len(rates))
    for rate in rates:
        mode = 0
        while mode < len(page.mode_rates) and page.mode_rates[mode] != rate:
            mode += 1
        if mode < len(page.mode_rates):
            _whole(page, mode)
        else:
            _put(page, _MINUS_ONE)


@kernel
def _send(page: _Page) -> None:
    count = 0
    for n in range(page.size[0]):
        for m in range(len(page.admit)):
            count += page.amount[n, m] > 0
    _word(page, _SEND)
    _header(page, _ARRAY, _ARRAY16, count)
    for n in range(page.size[0]):
        for m in range(len(page.admit)):
            if page.amount[n, m] > 0:
                _begin_entry(page, n, 4)
                _word(page, _SESSION)
                _word(page, page.first_session + m)
                _word(page, _AMOUNT)
                _tagged(page, _FLOAT64, page.send[n, m], 8)


@kernel
def _begin_entry(page: _Page, n: int, keys: int) -> None:
    """A map, and its first two keys: `from` and `to`."""
    count = 0
    for arc in page.arcs[n]:
        count += arc >= 0
    _header(page, _MAP, _MAP16, keys)
    _word(page, _FROM)
    _word(page, _FIRST_NODE + page.sender[n])
    _word(page, _TO)
    _header(page, _ARRAY, _ARRAY16, count)
    for arc in page.arcs[n, :count]:
        _word(page, _FIRST_NODE + page.head[arc])


@kernel
def _header(page: _Page, short_tag: int, long_tag: int, count: int) -> None:
    width = 0 if count < 16 else 2 if count < 1 << 16 else 4
    _tagged(page, long_tag + width // 4 if width else short_tag + count, count, width)


@kernel
def _whole(page: _Page, value: int) -> None:
    order = (value >= 1 << 8) + (value >= 1 << 16) + (value >= 1 << 32)
    _tagged(page, value if value < 128 else _UINT8 + order, value, 0 if value < 128 else 1 << order)


@kernel
def _tagged(page: _Page, tag: int, value: int, width: int) -> None:
    """One byte, and then the lowest `width` bytes of `value`, highest first."""
    _put(page, tag)
    for k in range(width - 1, -1, -1):
        _put(page, value >> 8 * k)


@kernel
def _word(page: _Page, word: int) -> None:
    for at in range(page.first_byte[word], page.first_byte[word + 1]):
        _put(page, page.words[at])


@kernel
def _put(page: _Page, byte: int) -> None:
    at = page.end[0]
    if at < len(page.out):
        page.out[at] = byte & 0xFF
    page.end[0] = at + 1
