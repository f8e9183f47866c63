"""Nexmon CSI: UDP packets in a pcap file. csiread trusts its input, so it gets only checked payloads."""

import functools
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from fadecast.channel_sources.source import SECOND
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.formats.csi.capture import Packet, capture_trace, csiread, damaged
from fadecast.channel_sources.traces.trace import Trace
from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.basics.errors import InputError

CHIPS = {
    **{0x0001: "4339", 0x0065: "43455c0", 0xA6DC: "43455c0"},
    **{0x0003: "4358", 0xDEAD: "4358", 0x006A: "4366c0", 0xE834: "4366c0"},
}
_PCAP = {  # Byte order, and nanoseconds in a tick.
    **{b"\xd4\xc3\xb2\xa1": ("<", 1000), b"\xa1\xb2\xc3\xd4": (">", 1000)},
    **{b"\x4d\x3c\xb2\xa1": ("<", 1), b"\xa1\xb2\x3c\x4d": (">", 1)},
}
_LINK_HEADER_BYTES = {1: 14, 101: 0, 113: 16, 276: 20}
_IP_AND_UDP_BYTES, _HEADER_BYTES, _LONGEST_PACKET = 28, 18, 1 << 18
_MAGIC = b"\x11\x11"
_CARRYING = {64: (1, 28), 128: (2, 58), 256: (2, 122)}
"""By FFT size, the least and the greatest distance from the centre of a subcarrier that carries a channel."""
_EMPTY = 0.01


def recognises(head: bytes) -> bool:
    return head[:4] in _PCAP and len(head) >= 24


def read(file: TraceFile) -> Trace:
    return capture_trace(file, "Nexmon CSI", _frames(file), _occupied)


def _payloads(file: TraceFile) -> Iterator[tuple[int, bytes, int]]:
    """Each one's time, its bytes and its number of subcarriers."""
    head = file.head()
    order, tick = _PCAP[head[:4]]
    link_type = struct.unpack_from(f"{order}I", head, 20)[0] & 0xFFFF
    if link_type not in _LINK_HEADER_BYTES:
        raise InputError(f"a pcap of link type {link_type} holds no Nexmon CSI; capture UDP port 5500 instead")

    def length_of(prefix: bytes) -> int:
        length: int = struct.unpack_from(f"{order}I", prefix, 8)[0]
        if not 0 < length <= _LONGEST_PACKET:
            raise damaged(f"a packet claims {length:,} bytes")
        return length

    for prefix, packet in file.records(24, 16, length_of):
        payload = packet[_LINK_HEADER_BYTES[link_type] + _IP_AND_UDP_BYTES :]
        seconds, ticks, kept, sent = struct.unpack(f"{order}4I", prefix)
        if payload.startswith(_MAGIC) and kept >= sent and (width := _width(payload)):
            yield seconds * SECOND + ticks * tick, payload, width
        else:
            file.warn("a packet that is not whole Nexmon CSI of 20, 40 or 80 MHz was skipped")


def _width(payload: bytes) -> int | None:
    return next((width for width in _CARRYING if 0 <= len(payload) - _HEADER_BYTES - 4 * width <= 8), None)


def _frames(file: TraceFile) -> Iterator[Packet]:
    """A frame arrives as one packet for each receive core and spatial stream. Their powers are added."""
    frame: Packet | None = None
    identity, streams = b"", set[bytes]()
    for time, payload, width in _payloads(file):
        power, stream = _power(file, payload, width), payload[12:14]
        if frame and payload[4:12] == identity and stream not in streams and len(power) == len(frame.power):
            frame = frame._replace(power=frame.power + power)
        else:
            if frame:
                yield frame
            # Older firmware has two more magic bytes where newer has the RSSI and the frame control.
            rssi = None if payload[2:4] == _MAGIC else int.from_bytes(payload[2:3], signed=True) or None
            frame, identity, streams = Packet(time, rssi, power, int.from_bytes(payload[4:10])), payload[4:12], set()
        streams.add(stream)
    if frame:
        yield frame


def _power(file: TraceFile, payload: bytes, width: int) -> Floats:
    code = int.from_bytes(payload[16:18], "little")
    names = tuple(dict.fromkeys(CHIPS.values()))
    if not (chip := file.option("chip", names) or CHIPS.get(code)):
        raise InputError(
            f"the chip {code:#06x} is unknown, and it decides the number format; "
            f"give --source-option chip=NAME, one of {', '.join(names)}"
        )
    file.assume(f"the chip is a BCM{chip}")
    # Guard and null subcarriers hold large junk, which would set the scale of the floating-point formats.
    words = np.frombuffer(payload, "<u4", width, _HEADER_BYTES) * np.fft.ifftshift(_layouts(width)[-1])
    decoder = _decoder(chip, width)
    decoder.pmsg(_MAGIC * 2 + payload[4:_HEADER_BYTES] + words.astype("<u4").tobytes())
    power: Floats = np.fft.fftshift(np.abs(decoder.csi[0]) ** 2)
    return power


@functools.cache
def _decoder(chip: str, width: int) -> Any:
    return csiread().Nexmon(None, chip, width * 20 // 64, if_report=False)


@functools.cache
def _layouts(width: int) -> list[Flags]:
    """The sets of subcarriers that a frame can fill, smallest first: any aligned part of the band, or all of it."""
    index, layouts = np.arange(width), []
    legacy = _within(index % 64 - 32, 1, 26)  # An 802.11a/g frame is repeated on each 20 MHz.
    for size in (size for size in _CARRYING if size <= width):
        for start in range(0, width, size):
            layouts.append(legacy & (index // size == start // size))
            layouts.append(_within(index - start - size // 2, *_CARRYING[size]))
    return sorted((layout & layouts[-1] for layout in layouts), key=np.count_nonzero)


def _within(offsets: Ints, least: int, most: int) -> Flags:
    return (np.abs(offsets) >= least) & (np.abs(offsets) <= most)


def _occupied(power: Floats) -> Flags:
    """The least layout outside which there is only noise: frames are often narrower than the capture."""
    *parts, full = _layouts(len(power))
    return next((part for part in parts if power[full & ~part].mean() < _EMPTY * power[part].mean()), full)
