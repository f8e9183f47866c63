"""Where each sink's copy goes. It has its name only once it is whole, and never lies outside the folder."""

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.files import replacing
from fadecast.controller.network.schema import Session

_UNSAFE = re.compile(r"[/\\\x00-\x1f\x7f]|^\.\.?\Z" + (r"|[:*?\"<>|]" if os.name == "nt" else ""))
_NAME_BYTES = 255


def copy_paths(into: Path, sessions: Iterable[Session]) -> dict[tuple[str, str], Path]:
    """`into`/SESSION/SINK, by session and sink."""
    paths = {(s.id, sink): into / _file_name(s.id) / _file_name(sink) for s in sessions for sink in s.sinks}
    root, taken = Path(os.path.realpath(into)), set()
    for (session, sink), path in paths.items():
        real = Path(os.path.realpath(path))
        if not real.is_relative_to(root):
            raise InputError(f"{path} leads out of {into} through a symbolic link; remove the link")
        if real in taken:
            raise InputError(f"sink {sink!r} of session {session!r} would share {path} with another; rename one")
        taken.add(real)
    return paths


def _file_name(name: str) -> str:
    """An id as it stands, unless a path would take it for something else: then those characters become %XX."""
    safe = _UNSAFE.sub(lambda found: "".join(f"%{ord(char):02X}" for char in found[0]), name)
    if len(safe.encode()) > _NAME_BYTES:
        raise InputError(f"the id {name!r} is too long for a file's name; shorten it to {_NAME_BYTES} bytes")
    return safe


class _UnfinishedError(Exception):
    """Tells `replacing` to throw its draft away."""


class Copy:
    """A hidden draft that `keep` puts in its place. `close` removes it unless it was kept."""

    def __init__(self, path: Path, inputs: Sequence[Path | str]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self.path = path
        self._draft = ExitStack()
        self.file = self._draft.enter_context(replacing(path, inputs))

    def keep(self) -> None:
        self._draft.close()

    def close(self) -> None:
        with suppress(_UnfinishedError), self._draft:
            raise _UnfinishedError
