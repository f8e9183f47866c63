"""The [radio] table of a first scenario: plain numbers fitted to the trace, or a real radio in its own units."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

import numpy as np

from fadecast.channel_sources.source import Recorded
from fadecast.controller.basics import limits
from fadecast.controller.network.mode_tables import TABLES

THERMAL_NOISE_WATTS = 1e-13
PLAUSIBLE_SNR = 3.0, 1e7
FALLBACK_SNR, FAINT_SNR = 100.0, 0.1
Setting = tuple[str, str]
"""A line of TOML, and its comment."""
_INTERFERENCE = 'interference = "secondary"', 'or "primary" or "sinr"'


class _Preset(NamedTuple):
    hz: float
    noise_dbm: float
    tx_dbm: float
    slot_ms: float
    levels_dbm: tuple[float, ...] = ()
    hops: bool = False
    """Whether each tone is always a whole channel."""
    hz_is: str = "assumed"


_AT86RF231_DBM = (-17, -12, -9, -7, -5, -4, -3, -2, -1, 0, 0.7, 1.3, 1.8, 2.3, 2.8, 3)
_WIFI = _Preset(20e6, noise_dbm=-94, tx_dbm=20, slot_ms=1)
_PRESETS = {
    "802.11a": _WIFI,
    "802.11n": _WIFI,
    # 100 resource blocks of 12 subcarriers and 14 symbols a millisecond, and a handset's power.
    "lte": _Preset(16.8e6, -94, 23, 1, hz_is="assumed: resource elements a second, of which 18 MHz has 16.8 million"),
    "802.15.4": _Preset(2e6, -100, 0, 10, levels_dbm=_AT86RF231_DBM, hops=True),
}


@dataclass(frozen=True)
class RadioTable:
    heading: str
    settings: list[Setting]
    node_noise: Mapping[str, str]
    faint: float
    """The gain up to which a link carries no data."""
    rates: tuple[str, str]
    """A session's rate_min and rate_max."""
    rate_max_is: str
    in_units: bool = False

    def gain(self, ratio: float) -> str:
        return f'"{10 * math.log10(ratio):.1f} dB"' if self.in_units else f"{ratio:.3g}"


def implied_by(kind: str) -> str | None:
    """The radio that a format is recorded with."""
    return "802.11n" if "CSI" in kind else "802.15.4" if kind.startswith(("K7", "TOSSIM")) else None


def fitted(tones: int, typical: float, tx_dbm: float | None, recorded: Recorded) -> RadioTable:
    """Shannon rates and watts, for a trace whose typical link has this gain."""
    power = _watts(tx_dbm or 0.0)
    received = typical * power / tones
    if known := _known_noise(recorded):
        noise, reason = _watts(known[0]), known[1]
    elif PLAUSIBLE_SNR[0] <= received / THERMAL_NOISE_WATTS <= PLAUSIBLE_SNR[1]:
        noise, reason = THERMAL_NOISE_WATTS, "per tone: -100 dBm is assumed, since a trace does not record it"
    else:
        noise = float(np.clip(received / FALLBACK_SNR, limits.SMALLEST, limits.LARGEST))
        reason = "per tone: chosen to give a typical link an SNR of 20 dB"
    capacity = tones * math.log1p(received / noise) / math.log(2)
    return RadioTable(
        "Powers are in watts. Put in your own radio's figures.",
        [
            (f"tones = {tones}", "as in the trace"),
            (f"noise = {noise:.3g}", reason),
            _INTERFERENCE,
            (f"tone_power_max = {power:.3g}", "on one tone in one slot"),
            (f"node_power_max = {power:.3g}", "a node's long-run average"),
            _cost(power),
        ],
        {node: f"{_watts(dbm):.3g}" for node, dbm in recorded.noise_dbm.items()},
        min(FAINT_SNR * noise / power, typical / 2),
        (f"{capacity / 1e6:.1g}", str(float(f"{capacity:.2g}"))),
        "a typical link's capacity, in bit/s/Hz",
    )


def real(name: str, tones: int, tx_dbm: float | None, recorded: Recorded) -> RadioTable:
    preset, table = _PRESETS[name], TABLES[name]
    hops = preset.hops or (recorded.channels and tones > 1)
    parts = 1 if hops else tones
    share_db = 10 * math.log10(parts)
    noise_dbm, noise_is = _known_noise(recorded) or (preset.noise_dbm, "per tone: assumed")
    noise_dbm -= share_db
    if tx_dbm is not None:
        whence = "from --tx-dbm"
    elif recorded.tx_dbm is not None:  # Any other power would be received at a level that was not measured.
        tx_dbm, whence = recorded.tx_dbm, "assumed, as in reading the RSSI; run init with --tx-dbm to change both"
    else:
        tx_dbm, whence = preset.tx_dbm, "assumed"
    fastest = max(table.rates) * preset.hz
    payload = f'. "{name}-payload" also takes off preambles and headers' if preset is _WIFI else ""
    settings = [
        (f"tones = {tones}", "channels" if hops else "the whole band" if tones == 1 else "equal parts of the band"),
        *([("tones_at_once = 1", "a radio is on one channel at a time")] if hops else []),
        (f'tone_hz = "{preset.hz / parts / 1e6:.6g} MHz"', preset.hz_is),
        (f'slot_seconds = "{preset.slot_ms} ms"', "assumed; it does not resample the trace"),
        (f'modes = "{name}"', f"SNR thresholds {table.thresholds}{payload}"),
        (f"noise = {_dbm(noise_dbm)}", noise_is),
        _INTERFERENCE,
        (f"tone_power_max = {_dbm(tx_dbm - share_db)}", whence),
        (f"node_power_max = {_dbm(tx_dbm)}", "a node's long-run average: assumed"),
        _cost(_watts(tx_dbm)),
    ]
    if preset.levels_dbm:
        settings.append(_power_levels(preset.levels_dbm, round(tx_dbm, 2)))
    return RadioTable(
        f"{name} radios. The trace gives the gains; check each figure that is assumed.",
        settings,
        {node: _dbm(dbm - share_db) for node, dbm in recorded.noise_dbm.items()},
        10 ** ((min(table.snr_db) + noise_dbm - tx_dbm + share_db) / 10),
        (_bit_rate(fastest / 1e4), _bit_rate(fastest)),
        "the fastest mode's",
        in_units=True,
    )


def _known_noise(recorded: Recorded) -> tuple[float, str] | None:
    """In dBm, with its comment."""
    if recorded.noise_dbm:
        return median(recorded.noise_dbm.values()), "per tone: the median of the nodes' floors, as the trace gives them"
    if recorded.noise_floor_dbm is not None:
        return recorded.noise_floor_dbm, "per tone: as in reading the trace, so that its SNRs hold at full power"
    return None


def _power_levels(chip_dbm: tuple[float, ...], tx_dbm: float) -> Setting:
    """The transmit power is always the top level, since the trace was measured at it."""
    levels = ", ".join(map(_dbm, [*(level for level in chip_dbm if level < tx_dbm), tx_dbm]))
    lacking = "" if tx_dbm in chip_dbm else f", and {tx_dbm:g} dBm, which that chip lacks; put in your own radio's"
    return f"power_levels = [{levels}]", f"assumed: the levels of an AT86RF231{lacking}"


def _cost(power: float) -> Setting:
    return f"power_cost = {min(power**-2, limits.LARGEST):.3g}", "times watts squared: a whole budget costs 1"


def _watts(dbm: float) -> float:
    return 10 ** (dbm / 10) / 1000


def _dbm(level: float) -> str:
    return f'"{round(level, 2):g} dBm"'


def _bit_rate(rate: float) -> str:
    prefix, size = ("M", 1e6) if rate >= 1e6 else ("k", 1e3) if rate >= 1e3 else ("", 1)
    return f'"{rate / size:.4g} {prefix}bit/s"'
