"""CURVE keys, kept as ZeroMQ certificates in one folder.

server.key_secret   the daemon's pair
server.key          its public key
clients/NAME.key    the public key of each client that may connect, and its rights
NAME.key_secret     a client's pair with the daemon's public key, to be moved to that client
"""

import os
import re
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85

from fadecast.controller.basics.errors import InputError, suggestion
from fadecast.controller.basics.text import encoding_of

SERVER = "server"
CLIENTS = "clients"
RIGHTS = ("watch", "feed", "control")
_CERTIFICATE_BYTES = 1 << 16
_ENTRY = re.compile(r"""^\s*(public|secret|server)-key\s*=\s*["']?([^\s"']+)""", re.MULTILINE)
_RIGHTS_ENTRY = re.compile(r"^[ \t]*rights\b([^#\n]*)", re.MULTILINE | re.IGNORECASE)


@dataclass(frozen=True)
class ClientKeys:
    """A client's own pair and the daemon's public key, each as 40 characters of Z85.

    Pass it as `keys` to any client of a daemon that runs with `--keys`. `load` reads one from its files.

    Attributes:
        public: The client's public key, which the daemon lists.
        secret: The client's secret key. It is left out of `repr`.
        server: The daemon's public key.
    """

    public: bytes
    secret: bytes = field(repr=False)
    server: bytes

    @classmethod
    def load(cls, key: str | os.PathLike[str], server_key: str | os.PathLike[str] | None = None) -> "ClientKeys":
        """Read a client's secret certificate.

        Args:
            key: The client's `.key_secret` file.
            server_key: The daemon's `server.key`. It is needed unless `fadecast keys` made `key`.

        Returns:
            The three keys.

        Raises:
            InputError: A file cannot be read, lacks its key, or holds a damaged one.
        """
        public, secret = read_pair(Path(key))
        server = read_key(Path(server_key), "public") if server_key else read_key(Path(key), "server")
        return cls(public, secret, server)

    def apply(self, socket: "zmq.Socket[Any]") -> None:
        """Set the CURVE options of a pyzmq `socket` of your own. Call this before it connects."""
        socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self.public, self.secret, self.server


def read_key(path: Path, kind: str) -> bytes:
    """A certificate's "public", "secret" or "server" key."""
    try:
        return _key_in(_text_of(path), path, kind)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_client(path: Path) -> tuple[str, frozenset[str]]:
    """A listed client's public key, and its rights: all of them, unless it names some. Lets OSError through."""
    text = _text_of(path)
    named = _RIGHTS_ENTRY.findall(text)
    try:
        rights = parse_rights(" ".join(named)) if named else RIGHTS
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return _key_in(text, path, "public").decode(), frozenset(rights)


def parse_rights(text: str) -> tuple[str, ...]:
    """The rights in a list such as "watch, feed"."""
    words = re.findall(r"[\w-]+", text.lower())
    for word in words or [""]:
        if word not in RIGHTS:
            raise InputError(f"a right is one of {', '.join(RIGHTS)}, not {word!r:.60}{suggestion(word, RIGHTS)}")
    return tuple(right for right in RIGHTS if right in words)


def _text_of(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(_CERTIFICATE_BYTES)
    return data.decode(encoding_of(data), "replace").replace("\r", "\n")


def _key_in(text: str, path: Path, kind: str) -> bytes:
    found = dict(_ENTRY.findall(text))
    if kind not in found:
        hint = {"secret": "give the .key_secret file", "server": "give the daemon's public key with --server-key"}
        raise InputError(f"{path} holds no {kind}-key; {hint.get(kind, '`fadecast keys` makes certificates')}")
    key: bytes = found[kind].encode()
    if not _is_key(key):
        raise InputError(f"{path}: the {kind}-key is damaged; a key is 40 characters of Z85")
    return key


def read_pair(path: Path) -> tuple[bytes, bytes]:
    public, secret = read_key(path, "public"), read_key(path, "secret")
    if zmq.curve_public(secret) != public:
        raise InputError(f"{path}: the public-key does not belong to the secret-key")
    return public, secret


def make_keys(folder: Path, clients: Iterable[str], rights: Iterable[str] = RIGHTS) -> list[Path]:
    """Make the daemon's pair unless it is there, and a pair for each client. Returns the new secret files."""
    names = list(dict.fromkeys(clients))
    for name in names:
        if name.lower() == SERVER or not re.fullmatch(r"\w[\w.-]{0,63}", name):
            raise InputError(f"{name!r} cannot name a client; use letters, digits, '.', '-' and '_', and not 'server'")
        for path in (folder / f"{name}.key_secret", folder / CLIENTS / f"{name}.key"):
            if path.exists():
                raise InputError(f"{path} exists, and a key is never replaced; delete it or choose another name")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    (folder / CLIENTS).mkdir(exist_ok=True)
    made, own = [], folder / f"{SERVER}.key_secret"
    if not own.exists():
        made.append(_make_pair(own, folder / f"{SERVER}.key"))
    server, _ = read_pair(own)
    granted = " ".join(rights).encode()
    return made + [
        _make_pair(folder / f"{name}.key_secret", folder / CLIENTS / f"{name}.key", server, granted) for name in names
    ]


def _make_pair(secret_path: Path, public_path: Path, server: bytes = b"", rights: bytes = b"") -> Path:
    public, secret = zmq.curve_keypair()
    shared = b'curve\n    public-key = "%b"\n' % public
    metadata = b'metadata\n    server-key = "%b"\n' % server if server else b""
    granted = b'metadata\n    rights = "%b"\n' % rights if server else b""
    _create(public_path, b"# A ZeroMQ CURVE public key.\n" + granted + shared, 0o644)
    _create(secret_path, b'# Keep this file secret.\n%b%b    secret-key = "%b"\n' % (metadata, shared, secret), 0o600)
    return secret_path


def _create(path: Path, content: bytes, mode: int) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(content)


def _is_key(text: bytes) -> bool:
    try:
        return len(z85.decode(text)) == 32
    except (KeyError, ValueError, struct.error):
        return False
