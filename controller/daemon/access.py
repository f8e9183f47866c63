"""Which keys may connect to which socket, and ending the access of a key that has lost its right."""

import logging
import os
import socket as native
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import zmq
from zmq.utils import z85

from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon.complaints import Complaints
from fadecast.controller.daemon.security import CLIENTS, RIGHTS, read_client

log = logging.getLogger(__name__)
Rights = frozenset[str]
_NEEDS = {"channels": ("feed",), "publish": ("watch",), "control": RIGHTS}
"""By socket, the rights of which a client needs one. On the control socket, each request is judged again."""
_REVIEW_SECONDS = 1.0


class Access:
    """A thread answers ZeroMQ's authentication requests (ZAP, RFC 27), and follows the folder of clients.

    ZeroMQ asks only at the handshake, and cannot be told to drop a peer. But it marks each frame with its sender's key
    and its connection's descriptor, and shutting that down makes ZeroMQ see a peer that has left.
    """

    def __init__(
        self, context: "zmq.Context[zmq.Socket[bytes]]", keys: Path, denied: Complaints, stop: Callable[[], None]
    ) -> None:
        self.narrowed = False
        """Whether any key has lost a right. Until then, every open connection is as good as at its handshake."""
        self._folder, self._denied = keys / CLIENTS, denied
        self._unreadable = Complaints("could not read the clients' keys")
        self._files: dict[tuple[str, int, int, int], tuple[str, Rights] | None] = {}
        self._rights: dict[str, Rights] = {}
        self._connections: set[tuple[int, str, str, object]] = set()
        self._read_folder()
        if not self._rights:
            log.warning("%s lists no key, so no client can connect yet", self._folder)
        requests = context.socket(zmq.REP)
        requests.linger = 0
        requests.bind("inproc://zeromq.zap.01")
        self._thread = ThreadPoolExecutor(1, "access")
        self._serving = self._thread.submit(self._serve, requests)
        self._serving.add_done_callback(lambda _: stop())

    def rights(self, frame: zmq.Frame) -> Rights:
        """What the sender of this frame may do now."""
        return self._rights.get(_key_of(frame), frozenset())

    def bars(self, frame: zmq.Frame, right: str) -> bool:
        """Whether to drop this frame, because its sender has lost the right since it connected."""
        if right in self.rights(frame):
            return False
        self.note(frame, right)
        return True

    def note(self, frame: zmq.Frame, right: str) -> None:
        """Remember the connection that this frame came by, so as to hang up if its key loses the right."""
        with suppress(OSError, zmq.ZMQError), _borrowed(descriptor := _descriptor_of(frame)) as connection:
            self._connections.add((descriptor, _key_of(frame), right, _identity(connection)))

    def check(self) -> None:
        """Raise if the thread has died. A daemon that can neither admit nor expel anyone had better be restarted."""
        if self._serving.done():
            raise OSError(f"the thread that checks the clients' keys has failed: {self._serving.exception()!r}")

    def join(self) -> None:
        """Call this after the context has been terminated, which is what ends the thread."""
        self._thread.shutdown()

    def _serve(self, requests: "zmq.Socket[bytes]") -> None:
        with requests, suppress(zmq.ContextTerminated):
            due = 0.0
            while True:
                if requests.poll(int(1000 * _REVIEW_SECONDS)):
                    version, number, domain, _, _, _, *credentials = requests.recv_multipart()
                    key = z85.encode(credentials[0])
                    requests.send_multipart(
                        [version, number, self._judge(key.decode(), domain.decode()), b"", key, b""]
                    )
                if time.monotonic() >= due:
                    due = time.monotonic() + _REVIEW_SECONDS / 2
                    self._review()

    def _judge(self, key: str, socket: str) -> bytes:
        """ZAP's status: 200 admits, 300 is a temporary failure, and 400 a refusal."""
        try:
            self._read_folder()
        except OSError as error:
            self._denied.add(f"the keys cannot be read just now: {error}")
            return b"300"
        if key not in self._rights:
            self._denied.add(f"the key {key!r} is not listed")
        elif self._rights[key].isdisjoint(_NEEDS[socket]):
            self._denied.add(f"the key {key!r} has no right to {' or '.join(_NEEDS[socket])}")
        else:
            return b"200"
        return b"400"

    def _review(self) -> None:
        try:
            self._read_folder()
        except OSError as error:  # No sign that a key was deleted, so those who are in stay in.
            self._unreadable.add(error)
        self._denied.flush()
        for noted in self._connections.copy():
            descriptor, key, right, identity = noted
            with suppress(OSError), _borrowed(descriptor) as connection:
                if _identity(connection) == identity:
                    if right in self._rights.get(key, ()):
                        continue
                    connection.shutdown(native.SHUT_RDWR)
            self._connections.remove(noted)

    def _read_folder(self) -> None:
        """Only files that have changed are read again. Raises OSError for a failure that may pass."""
        try:
            paths = [path for path in self._folder.iterdir() if path.suffix == ".key" and path.is_file()]
        except (FileNotFoundError, NotADirectoryError):
            paths = []
        files = {}
        for path in paths:
            with suppress(FileNotFoundError):
                stat = path.stat()
                version = path.name, stat.st_ino, stat.st_ctime_ns + stat.st_mtime_ns, stat.st_size
                files[version] = self._files[version] if version in self._files else _client(path)
        rights: dict[str, Rights] = {}
        for key, granted in filter(None, files.values()):
            rights[key] = granted.union(rights.get(key, ()))
        self.narrowed |= any(not had <= rights.get(key, frozenset()) for key, had in self._rights.items())
        self._files, self._rights = files, rights


def _client(path: Path) -> tuple[str, Rights] | None:
    try:
        return read_client(path)
    except (InputError, PermissionError) as error:
        log.warning("left out a client: %s", error)
    return None


def _key_of(frame: zmq.Frame) -> str:
    return str(frame.get("User-Id"))


def _descriptor_of(frame: zmq.Frame) -> int:
    return int(frame.get(zmq.SRCFD))


@contextmanager
def _borrowed(descriptor: int) -> Iterator[native.socket]:
    """One of ZeroMQ's connections. This takes no new descriptor, so it works at the limit of open files."""
    connection = native.socket(fileno=descriptor)
    try:
        yield connection
    finally:
        connection.detach()


def _identity(connection: native.socket) -> object:
    """What tells a connection from a later one with the same descriptor. An ipc peer has no name."""
    return connection.getpeername() or os.fstat(connection.fileno()).st_ino
