"""The packet format, version 1, and the code that gives a packet its meaning.

    dense:  kind (1) | generation (4) | n (1) | n coefficients | payload | check (4)
    sparse: kind (1) | generation (4) | n (1) | n pairs of place and coefficient | payload | check (4)

Integers are little-endian. Coefficients that are not given are 0.

The check is a CRC-32 that also covers the code, which is never sent, so that a packet of another stream or shape fails
it as a damaged one does.
"""

import re
import struct
import zlib
from dataclasses import dataclass
from functools import cached_property

from fadecast.controller.basics.errors import InputError

VERSION = 1
DATA, SPARSE, FEEDBACK = 0xD0 + VERSION, 0xE0 + VERSION, 0xF0 + VERSION
MOST_PACKETS = 255
MOST_PACKET_BYTES = 65_536
GENERATIONS = 2**32 - 1
_HEADER = struct.Struct("<BIB")
_HEADER_BYTES, CHECK_BYTES = _HEADER.size, 4
FIXED_BYTES = _HEADER_BYTES + CHECK_BYTES
_RESIDUE = 0x2144DF1C
"""The CRC-32 of anything that ends in its own CRC-32."""
_NONZERO = re.compile(rb"[^\0]")


class PacketError(InputError):
    """A packet or a feedback message is damaged, or belongs to another stream, shape or generation.

    The call that raised it has changed nothing, so a receiver can drop the message and go on.
    """


@dataclass(frozen=True)
class Code:
    """What all nodes of a stream agree on beforehand. It is never sent, but every packet's check covers it.

    Args:
        stream: The stream's name. Packets made under another name are refused.
        packet_bytes: A packet's payload, from 1 to 65,536.
        generation_size: How many packets are mixed with each other, from 1 to 255.

    Raises:
        InputError: A size is not a whole number in its range.
    """

    stream: str
    packet_bytes: int = 1024
    generation_size: int = 32

    def __post_init__(self) -> None:
        for name, most in (("packet_bytes", MOST_PACKET_BYTES), ("generation_size", MOST_PACKETS)):
            if not (isinstance(value := getattr(self, name), int) and 1 <= value <= most):
                raise InputError(f"{name} is a whole number from 1 to {most:,}, not {value!r}")

    @cached_property
    def _seed(self) -> int:
        return zlib.crc32(struct.pack("<IB", self.packet_bytes, self.generation_size) + self.stream.encode())


def pack(code: Code, generation: int, coefficients: bytes, payload: bytes) -> bytes:
    return seal(code, _HEADER.pack(DATA, generation, len(coefficients)) + coefficients + payload)


def pack_shortest(code: Code, generation: int, coefficients: bytes, payload: bytes) -> bytes:
    count = len(coefficients) - coefficients.count(0)
    if 2 * count >= len(coefficients):
        return pack(code, generation, coefficients, payload)
    pairs = b"".join(found.start().to_bytes() + found[0] for found in _NONZERO.finditer(coefficients))
    return seal(code, _HEADER.pack(SPARSE, generation, count) + pairs + payload)


def packed_size(code: Code, coefficients: int) -> int:
    return FIXED_BYTES + coefficients + code.packet_bytes


def unpack(code: Code, packet: bytes) -> tuple[int, bytes, bytes]:
    """The generation, the coefficients and the payload."""
    sparse = len(packet) > 0 and packet[0] == SPARSE
    packet = verified(code, SPARSE if sparse else DATA, packet)
    _, generation, count = _HEADER.unpack_from(packet) if len(packet) > FIXED_BYTES else (0, 0, 0)
    end = _HEADER_BYTES + (2 * count if sparse else count)
    given = packet[_HEADER_BYTES:end]
    length = max(given[::2], default=-1) + 1 if sparse else count
    if length > code.generation_size or len(packet) != end + code.packet_bytes + CHECK_BYTES:
        raise PacketError(f"a packet of {len(packet)} bytes with {length} coefficients does not fit {code}")
    if sparse:
        coefficients = bytearray(length)
        for at in range(0, len(given), 2):
            coefficients[given[at]] = given[at + 1]
        given = bytes(coefficients)
    return generation, given, packet[end:-CHECK_BYTES]


def seal(code: Code, message: bytes) -> bytes:
    return message + zlib.crc32(message, code._seed).to_bytes(CHECK_BYTES, "little")


def verified(code: Code, kind: int, message: bytes) -> bytes:
    """The message, from any buffer, if it is of this kind and was sealed with this code."""
    if len(message) <= CHECK_BYTES or message[0] != kind:
        raise PacketError(f"not a {'feedback message' if kind == FEEDBACK else 'packet'} of format version {VERSION}")
    if zlib.crc32(message, code._seed) != _RESIDUE:
        raise PacketError(f"the check fails: the message is damaged, or was not made with {code}")
    return bytes(message)
