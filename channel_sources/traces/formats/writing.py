"""Writing the native .npz trace as a stream."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import IO

import numpy as np
from numpy.lib import format as npy

from fadecast.channel_sources.source import SECOND, Sample
from fadecast.channel_sources.traces.values import VERSION
from fadecast.controller.basics.arrays import Pair


def write_npz(
    file: IO[bytes], links: Sequence[Pair], tones: int, samples: Iterable[Sample], slots: int | None, timed: bool
) -> int:
    """Returns the number of slots. It heads the array, so with `slots` unknown the gains wait in a temporary file."""
    with ExitStack() as stack:
        archive = stack.enter_context(zipfile.ZipFile(file, "w"))
        times = stack.enter_context(tempfile.TemporaryFile())

        def write_gains(out: IO[bytes]) -> int:
            for time, gains in samples:
                out.write(gains.astype("<f8", copy=False).tobytes())
                times.write(np.array(time / SECOND, "<f8").tobytes())
            return times.tell() // 8

        waiting = None
        if slots is None:
            waiting = stack.enter_context(tempfile.TemporaryFile())
            slots = write_gains(waiting)
        with _array(archive, "gains", (slots, len(links), tones)) as out:
            if waiting:
                _copy(waiting, out)
            else:
                write_gains(out)
        if timed:
            with _array(archive, "times", (slots,)) as out:
                _copy(times, out)
        for name, value in (("links", links), ("version", VERSION)):
            with _member(archive, name) as out:
                npy.write_array(out, np.array(value), allow_pickle=False)
    return slots


def _member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    # A bare ZipInfo has a fixed date, so the same gains make the same file.
    return archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True)


def _array(archive: zipfile.ZipFile, name: str, shape: tuple[int, ...]) -> IO[bytes]:
    out = _member(archive, name)
    npy.write_array_header_1_0(out, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return out


def _copy(source: IO[bytes], out: IO[bytes]) -> None:
    source.seek(0)
    shutil.copyfileobj(source, out)
