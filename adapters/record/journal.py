"""Files that grow together, by whole slots only."""

import io
import logging
import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from fadecast.controller.basics.errors import InputError

log = logging.getLogger(__name__)


def check_vacant(paths: Sequence[Path], overwrite: bool) -> None:
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder")
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists; choose another name, or give --overwrite")


class Journal:
    """`add` gathers bytes, and `commit` writes them. However the process ends, the files stand as at a commit."""

    def __init__(self, paths: Sequence[Path], overwrite: bool) -> None:
        with ExitStack() as stack:
            self._files = {path: stack.enter_context(io.FileIO(path, "w" if overwrite else "x")) for path in paths}
            self._kept = [path for path in paths if path.is_file()]  # A pipe cannot be cut back.
            self._keeper = subprocess.Popen(
                [sys.executable, "-I", "-S", Path(__file__).with_name("keeper.py"), *map(Path.resolve, self._kept)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
                # A signal to the recorder's whole group must not reach it.
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            self._cleanup = stack.pop_all()
        self._cleanup.enter_context(self._keeper)
        assert self._keeper.stdout
        if not self._keeper.stdout.readline():
            log.warning("the helper that mends a torn write did not start, so a kill may leave half a line")
        self._waiting = {path: bytearray() for path in paths}
        self._sizes = dict.fromkeys(paths, 0)

    def add(self, path: Path, data: bytes) -> None:
        self._waiting[path] += data

    def commit(self) -> None:
        if not any(self._waiting.values()):
            return
        for path, data in self._waiting.items():
            self._sizes[path] += len(data)
            try:
                while data:
                    del data[: self._files[path].write(data)]
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(path)) from None
        assert self._keeper.stdin
        with suppress(OSError):  # A recording without its keeper is better than none.
            self._keeper.stdin.write(f"{' '.join(str(self._sizes[path]) for path in self._kept)}\n".encode())

    def close(self) -> None:
        """Returns once the files are on disk."""
        self._cleanup.close()
