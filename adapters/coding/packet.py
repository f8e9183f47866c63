"""The packet format, version 1, and the code that gives a packet its meaning.

    kind (1) | generation (4) | n (1) | n coefficients | payload | check (4)

Integers are little-endian. Coefficients after the nth are 0. The check is a CRC-32 that also covers the code, which is
never sent, so that a packet of another stream or shape fails it as a damaged one does.
"""

import struct
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from controller.errors import InputError

VERSION = 1
DATA, FEEDBACK = 0xD0 + VERSION, 0xF0 + VERSION
MOST_PACKETS = 255
MOST_PACKET_BYTES = 65_536
GENERATIONS = 2**32 - 1
_PLACE, _CHECK = struct.Struct("<IB"), struct.Struct("<I")
FIXED_BYTES = 1 + _PLACE.size + _CHECK.size


class PacketError(InputError):
    """A packet or a feedback message is damaged, or belongs elsewhere. It has changed nothing."""


@dataclass(frozen=True)
class Code:
    """What all nodes of a stream agree on beforehand: its name, a packet's payload, and the packets a generation."""

    stream: str
    packet_bytes: int = 1024
    generation_size: int = 32

    def __post_init__(self) -> None:
        for name, most in (("packet_bytes", MOST_PACKET_BYTES), ("generation_size", MOST_PACKETS)):
            if not (isinstance(value := getattr(self, name), int) and 1 <= value <= most):
                raise InputError(f"{name} is a whole number from 1 to {most:,}, not {value!r}")

    @cached_property
    def _seed(self) -> int:
        return zlib.crc32(_PLACE.pack(self.packet_bytes, self.generation_size) + self.stream.encode())


class Packet(NamedTuple):
    generation: int
    coefficients: bytes
    payload: bytes


def pack(code: Code, packet: Packet) -> bytes:
    coefficients = packet.coefficients.rstrip(b"\0")
    return seal(code, DATA, _PLACE.pack(packet.generation, len(coefficients)) + coefficients + packet.payload)


def packed_size(code: Code, coefficients: int) -> int:
    return FIXED_BYTES + coefficients + code.packet_bytes


def unpack(code: Code, message: bytes) -> Packet:
    body = unseal(code, DATA, message)
    generation, count = _PLACE.unpack_from(body) if len(body) >= _PLACE.size else (0, 0)
    if count > code.generation_size or len(message) != packed_size(code, count):
        raise PacketError(f"a packet of {len(message)} bytes with {count} coefficients does not fit {code}")
    return Packet(generation, body[_PLACE.size : _PLACE.size + count], body[_PLACE.size + count :])


def seal(code: Code, kind: int, body: bytes) -> bytes:
    message = kind.to_bytes() + body
    return message + _CHECK.pack(zlib.crc32(message, code._seed))


def unseal(code: Code, kind: int, message: bytes) -> bytes:
    """The body of a message of this kind and code."""
    if len(message) <= _CHECK.size or message[0] != kind:
        raise PacketError(f"not a {'packet' if kind == DATA else 'feedback message'} of format version {VERSION}")
    covered = bytes(message[: -_CHECK.size])
    if _CHECK.pack(zlib.crc32(covered, code._seed)) != message[-_CHECK.size :]:
        raise PacketError(f"the check fails: the message is damaged, or was not made with {code}")
    return covered[1:]
