"""Which Wi-Fi mode each of a scenario's rates stands for."""

import math

from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.schema import Radio
from fadecast.controller.network.wifi_frames import STANDARDS, TONE_HZ, WifiMode

LONGEST_SLOT_SECONDS = 0.5
"""radios.cc starts a slot every second."""
NS3_NAMES = {mode: f"OfdmRate{mode.mbit_s}Mbps" for mode in STANDARDS["802.11a"]} | {
    mode: f"HtMcs{index}" for index, mode in enumerate(STANDARDS["802.11n"])
}
_ADVICE = 'set modes = "802.11a-payload" or "802.11n-payload", slot_seconds = "1 ms", and powers in dBm'


def slot_seconds(radio: Radio) -> float:
    return radio.slot_seconds or 1e-3


def wifi_modes(radio: Radio) -> dict[float, WifiMode]:
    """By rate: the modes' bit rates, or else their payload rates. The thresholds are the controller's belief only."""
    if not radio.modes:
        raise InputError(f"ns-3's radios are Wi-Fi, and this scenario has no modes; {_ADVICE}")
    if radio.tone_hz not in (None, TONE_HZ):
        raise InputError("ns-3's Wi-Fi channels are 20 MHz wide, but tone_hz is not")
    if (slot := slot_seconds(radio)) > LONGEST_SLOT_SECONDS:
        raise InputError(f"slot_seconds is past the limit of {LONGEST_SLOT_SECONDS:g} s for ns-3")
    tables = [{mode.mbit_s * 1e6 / TONE_HZ: mode for mode in NS3_NAMES}]
    tables += [{mode.payload_rate(slot): mode for mode in reversed(modes)} for modes in STANDARDS.values()]
    matches = (
        {own.rate: mode for own in radio.modes for rate, mode in table.items() if math.isclose(own.rate, rate)}
        for table in tables
    )
    found = max(matches, key=len)
    for own in radio.modes:
        if own.rate not in found:
            raise InputError(f"no Wi-Fi mode has the rate {own.rate:g} bit/s/Hz; {_ADVICE}")
        if not found[own.rate].payload_bytes(slot):
            raise InputError(f"no frame at {found[own.rate].mbit_s:g} Mbit/s fits in a slot of {slot * 1e6:g} us")
    return found
