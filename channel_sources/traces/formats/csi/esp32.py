"""CSV from the ESP32 CSI Tool and from Espressif's esp-csi, with or without a header and other console output.

A row's list has two numbers for each subcarrier, imaginary then real. ESP-IDF's guide, "Wi-Fi Channel State
Information", tables their order for the older chips and for the C5.
"""

import re
from collections.abc import Iterator

import numpy as np

from fadecast.channel_sources.traces.file import CUT_OFF, TraceFile
from fadecast.channel_sources.traces.formats.csi.capture import Packet, capture_trace, unwrapped
from fadecast.channel_sources.traces.table import split
from fadecast.channel_sources.traces.trace import Trace
from fadecast.channel_sources.traces.values import whole
from fadecast.controller.basics.arrays import Flags, Floats
from fadecast.controller.basics.errors import InputError

_OLDER_COLUMNS = {"mac": 2, "rssi": 3, "secondary_channel": 17, "local_timestamp": 18}
_NEWER_COLUMNS = {"mac": 2, "rssi": 3, "fft_gain": 6, "local_timestamp": 9, "len": 12, "first_word": 13}
"""Those of the C5 and the C6."""
_LEGACY_FIELD = 64
_LEGACY_CARRYING = np.r_[6:32, 33:59]
_C5_FIELDS = {53: (1, 26), 57: (1, 28), 114: (1, 28), 117: (2, 58), 234: (2, 58), 245: (2, 122)}
"""By a row's subcarriers, the least and greatest distance from the centre that is no null. STBC gives two fields."""
_C6_WIDTHS = (64, 128, 192, 256)
_NULL = 0.01
"""A subcarrier with less than this share of the mean power carries no channel."""
_LIST = re.compile(r"\[([-\d\s,;]*)\]")


def recognises(text: str) -> bool:
    return bool(re.search(r"CSI_DATA", text, re.IGNORECASE) and re.search(r"\[ ?-?\d+[ ,]+-?\d+[ ,]", text))


def read(file: TraceFile) -> Trace:
    return capture_trace(file, "ESP32 CSI", unwrapped(_packets(file)), _occupied, editable=True)


def _packets(file: TraceFile) -> Iterator[Packet]:
    header: dict[str, int] = {}
    for line in file.lines():
        numbers = _LIST.search(line)
        rest = line.replace(numbers[0], "") if numbers else line
        cells = [cell.strip().lower() for cell in split(rest, max(",;\t", key=rest.count))]
        if {"mac", "rssi", "local_timestamp"} <= set(cells):
            header = {name: cells.index(name) for name in _OLDER_COLUMNS | _NEWER_COLUMNS if name in cells}
        elif any(cells) and "csi_data" not in rest.lower() and not file.unended:
            file.warn("a line that is no CSI packet was skipped")
        elif any(cells):
            values = re.findall(r"[^\s,;]+", numbers[1]) if numbers else []
            try:
                columns = header or _unheaded(cells, len(values))
                yield _packet(file, {name: cells[index] for name, index in columns.items()}, values)
            except (IndexError, ValueError, OverflowError):
                file.warn(CUT_OFF if file.unended else "a packet that is short or garbled was skipped")


def _unheaded(cells: list[str], values: int) -> dict[str, int]:
    start = next((index for index, cell in enumerate(cells) if "csi_data" in cell), 0)
    newer = cells[start + _NEWER_COLUMNS["len"]] == str(values)
    return {name: start + index for name, index in (_NEWER_COLUMNS if newer else _OLDER_COLUMNS).items()}


def _packet(file: TraceFile, cells: dict[str, str], values: list[str]) -> Packet:
    if not re.fullmatch(r"(\w\w[:-]){5}\w\w", cells["mac"]):
        raise InputError("not a whole packet")
    time, rssi = whole(cells["local_timestamp"], "time stamp", -(2**31), 2**63), whole(cells["rssi"], "RSSI", -128, 255)
    power = (np.array(values, dtype=object).astype(np.int16).reshape(-1, 2) ** 2.0).sum(axis=1)
    if "secondary_channel" not in cells and len(power) in _C5_FIELDS:
        power = _c5_field(power, spoilt=cells.get("first_word") == "1")
        file.assume("its subcarriers are those that ESP-IDF lists for the C5; of an STBC packet, the first stream's")
    elif "fft_gain" in cells and len(power) in _C6_WIDTHS:
        power = _c6_field(power)
        file.warn(f"ESP-IDF has no table for the C6's rows of {len(values)} numbers, so the nulls were found by power")
    elif "fft_gain" not in cells and len(power) >= _LEGACY_FIELD:
        power = _legacy_field(power, bool(whole(cells.get("secondary_channel", "0"), "secondary channel", 0, 2)))
        file.assume("only the legacy training field is used, since every packet has one")
    else:
        raise InputError("no chip gives a list of this length")
    return Packet(time, rssi, power, int(re.sub("[:-]", "", cells["mac"]), 16))


def _legacy_field(power: Floats, centred: bool) -> Floats:
    power = power[:_LEGACY_FIELD]
    if not centred:
        # With no secondary channel the order is 0..31, -32..-1, and the hardware spoils the first two entries.
        power[1] = power[2]
        power = np.fft.fftshift(power)
    return power[_LEGACY_CARRYING]


def _c5_field(power: Floats, spoilt: bool) -> Floats:
    """The order is 0..n, -n..-1, or -n..n beside a secondary channel. The row does not say which, but the null does."""
    least, most = _C5_FIELDS[len(power)]
    power = power[: 2 * most + 1]
    if spoilt:
        power[:2] = power[2]
    rising = power[most] < _NULL * min(power[0], power.mean())
    return (power if rising else np.fft.fftshift(power))[np.abs(np.arange(-most, most + 1)) >= least]


def _c6_field(power: Floats) -> Floats:
    """A whole FFT. In rising order it ends with guard subcarriers."""
    return power if power[-2:].mean() < _NULL * power.mean() else np.fft.fftshift(power)


def _occupied(power: Floats) -> Flags:
    return power >= (_NULL * power.mean() if len(power) in _C6_WIDTHS else 0)
