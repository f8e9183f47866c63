"""The `data` of a frame on the radio interface, and the size of the packets that fill it.

    frame:  kind (1) | its place among the tone's frames (1) | their count (1) | lead (2) | records | check (4)
    record: the session's place in the scenario (1) | length (2) | a coded packet

Integers are little-endian. The first `lead` bytes end a record that an earlier frame began. The check is a CRC-32 that
also covers the sender, the slot and the tone, so a frame that is replayed in another slot fails it.
"""

import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from fadecast.adapters.coding.packet import CHECK_BYTES, FIXED_BYTES, PacketError
from fadecast.controller.basics.errors import InputError

KIND = 0xC1
GENERATION_SIZE = 64
_HEADER, _RECORD = struct.Struct("<BBBH"), struct.Struct("<BH")
_OVERHEAD = _HEADER.size + CHECK_BYTES
_MOST_BYTES, _MOST_FRAMES = 60_000, 255
"""A frame, with the map around it, must fit in a UDP datagram."""
_USUAL_COEFFICIENT_BYTES = 12
_RECORD_BYTES = 48, 1400
"""The least and the most for a usual record."""
_SHANNON_AMOUNT = 0.1
"""Without modes, what a record is sized to."""


class Sizes(NamedTuple):
    """In bytes."""

    unit: float
    """An amount of 1."""
    packet: int
    """A packet's payload."""
    record: float
    """What a packet usually takes on the air, with its share of the frame."""
    fastest: float
    """Roughly the most that one node sends in a slot."""
    split: bool
    """Whether a record may go on from one tone to the next. With modes, every tone has room for whole ones."""

    @classmethod
    def of(cls, radio: Mapping[str, Any]) -> "Sizes":
        """Records are sized so that the slowest mode holds a whole number of them, and two if it can."""
        if not radio.get("tone_hz"):
            raise InputError("a node needs tone_hz in the scenario's [radio], to know how many bytes a slot holds")
        unit, rates = radio["tone_hz"] * radio["slot_seconds"] / 8, [mode["rate"] for mode in radio.get("modes", ())]
        least, most = _RECORD_BYTES
        room = min(rates) * unit if rates else max(_SHANNON_AMOUNT * unit, 4 * least)
        count = max(-(-room // most), 2 if room >= 8 * least else 1)
        if (record := (room - _OVERHEAD) // count) < least:
            raise InputError(
                f"the slowest mode carries {room:.0f} bytes in a slot, and a node needs {least + _OVERHEAD}; "
                "lengthen slot_seconds"
            )
        packet = int(record) - _RECORD.size - FIXED_BYTES - _USUAL_COEFFICIENT_BYTES
        tones = radio.get("tones_at_once") or radio["tones"]
        return cls(unit, packet, room / count, max(rates, default=4.0) * unit * tones, not rates)


def frame_rooms(tone_bytes: float) -> list[int]:
    """The bytes of each frame of a tone that holds this many."""
    whole = min(int(tone_bytes + 1e-6), _MOST_BYTES * _MOST_FRAMES)
    count = max(-(-whole // _MOST_BYTES), 1)
    return [whole // count] * count


class Framer:
    """Fills the frames of one transmission with records."""

    def __init__(self, rates: Sequence[float], sizes: Sizes) -> None:
        rooms = {tone: frame_rooms(rate * sizes.unit) for tone, rate in enumerate(rates) if rate > 0}
        self._places = [(tone, n, len(each)) for tone, each in rooms.items() for n in range(len(each))]
        self._rooms = [room - _OVERHEAD for each in rooms.values() for room in each]
        self._bodies, self._leads = [bytearray() for _ in self._rooms], [0] * len(self._rooms)
        self._split, self._at = sizes.split, 0

    def put(self, session: int, packet: bytes) -> bool:
        """Whether there was room. Without modes, or if it is longer than any frame, a record is split."""
        record, rooms = _RECORD.pack(session, len(packet)) + packet, self._rooms
        for n in () if self._split else range(self._at, len(rooms)):
            if len(record) <= rooms[n]:
                self._at = n
                self._add(record)
                return True
        if (not self._split and any(self._bodies)) or len(record) > sum(max(room, 0) for room in rooms[self._at :]):
            return False
        while rooms[self._at] <= 0:
            self._at += 1
        while rest := self._add(record):
            self._at, record = self._at + 1, rest
            self._leads[self._at] = min(len(rest), max(rooms[self._at], 0))
        return True

    def frames(self, sender: str, slot: int) -> Iterator[tuple[int, bytes]]:
        """Each one's tone and data. One with no room for a header is empty."""
        for (tone, place, count), room, lead, body in zip(
            self._places, self._rooms, self._leads, self._bodies, strict=True
        ):
            data = _HEADER.pack(KIND, place, count, lead) + body
            yield tone, data + _check(sender, slot, tone, data) if room >= 0 else b""

    def _add(self, record: bytes) -> bytes:
        """Returns what did not fit in the present frame."""
        fits = min(len(record), max(self._rooms[self._at], 0))
        self._bodies[self._at] += record[:fits]
        self._rooms[self._at] -= fits
        return record[fits:]


class Frame(NamedTuple):
    place: int
    frames: int
    """How many its tone has."""
    lead: int
    body: bytes


def read_frame(sender: str, slot: int, tone: int, data: bytes) -> Frame:
    """Raises PacketError unless it is whole, and was made by that sender for that slot and tone."""
    if not data:
        return Frame(0, 1, 0, b"")
    sealed = data[:-CHECK_BYTES]
    if len(data) < _OVERHEAD or data[0] != KIND or _check(sender, slot, tone, sealed) != data[-CHECK_BYTES:]:
        raise PacketError("the frame's check fails")
    _, place, count, lead = _HEADER.unpack_from(data)
    return Frame(place, count, lead, sealed[_HEADER.size :])


class Records:
    """Takes the records out of one transmission's frames. One that a lost frame has cut short is dropped."""

    def __init__(self) -> None:
        self._begun = b""

    def take(self, frame: Frame) -> Iterator[tuple[int, bytes]]:
        """Each one's session and packet. A record that is joined wrongly fails its packet's own check."""
        begun, self._begun = self._begun, b""
        if begun and frame.lead:
            joined = begun + frame.body[: frame.lead]
            if frame.lead == len(frame.body) or _is_whole(joined):
                yield from self._cut(joined)
        yield from self._cut(frame.body[frame.lead :])

    def _cut(self, data: bytes) -> Iterator[tuple[int, bytes]]:
        at = 0
        while at + _RECORD.size <= len(data):
            session, length = _RECORD.unpack_from(data, at)
            if (end := at + _RECORD.size + length) > len(data):
                break
            yield session, data[at + _RECORD.size : end]
            at = end
        self._begun = data[at:] or self._begun


def _is_whole(record: bytes) -> bool:
    return len(record) >= _RECORD.size and len(record) == _RECORD.size + _RECORD.unpack_from(record)[1]


def _check(sender: str, slot: int, tone: int, data: bytes) -> bytes:
    return zlib.crc32(data, zlib.crc32(f"{slot} {tone} {sender}".encode())).to_bytes(CHECK_BYTES, "little")
