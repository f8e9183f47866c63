"""How long a payload is on the air in 20 MHz Wi-Fi, and how much of it fits in a slot.

A payload is cut into the largest legal frames, which follow each other one SIFS apart. A frame of B payload bytes takes

    preamble + 4 us * ceil((22 + 8 * (36 + B)) / bits in a symbol).
"""

import math
from typing import NamedTuple

MOST_FRAME_PAYLOAD = 2_296
"""The largest MSDU, 2,304 bytes, less its LLC header."""
HEADER_BYTES = 36
"""The MAC header (24), the LLC header (8) and the checksum (4)."""
GUARD_US = 16
"""Silence at the end of a slot, for clock error and for turning the radio round. It is assumed, as one SIFS."""
_SIFS_US, _SYMBOL_US, _SERVICE_AND_TAIL_BITS = 16, 4, 22
TONE_HZ = 20e6


class WifiMode(NamedTuple):
    mbit_s: float
    preamble_us: int

    def airtime_us(self, payload_bytes: int) -> int:
        """From the first frame's start to the last one's end. An empty payload still makes one frame."""
        full, rest = divmod(payload_bytes, MOST_FRAME_PAYLOAD)
        spaced = full * (self._frame_us(MOST_FRAME_PAYLOAD) + _SIFS_US)
        return spaced + self._frame_us(rest) if rest or not full else spaced - _SIFS_US

    def payload_bytes(self, slot_seconds: float) -> int:
        """The most that fits in one slot."""
        usable_us = math.floor(round(slot_seconds * 1e6, 3)) - GUARD_US
        full, left_us = divmod(max(usable_us + _SIFS_US, 0), self._frame_us(MOST_FRAME_PAYLOAD) + _SIFS_US)
        symbols = (left_us - _SIFS_US - self.preamble_us) // _SYMBOL_US
        rest = (symbols * self._symbol_bits - _SERVICE_AND_TAIL_BITS) // 8 - HEADER_BYTES
        return full * MOST_FRAME_PAYLOAD + max(rest, 0)

    def payload_rate(self, slot_seconds: float) -> float:
        """In bit/s/Hz."""
        return 8 * self.payload_bytes(slot_seconds) / (slot_seconds * TONE_HZ)

    @property
    def _symbol_bits(self) -> int:
        return round(self.mbit_s * _SYMBOL_US)

    def _frame_us(self, payload_bytes: int) -> int:
        bits = _SERVICE_AND_TAIL_BITS + 8 * (HEADER_BYTES + payload_bytes)
        return self.preamble_us + _SYMBOL_US * math.ceil(bits / self._symbol_bits)


STANDARDS = {
    "802.11a": tuple(WifiMode(mbit_s, 20) for mbit_s in (6, 9, 12, 18, 24, 36, 48, 54)),
    # MCS 0 to 7, with the long guard interval and the mixed-format preamble.
    "802.11n": tuple(WifiMode(mbit_s, 36) for mbit_s in (6.5, 13, 19.5, 26, 39, 52, 58.5, 65)),
}
