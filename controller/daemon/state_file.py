"""The state file: a snapshot of the engine, laid out as

    the line "fadecast state", the format's version (4 bytes), the header's length (8 bytes), the header,
    each array's bytes in the header's order, and the SHA-256 of all that

Numbers are little-endian. The header is a msgpack map of `facts`, and `arrays` as [name, type, shape].
"""

import glob
import hashlib
import math
import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import msgpack
import numpy as np

from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.files import locked, replacing
from fadecast.controller.runtime.engine import Snapshot

VERSION = 3
"""Older versions have the same parts, with arrays that `migration` brings up to date."""
_MAGIC = b"fadecast state\n"
_START = struct.Struct(f"<{len(_MAGIC)}sIQ")
_DIGEST_BYTES = hashlib.sha256().digest_size


def write(path: Path, snapshot: Snapshot) -> None:
    """Hashing and writing release the interpreter's lock, so this can run in a thread beside the slots."""
    arrays = {name: np.asarray(a, a.dtype.newbyteorder("<"), order="C") for name, a in snapshot.arrays.items()}
    listing = [[name, array.dtype.str, array.shape] for name, array in arrays.items()]
    header = msgpack.packb({"facts": snapshot.facts, "arrays": listing})
    digest = hashlib.sha256()
    with replacing(path) as file:
        for part in (_START.pack(_MAGIC, VERSION, len(header)), header, *(a.ravel().data for a in arrays.values())):
            digest.update(part)
            file.write(part)
        file.write(digest.digest())


def read(path: Path) -> Snapshot:
    """Raises InputError, without the file's name, unless it is whole."""
    if not path.is_file():
        raise InputError("not a regular file")
    with path.open("rb") as file:
        start = file.read(_START.size)
        if not start.startswith(_MAGIC) or len(start) < _START.size:
            raise InputError("not a Fadecast state file, or damaged at its start" if start else "the file is empty")
        data = memoryview(start + file.read())
    _, version, length = _START.unpack(start)
    if not 1 <= version <= VERSION:
        raise InputError(f"this Fadecast reads state files up to version {VERSION}, and this one says {version}")
    if hashlib.sha256(data[:-_DIGEST_BYTES]).digest() != data[-_DIGEST_BYTES:]:
        raise InputError("damaged or cut short: its checksum does not match")
    try:
        return _parse(data[_START.size : -_DIGEST_BYTES], length)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"damaged: its contents do not follow the format ({error})") from None


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Check that saving can work, keep other daemons off, and clear away the drafts that a kill during a write left."""
    target = path.resolve()
    if not (target.parent.is_dir() and os.access(target.parent, os.W_OK)):
        raise InputError(f"--state {path}: the folder {target.parent} does not exist or cannot be written to")
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(path))
        except BlockingIOError:
            raise InputError(f"--state {path} is in use by another daemon; give each a file of its own") from None
        for draft in target.parent.glob(f".{glob.escape(target.name[:100])}.{'[0-9a-f]' * 8}.part"):
            draft.unlink(missing_ok=True)
        yield


def _parse(body: memoryview, offset: int) -> Snapshot:
    header, arrays = msgpack.unpackb(body[:offset]), {}
    for name, code, shape in header["arrays"]:
        if (kind := np.dtype(code)).kind not in "fiub":
            raise ValueError(f"the array {name!r} does not hold numbers")
        stored = np.frombuffer(body, kind, math.prod(shape), offset)
        arrays[str(name)] = stored.reshape(shape).astype(kind.newbyteorder("="), copy=False)
        offset += stored.nbytes
    return Snapshot(header["facts"], arrays)
