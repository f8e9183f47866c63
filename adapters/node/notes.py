"""What a node tells the others through the daemon. No byte of a datagram is in it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgpack

from fadecast.adapters.coding.holdings import Holding
from fadecast.adapters.coding.packet import GENERATIONS, PacketError

VERSION = 1


class StreamNote(NamedTuple):
    stream: int
    """A random number, which the source draws each time that it starts."""
    first: int
    """The first generation of the window. Only the source's counts."""
    holdings: Sequence[Holding]


class Note(NamedTuple):
    number: int
    """Counts the node's notes."""
    reported: Sequence[int]
    """The slots that it has just reported on."""
    whole: bool
    """Whether it lists all that the node holds, and not only what has changed."""
    streams: Mapping[str, StreamNote]
    """By session."""


def pack_note(note: Note) -> bytes:
    packed: bytes = msgpack.packb((VERSION, *note))
    return packed


def unpack_note(packed: bytes) -> Note:
    try:
        version, number, reported, whole, listed = msgpack.unpackb(packed, use_list=False)
        streams = {session: StreamNote(*stream) for session, stream in listed.items()}
        sound = version == VERSION and type(number) is int and all(type(label) is int for label in reported)
        for stream, first, holdings in streams.values():
            sound &= type(stream) is type(first) is int and 0 <= first < GENERATIONS
            for generation, rank, listing in holdings:
                sound &= type(generation) is type(rank) is int and rank >= 0 and type(listing) is bytes
    except (TypeError, ValueError, AttributeError):
        sound = False
    if not sound:
        raise PacketError(f"not a note of version {VERSION}")
    return Note(number, reported, whole, streams)
