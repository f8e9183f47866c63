"""Fadecast's packets in the race: each UDP packet is cut into coded packets, and a slot holds whole ones."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fadecast.adapters.compare.race.course import PACKET_BYTES
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.mode_tables import named_table
from fadecast.controller.network.wifi_frames import STANDARDS, TONE_HZ

COEFFICIENTS = 32
CODING_HEADER_BYTES = 10 + COEFFICIENTS + 6
"""The fixed fields of docs/coding.md, a coefficient for each packet of a generation, and the session and the length."""
_IP_PACKET_BYTES = PACKET_BYTES + 28
"""With the IP and UDP headers, which stock Wi-Fi carries too."""
_MOST_PARTS, _ROUNDING = 16, 1e-6


class Load(NamedTuple):
    """One transmission on the air. `rate` names its mode in the standard's payload table."""

    rate: float
    packets: int
    size: int
    seconds: float


class Packing:
    """To the controller, a coded packet with its header is an amount of its size. A mode's rate is whole packets."""

    def __init__(self, standard: str, slot_seconds: float) -> None:
        wifi, self._slot_seconds = STANDARDS[standard], slot_seconds
        rooms = [mode.payload_bytes(slot_seconds) for mode in wifi]
        sizes = {n: math.ceil(_IP_PACKET_BYTES / n) + CODING_HEADER_BYTES for n in range(1, _MOST_PARTS + 1)}
        if not (fitting := [n for n, size in sizes.items() if size <= rooms[0]]):
            raise InputError(f"a slot of {slot_seconds * 1e6:g} us is too short for a coded packet in {standard}")
        # Small packets have more headers, and large ones leave more of a slot empty.
        parts = max(fitting, key=lambda n: sum(room // sizes[n] / n / room for room in rooms))
        self.coded_bytes = sizes[parts]
        self._amount = 8 * self.coded_bytes / (TONE_HZ * slot_seconds)
        self.udp_amount = parts * self._amount
        thresholds = named_table(f"{standard}-payload", slot_seconds).snr_db
        # Of two modes that hold as many packets, the slower needs less SNR.
        slowest = {room // self.coded_bytes: k for k, room in reversed([*enumerate(rooms)])}
        self._wifi = {packets: wifi[k] for packets, k in slowest.items()}
        self.modes = [{"snr_db": thresholds[k], "rate": packets * self._amount} for packets, k in slowest.items()]
        """For the controller's scenario."""

    def load(self, rate: float, amounts: Sequence[float]) -> Load:
        """Each session's amount goes in whole packets, and the frames are no longer than those need."""
        room = round(rate / self._amount)
        packets, mode = min(sum(math.ceil(a / self._amount - _ROUNDING) for a in amounts), room), self._wifi[room]
        size = packets * self.coded_bytes
        return Load(mode.payload_rate(self._slot_seconds), packets, size, mode.airtime_us(size) / 1e6)
