"""Recognising a trace's format by its content."""

import re
from collections.abc import Callable
from pathlib import Path

from fadecast.channel_sources.traces.file import CONTROL, TraceFile
from fadecast.channel_sources.traces.formats import delimited, eel, matlab, npz, recorded, tossim
from fadecast.channel_sources.traces.formats.csi import atheros, esp32, feitcsi, intel, manifest, nexmon
from fadecast.channel_sources.traces.trace import Trace
from fadecast.controller.basics.errors import InputError

_OTHER_FILES = {
    (b"\x0a\x0d\x0d\x0a",): "pcapng is not read; convert it with `editcap -F pcap IN OUT`",
    (b"\x89HDF",): "HDF5 is not read; save the gains as .npz, or as a MATLAB -v7 file",
    (b"\xd0\xcf\x11\xe0",): "it is an Excel workbook; save the sheet as CSV",
    (b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"\x1f\x8b"): "unpack it first: only plain gzip is read",
}
_BINARY = {
    **{b"\x15\x03\x15\x20": "PicoScenes", b"PAR1": "Parquet", b"ARROW1": "Arrow", b"SQLite format 3": "SQLite"},
    **{b"#ROSBAG": "A ROS bag", b"%PDF": "PDF", b"\x89PNG": "PNG", b"\xff\xd8\xff": "JPEG"},
}
_READ = (
    "the binary traces are .npz, .npy, .mat, recordings, and CSI from the Intel 5300, Atheros, Nexmon and FeitCSI tools"
)


def read_trace(file: TraceFile) -> Trace:
    with file.reading():
        return _reader(file)(file)


def is_recording(path: Path) -> bool:
    """Whether the file begins like a trace."""
    file = TraceFile(path)
    try:
        return _reader(file) is not delimited.read or delimited.recognises(file)
    except InputError:
        return False


def _reader(file: TraceFile) -> Callable[[TraceFile], Trace]:
    head = file.head()
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return npz.read
    if head.startswith(b"\x93NUMPY"):
        return npz.read_lone
    if head.startswith(recorded.MAGIC):
        return recorded.read
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return matlab.read
    for capture in (nexmon, intel, atheros, feitcsi):
        if capture.recognises(head):
            return capture.read  # type: ignore[no-any-return]
    for marks, advice in _OTHER_FILES.items():
        if head.startswith(marks):
            raise InputError(advice)
    text = file.head_text()
    if not text.strip():
        raise InputError("the file is empty")
    if manifest.recognises(text):
        return lambda file: manifest.read(file, _read_capture)
    if re.search(r"^\[radio\]", text, re.MULTILINE):
        raise InputError("it is a scenario, where a trace or a source such as rayleigh belongs")
    if esp32.recognises(text):
        return esp32.read
    if eel.recognises(text):
        return eel.read
    if tossim.recognises(text) and not _is_table(file):
        return tossim.read
    if _is_binary(head, text) and not _is_table(file):
        name = next((f"{name} is" for mark, name in _BINARY.items() if mark in head[: len(mark) + 4]), "it is")
        raise InputError(f"{name} an unsupported binary format; {_READ}")
    return delimited.read


def _is_binary(head: bytes, text: str) -> bool:
    start = text[:4096].rstrip("\0")  # A logger may pad its file.
    return head.startswith(tuple(_BINARY)) or not start or len(CONTROL.findall(start)) > 1 + len(start) / 50


def _is_table(file: TraceFile) -> bool:
    """Whether plain text leads up to a whole header."""
    try:
        return delimited.recognises(file.again())
    except InputError:
        return False


def _read_capture(file: TraceFile) -> Trace:
    with file.reading():
        read = _reader(file)
        if read in (nexmon.read, intel.read, atheros.read, feitcsi.read, esp32.read, matlab.read):
            trace = read(file)
            if "CSI" in trace.kind:
                return trace
        raise InputError("not a CSI capture from the Intel 5300, Atheros, Nexmon, FeitCSI or ESP32 tools")
