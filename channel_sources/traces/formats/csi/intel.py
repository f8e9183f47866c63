"""Logs of the Linux 802.11n CSI Tool (Intel 5300). csiread trusts its input, so it gets only checked records."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.formats.csi.capture import Packet, capture_trace, csiread, damaged, unwrapped
from fadecast.channel_sources.traces.trace import Trace
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.basics.errors import InputError

BEAMFORMING, FRAME = b"\xbb", b"\xc1"
RSSI_TO_DBM = -44
_ANTENNAS_IN_ORDER = bytes([0b10_01_00])


def recognises(head: bytes) -> bool:
    start = 0
    for _ in range(1000):
        end = start + 2 + int.from_bytes(head[start : start + 2])
        if head[start + 2 : start + 3] != FRAME:
            return _is_sound(head[start + 2 : end])
        start = end
    return False


def read(file: TraceFile) -> Trace:
    return capture_trace(file, "Intel 5300 CSI", unwrapped(_packets(file)))


def from_matlab(fields: Floats, powers: Floats) -> Iterator[Packet]:
    """Packets from rows of (time stamp, three RSSI, AGC), and rows of power by subcarrier."""
    if not ((fields >= 0).all() and (fields[:, 0] < 2**32).all() and (fields[:, 1:] < 256).all()):
        raise InputError("a packet's timestamp_low, rssi or agc is out of range")
    rows = zip(fields.tolist(), powers, strict=True)
    return unwrapped(Packet(int(time), _received_dbm(rssi, agc), power) for (time, *rssi, agc), power in rows)


def _packets(file: TraceFile) -> Iterator[Packet]:
    decoder = csiread().Intel(None, nrxnum=3, ntxnum=3, if_report=False)
    for _, record in file.records(0, 2, int.from_bytes):
        if not record:
            raise damaged("a record has length 0")
        if _is_sound(record):
            # The antennas' powers are added, so their order is no matter, and a bad one would index out of bounds.
            decoder.pmsg(record[:16] + _ANTENNAS_IN_ORDER + record[17:])
            power = (np.abs(decoder.csi[0, :, : record[9], : record[10]]) ** 2).sum(axis=(1, 2))
            yield Packet(int.from_bytes(record[1:5], "little"), _received_dbm(record[11:14], record[15]), power)
        elif not record.startswith(FRAME):
            file.warn("a record that is damaged, or of an unknown kind, was skipped")


def _is_sound(record: bytes) -> bool:
    if len(record) < 21 or not record.startswith(BEAMFORMING) or not {record[9], record[10]} <= {1, 2, 3}:
        return False
    return int.from_bytes(record[17:19], "little") == 60 * record[9] * record[10] + 12 <= len(record) - 21


def _received_dbm(rssi: Sequence[float], agc: float) -> float | None:
    """The power over all antennas. An antenna that is not in use reports 0."""
    total = sum(10 ** (level / 10) for level in rssi if level)
    return 10 * math.log10(total) + RSSI_TO_DBM - agc if total else None
