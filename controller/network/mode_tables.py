"""The tables of modes that a scenario may give by name."""

from typing import NamedTuple

from fadecast.controller.network.wifi_frames import STANDARDS, TONE_HZ


class ModeTable(NamedTuple):
    tone_hz: float
    """The bandwidth that the standard's bit rates are for."""
    snr_db: tuple[float, ...]
    rates: tuple[float, ...]
    """In bit/s/Hz."""
    thresholds: str
    """Where `snr_db` comes from."""
    any_bandwidth: bool = False


_NS3 = "measured: where the default error model of ns-3 3.37 loses a tenth of 1,000-byte packets"

# fmt: off
TABLES = {
    "802.11a": ModeTable(
        20e6,
        (0.9, 2.9, 3.9, 6.4, 9.5, 12.6, 16.8, 18.3),
        tuple(mode.mbit_s / 20 for mode in STANDARDS["802.11a"]),
        _NS3,
    ),
    "802.11n": ModeTable(  # MCS 0 to 7
        20e6,
        (0.9, 3.9, 6.4, 9.5, 12.8, 16.9, 18.3, 19.5),
        tuple(mode.mbit_s / 20 for mode in STANDARDS["802.11n"]),
        _NS3,
    ),
    "lte": ModeTable(  # CQI 1 to 15, in bits for each resource element
        168e3,  # The resource elements of one 180 kHz block in a second.
        (-6.7, -4.7, -2.3, 0.2, 2.4, 4.3, 5.9, 8.1, 10.3, 11.7, 14.1, 16.3, 18.7, 21.0, 22.7),
        (0.1523, 0.2344, 0.377, 0.6016, 0.877, 1.1758, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234, 5.1152,
         5.5547),
        "assumed: widely quoted for a loss of a tenth, with no primary source",
        any_bandwidth=True,
    ),
    "802.15.4": ModeTable(2e6, (3.0,), (0.125,), "assumed: 3 dB, where ns-3's error model needs 0.2 dB for 127 bytes"),
}
_PAYLOAD_SNR_DB = {
    "802.11a": (0.8, 3.0, 4.0, 6.5, 9.9, 13.1, 17.6, 18.9),
    "802.11n": (0.8, 4.0, 6.5, 9.9, 13.1, 17.7, 18.9, 20.2),
}
# fmt: on
_PAYLOAD = "-payload"
NAMES = (*TABLES, *(standard + _PAYLOAD for standard in STANDARDS))


def named_table(name: str, slot_seconds: float | None) -> ModeTable:
    """One of NAMES. The rates of a Wi-Fi payload table are what a slot holds besides its preambles and headers."""
    if name in TABLES:
        return TABLES[name]
    if not slot_seconds:
        raise ValueError(f"{name} needs slot_seconds in [radio]")
    standard = name.removesuffix(_PAYLOAD)
    if not all(rates := tuple(mode.payload_rate(slot_seconds) for mode in STANDARDS[standard])):
        raise ValueError(
            f"a slot of {slot_seconds * 1e6:g} us is too short for a frame in the slowest mode of {standard}"
        )
    thresholds = "measured: where the default error model of ns-3 3.37 loses a frame in a tenth of full 1 ms slots"
    return ModeTable(TONE_HZ, _PAYLOAD_SNR_DB[standard], rates, thresholds)
