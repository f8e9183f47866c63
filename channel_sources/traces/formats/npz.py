"""The native trace: `gains` (slots, links, tones) and `links` (links, 2) in a NumPy archive, read as a stream."""

import math
import os
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from lzma import LZMAError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from fadecast.channel_sources import limits
from fadecast.channel_sources.names import checked_links, some
from fadecast.channel_sources.traces.arrays import (
    BLOCK_BYTES,
    GAIN_NAMES,
    array_trace,
    gain_variable,
    whole_array_trace,
)
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.trace import Trace
from fadecast.channel_sources.traces.values import check_version
from fadecast.controller.basics.errors import InputError

KIND = "NumPy .npz"
_LONE = "the array"
_SMALL_ARRAY_BYTES = 1 << 28
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, LZMAError, EOFError, OSError, RuntimeError),
    *(ValueError, TypeError, OverflowError, SyntaxError, tokenize.TokenError),
)


def read(file: TraceFile) -> Trace:
    archive = Archive(file.seekable)
    if "xl/workbook.xml" in archive.members:
        raise InputError("it is an Excel workbook; save the sheet as CSV")
    if not archive.names:
        raise InputError(f"it is a zip archive of {some(archive.members) or 'nothing'}; unpack the trace first")
    if "version" in archive.names:
        check_version(" ".join(map(str, archive.whole("version").ravel()[:2])))
        if {"gains", "links"} <= archive.names.keys():  # `convert` has already applied the scenario's choices.
            file.forget("axes", "ends", "noise_dbm", "unit", "variable")
    names = [member[:-4] for member in archive.members if member[:-4] in archive.names]
    native = any(name.lower() in GAIN_NAMES for name in names) or file.option("variable")
    name = gain_variable(file, names, [] if native else [name for name in names if archive.is_numeric(name)])
    shape, dtype = archive.header(name)
    if dtype.kind == "c" and name.lower() in GAIN_NAMES:
        raise InputError(f"{name} is complex; save power gains, abs(h) ** 2")
    if dtype.kind == "c":
        file.assume(f"{name} is complex, so a gain is its squared magnitude")
    ends, times = (archive.whole(key) if key in archive.names else None for key in ("links", "times"))
    if ends is None or file.option("axes") or len(shape) > 3 or (ends.size == 2 and (len(shape), ends.ndim) != (3, 2)):
        return whole_array_trace(file, KIND, name, archive.whole(name, limits.WHOLE_ARRAY_BYTES), ends, times)
    if ends.ndim != 2 or ends.shape[1] != 2 or len(ends) > limits.LINKS:
        raise InputError(f"links has shape {ends.shape}, not (links, 2) with up to {limits.LINKS:,} rows of from, to")
    return array_trace(file, KIND, name, shape, checked_links(ends.tolist()), lambda: archive.blocks(name), times)


def read_lone(file: TraceFile) -> Trace:
    """An .npy file: one array, with no names for its links."""
    array = _LoneArray(file.seekable).whole(_LONE, limits.WHOLE_ARRAY_BYTES)
    if array.dtype.kind == "c":
        file.assume(f"{_LONE} is complex, so a gain is its squared magnitude")
    return whole_array_trace(file, "NumPy .npy", _LONE, array, None, None)


class Archive:
    """Arrays in a zip file. Unlike numpy.load, it streams, and allocates only for bytes that are really there."""

    def __init__(self, open_file: Callable[[], IO[bytes]]) -> None:
        self._open_file = open_file
        with self._opened() as archive:
            self.members = archive.namelist()
        self.names = {member[:-4].lower(): member for member in self.members if member.endswith(".npy")}
        self.names |= {member[:-4]: member for member in self.names.values()}

    def header(self, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
        with self._array(name) as (_, shape, _, dtype):
            return shape, dtype

    def is_numeric(self, name: str) -> bool:
        """Whether it holds several numbers."""
        shape, dtype = self.header(name)
        return dtype.kind in "iufc" and math.prod(shape) > 1

    def whole(self, name: str, most: int = _SMALL_ARRAY_BYTES) -> NDArray[Any]:
        with self._array(name) as (stream, shape, fortran, dtype):
            if (size := math.prod(shape) * dtype.itemsize) > most:
                raise InputError(f"{name} takes {size:,} bytes, past the limit of {most:,} for an array read whole")
            data = b"".join(iter(lambda: stream.read(BLOCK_BYTES), b""))
            array: NDArray[Any] = np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")
            if dtype.kind == "U" and np.frombuffer(data, dtype.byteorder + "u4").max(initial=0) > 0x10FFFF:
                raise InputError(f"{name} holds text that is not Unicode")
            return array

    def blocks(self, name: str) -> Iterator[NDArray[Any]]:
        """The array, some rows at a time."""
        with self._array(name) as (stream, shape, fortran, dtype):
            row_bytes = math.prod(shape[1:]) * dtype.itemsize
            rows = 1 + BLOCK_BYTES // row_bytes
            if fortran:
                array = self.whole(name, limits.WHOLE_ARRAY_BYTES)
                yield from (array[start : start + rows] for start in range(0, len(array), rows))
                return
            for start in range(0, shape[0], rows):
                count = min(rows, shape[0] - start)
                yield np.frombuffer(stream.read(count * row_bytes), dtype).reshape(count, *shape[1:])

    @contextmanager
    def _opened(self) -> Iterator[zipfile.ZipFile]:
        with self._open_file() as stream, _naming_damage("the archive"), zipfile.ZipFile(stream) as archive:
            yield archive

    @contextmanager
    def _member(self, name: str) -> Iterator[tuple[IO[bytes], int]]:
        """An array's .npy bytes, and how many they are."""
        with self._opened() as archive, archive.open(self.names[name]) as stream:
            yield stream, archive.getinfo(self.names[name]).file_size

    @contextmanager
    def _array(self, name: str) -> Iterator[tuple[IO[bytes], tuple[int, ...], bool, np.dtype[Any]]]:
        with self._member(name) as (stream, size):
            read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
            with warnings.catch_warnings(action="ignore"):
                shape, fortran, dtype = read_header(stream)
            if dtype.kind not in "biufcSU" or not dtype.itemsize:
                raise InputError(f"{name} holds objects, and pickles are never loaded; save plain numbers or strings")
            stored = size - stream.tell()
            if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != stored:
                raise InputError(f"{name} claims the shape {shape}, which its {stored:,} bytes do not fill")
            yield stream, shape, fortran, dtype


class _LoneArray(Archive):
    def __init__(self, open_file: Callable[[], IO[bytes]]) -> None:
        self._open_file = open_file

    @contextmanager
    def _member(self, name: str) -> Iterator[tuple[IO[bytes], int]]:
        with self._open_file() as stream, _naming_damage(name):
            size = stream.seek(0, os.SEEK_END)
            stream.seek(0)
            yield stream, size


@contextmanager
def _naming_damage(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{what} is damaged or cut off ({error!r:.200}); write it again") from None
