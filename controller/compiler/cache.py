"""Machine code on disk, one file for each entry and signature.

numba's own cache notices an edit only to the entry's file, and trusts what it reads. Here a file is named after the
source of every module that the entry's module imports, directly or not, and carries a checksum.
"""

import functools
import hashlib
import logging
import os
import pickle
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, config, serialize

from fadecast.controller.basics.files import replacing

log = logging.getLogger(__name__)
_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^\s*(?:from|import) fadecast\.([\w.]+)(?: import (\([^)]*|.*))?", re.MULTILINE)
_DIGEST_BYTES = hashlib.sha256().digest_size


class Cache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name, self._source = function.__name__, Path(function.__code__.co_filename)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """None has the entry compiled, so a file that is missing or damaged is made again."""
        context.refresh()
        try:
            stored = self._path(signature, context).read_bytes()
        except (OSError, RuntimeError):
            stored = b""
        checksum, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
        if hashlib.sha256(code).digest() == checksum:
            return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        _say_once(logging.INFO, "compiling, which can take half a minute; later runs start at once")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        code = serialize.dumps(compiled._reduce())
        try:
            path = self._path(signature, compiled.target_context)
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(hashlib.sha256(code).digest() + code)
        except (OSError, RuntimeError, ValueError):
            _say_once(
                logging.WARNING,
                "the compiled code cannot be kept, so every run will compile; set NUMBA_CACHE_DIR to a writable folder",
            )

    def _path(self, signature: Any, context: Any) -> Path:
        base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        build = signature, context.codegen().magic_tuple(), numba.__version__, sys.version, config.BOUNDSCHECK
        key = hashlib.sha256(source_digest(self._source) + repr(build).encode()).hexdigest()
        return Path(base) / "fadecast" / f"{self._source.stem}.{self._name}.{key[:24]}"


@functools.cache
def source_digest(path: Path) -> bytes:
    return hashlib.sha256(b"".join(sorted(_read(file)[0] for file in imported_by(path)))).digest()


def imported_by(path: Path) -> set[Path]:
    """The file itself, and all of the package's files that it leads to."""
    found, waiting = set(), [path]
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            waiting += _read(file)[1]
    return found


@functools.cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files that it imports. An imported name may itself be a module."""
    source, modules = path.read_bytes(), []
    for module, names in _IMPORT.findall(source):
        stem = _PACKAGE.joinpath(*module.decode().split("."))
        modules += [stem, *(stem / name.decode() for name in re.findall(rb"\w+", names) if stem.is_dir())]
    files = [file for stem in modules for file in (stem.with_suffix(".py"), stem / "__init__.py") if file.is_file()]
    return hashlib.sha256(source).digest(), files


@functools.cache
def _say_once(level: int, message: str) -> None:
    log.log(level, message)
