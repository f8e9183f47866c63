"""Replacing a file so that a reader, or a crash, sees the old one or the new one and nothing between."""

import errno
import os
import secrets
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from fadecast.controller.basics.errors import InputError

_CANNOT_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EBADF)
"""How file systems say that they have no fsync, as some shared folders do. The data is written all the same."""


@contextmanager
def replacing(path: Path, inputs: Iterable[Path | str] = ()) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path`, durably, if the block ends well.

    It has the permissions of the file that it replaces. No input is ever replaced.
    """
    if path.exists():
        if any(Path(source).exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input of this command; choose another output")
        if not path.is_file():  # A pipe or a device is written to, never replaced.
            with path.open("wb") as file:
                yield file
            return
    target = path.resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    old = target.stat() if target.exists() else None
    try:
        file = open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if old else 0o666))  # noqa: SIM115
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        with file:
            if old:
                _inherit(draft, old)
            yield file
            file.flush()
            sync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(target.parent)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep `path` to this block, or raise BlockingIOError. The system lets go however the process ends.

    The lock is on a hidden file beside it, which stays: `path` itself is another file after each `replacing`.
    """
    target = path.resolve()
    with target.with_name(f".{target.name[:200]}.lock").open("ab") as lock:
        if sys.platform == "win32":
            import msvcrt

            try:
                msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
            except PermissionError as error:
                raise BlockingIOError(*error.args) from None
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


def _inherit(draft: Path, old: os.stat_result) -> None:
    """As far as this user may, and the file system can."""
    if sys.platform != "win32":
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, *owner)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))


def sync(descriptor: int) -> None:
    """`os.fsync`, where the file system has it."""
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def _sync_folder(folder: Path) -> None:
    if os.name == "posix":
        with suppress(PermissionError):  # A folder may let its user write, but not read.
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                sync(descriptor)
            finally:
                os.close(descriptor)
