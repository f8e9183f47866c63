"""The tables of modes that a scenario may give by name."""

from typing import NamedTuple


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
        tuple(mbit / 20 for mbit in (6, 9, 12, 18, 24, 36, 48, 54)),
        _NS3,
    ),
    "802.11n": ModeTable(  # MCS 0 to 7
        20e6,
        (0.9, 3.9, 6.4, 9.5, 12.8, 16.9, 18.3, 19.5),
        tuple(mbit / 20 for mbit in (6.5, 13, 19.5, 26, 39, 52, 58.5, 65)),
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
# fmt: on
