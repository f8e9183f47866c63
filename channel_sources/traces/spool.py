"""Records kept in a temporary file, so that a trace is parsed once and replayed in little memory."""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

IN_MEMORY_BYTES = 1 << 20


class Spool:
    """Records with a field `time`."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype, self.count, self.in_order = np.dtype(dtype), 0, True
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock, self._latest = threading.Lock(), np.iinfo(np.int64).min

    def extend(self, rows: list[Any]) -> None:
        """Move the rows, which are tuples, out of the list."""
        if rows:
            records = np.array(rows, self.dtype)
            times = records["time"]
            self.in_order &= bool(times[0] >= self._latest and (times[1:] >= times[:-1]).all())
            self._latest, self.count = times[-1], self.count + len(rows)
            self._file.write(records.tobytes())
            rows.clear()

    def sort(self) -> None:
        """Put the records in time order, keeping the order of equal times. Only this needs them all in memory."""
        if not self.in_order:
            records = next(self.chunks(self.count))
            order = np.argsort(records["time"], kind="stable")
            self._file.seek(0)
            for part in np.array_split(order, 1 + records.nbytes // IN_MEMORY_BYTES):
                self._file.write(records[part].tobytes())

    def chunks(self, size: int) -> Iterator[NDArray[Any]]:
        for start in range(0, self.count, size):
            with self._lock:
                self._file.seek(start * self.dtype.itemsize)
                data = self._file.read(size * self.dtype.itemsize)
            yield np.frombuffer(data, self.dtype)
