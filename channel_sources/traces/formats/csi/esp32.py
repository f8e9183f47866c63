"""CSV from the ESP32 CSI Tool and from Espressif's esp-csi, with or without a header and other console output.

A row's list has two numbers for each subcarrier, imaginary then real. ESP-IDF's guide, "Wi-Fi Channel State
Information", tables their order for the older chips and for the C5. The C5's legacy field is by default 26 subcarriers
of two 12-bit words instead, in rising order, which Espressif describes in issue 18982 of ESP-IDF.
"""

import base64
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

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
_CONSOLE_COLUMNS = {name: index + 3 for name, index in _OLDER_COLUMNS.items()}
_CONSOLE_LENGTHS = (104, 216, 328, 552)
"""The console example leaves out the nulls, so that its rows begin with the legacy field's 52 subcarriers."""
_PACKED, _UNPACKED = 106, 52
"""The C5's legacy field as bytes, of which two are padding, and as the words that the router example makes of them."""
_NOISY = 0.3
"""A greater `_roughness` is no channel's. That of noise is 0.43."""
_LEGACY_FIELD = 64
_LEGACY_CARRYING = np.r_[6:32, 33:59]
_C5_FIELDS = {53: (1, 26), 57: (1, 28), 114: (1, 28), 117: (2, 58), 234: (2, 58), 245: (2, 122)}
"""By a row's subcarriers, the least and greatest distance from the centre that is no null. STBC gives two fields."""
_C6_WIDTHS = (64, 128, 192, 256)
_NULL = 0.01
"""A subcarrier with less than this share of the mean power carries no channel."""
_LIST = re.compile(r"\[([-\d\s,;]*)\]")
_BASE64 = re.compile(r"(?<=[,;\t])\"?([A-Za-z0-9+/]{64,4000}={0,2})\"?[,;\s]*$", re.MULTILINE)
_MAC = re.compile(r"(\w\w[:-]){5}\w\w")


def recognises(text: str) -> bool:
    return "csi_data" in text.lower() and bool(re.search(r"\[ ?-?\d+[ ,]+-?\d+[ ,]", text) or _BASE64.search(text))


def read(file: TraceFile) -> Trace:
    return capture_trace(file, "ESP32 CSI", unwrapped(_packets(file)), _occupied, editable=True)


def _packets(file: TraceFile) -> Iterator[Packet]:
    header: dict[str, int] = {}
    for line in file.lines():
        numbers = _LIST.search(line) or _BASE64.search(line)
        rest = line.replace(numbers[0], "") if numbers else line
        cells = [cell.strip().lower() for cell in split(rest, max(",;\t", key=rest.count))]
        if {"mac", "rssi", "local_timestamp"} <= set(cells):
            header = {name: cells.index(name) for name in _OLDER_COLUMNS | _NEWER_COLUMNS if name in cells}
        elif any(cells) and "csi_data" not in rest.lower() and not file.unended:
            file.warn("a line that is no CSI packet was skipped")
        elif any(cells):
            try:
                values = _values(numbers, cells)
                columns = header or _unheaded(cells, len(values))
                yield _packet(file, {name: cells[index] for name, index in columns.items()}, values)
            except (IndexError, ValueError, OverflowError):
                file.warn(CUT_OFF if file.unended else "a packet that is short or garbled was skipped")


def _values(numbers: re.Match[str] | None, cells: list[str]) -> NDArray[np.int16]:
    if numbers is None or numbers.re is _LIST:
        return np.array(re.findall(r"[^\s,;]+", numbers[1]) if numbers else [], dtype=object).astype(np.int16)
    values = np.frombuffer(base64.b64decode(numbers[1]), np.int8).astype(np.int16)
    if str(len(values)) not in cells[-3:]:  # With no closing bracket, only the stated length shows a cut.
        raise InputError("not a whole packet")
    return values


def _unheaded(cells: list[str], values: int) -> dict[str, int]:
    start = next((index for index, cell in enumerate(cells) if "csi_data" in cell), 0)
    newer = cells[start + _NEWER_COLUMNS["len"]] == str(values)
    console = _MAC.fullmatch(cells[start + _CONSOLE_COLUMNS["mac"]])
    columns = _CONSOLE_COLUMNS if console else _NEWER_COLUMNS if newer else _OLDER_COLUMNS
    return {name: start + index for name, index in columns.items()}


def _packet(file: TraceFile, cells: dict[str, str], values: NDArray[np.int16]) -> Packet:
    if not _MAC.fullmatch(cells["mac"]):
        raise InputError("not a whole packet")
    time, rssi = whole(cells["local_timestamp"], "time stamp", -(2**31), 2**63), whole(cells["rssi"], "RSSI", -128, 255)
    power, spoilt, older = _power(values), cells.get("first_word") == "1", "secondary_channel" in cells
    centred = bool(whole(cells.get("secondary_channel", "0"), "secondary channel", 0, 2))
    if len(values) == _UNPACKED or (len(values) == _PACKED and _is_packed(values, spoilt)):
        power = power if len(values) == _UNPACKED else _power(_words(values))
        power[0] = power[int(spoilt)]
        file.assume("its rows are the C5's legacy field in 12-bit words, which has every second subcarrier")
    elif older and len(values) in _CONSOLE_LENGTHS:
        power = _console_field(power, centred)
        file.assume("its rows have no nulls, as esp-csi's console prints them; only the legacy training field is used")
    elif len(values) == _PACKED or (not older and len(power) in _C5_FIELDS):
        power = _c5_field(power, spoilt)
        if len(values) == _PACKED and _roughness(power) > _NOISY:
            file.warn("a row of 106 numbers looks like noise; if 12-bit words were scaled byte by byte, they are lost")
        file.assume("its subcarriers are those that ESP-IDF lists for the C5; of an STBC packet, the first stream's")
    elif not older and "fft_gain" in cells and len(power) in _C6_WIDTHS:
        power = _c6_field(power)
        file.warn(f"ESP-IDF has no table for the C6's rows of {len(values)} numbers, so the nulls were found by power")
    elif (older or "fft_gain" not in cells) and len(power) >= _LEGACY_FIELD:
        power = _legacy_field(power, centred)
        file.assume("only the legacy training field is used, since every packet has one")
    else:
        raise InputError("no chip gives a list of this length")
    return Packet(time, rssi, power, int(re.sub("[:-]", "", cells["mac"]), 16))


def _power(values: NDArray[np.int16]) -> Floats:
    power: Floats = (values.reshape(-1, 2) ** 2.0).sum(axis=1)
    return power


def _words(values: NDArray[np.int16]) -> NDArray[np.int16]:
    """Signed 12-bit words, each from its low byte and its high byte."""
    words: NDArray[np.int16] = values[:-2].astype(np.uint8).view("<i2") << 4 >> 4
    return words


def _is_packed(values: NDArray[np.int16], spoilt: bool) -> bool:
    """Whether 106 numbers are 12-bit words, and not 53 pairs of bytes. The row does not say."""
    high = values[5 if spoilt else 1 : -2 : 2]
    fits = 0 <= high.min() <= high.max() < 16 or -8 <= high.min() <= high.max() < 8  # The sign may be extended.
    if not fits or values.min() < -128 or values.max() > 255:
        return False
    # The pairs of a weak signal can be as small, but they have a null, and only the right reading is smooth.
    pairs = _power(values)
    has_null = min(pairs[0], pairs[26]) < _NULL * pairs.mean()
    if not has_null and not spoilt and high.min() >= 0:
        return True
    return _roughness(_power(_words(values))[1:]) < _roughness(_c5_field(pairs, spoilt))


def _roughness(power: Floats) -> float:
    """How much the amplitude changes from one subcarrier to the next."""
    return float((np.diff(np.sqrt(power)) ** 2).sum() / max(power.sum(), 1))


def _console_field(power: Floats, centred: bool) -> Floats:
    power = power[: len(_LEGACY_CARRYING)]
    if centred:
        return power
    power[0] = power[1]  # As in `_legacy_field`.
    return np.fft.fftshift(power)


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
