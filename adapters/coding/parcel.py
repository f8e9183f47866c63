"""A file as a stream of packets: its length and digest, its bytes, and zeros up to the end of the last packet."""

import hashlib
import struct
from typing import BinaryIO

from fadecast.controller.basics.errors import InputError

_LABEL = struct.Struct("<Q16s")
"""The length, and the first half of the SHA-256."""
LABEL_BYTES = _LABEL.size


def packets_for(length: int, packet_bytes: int) -> int:
    return -(-(LABEL_BYTES + length) // packet_bytes)


class Outgoing:
    """Reads any packet of a seekable file, so that none need be kept."""

    def __init__(self, file: BinaryIO, packet_bytes: int) -> None:
        self._file, self._packet_bytes = file, packet_bytes
        digest, self.length = hashlib.sha256(), 0
        file.seek(0)
        while block := file.read(1 << 16):
            digest.update(block)
            self.length += len(block)
        self._label = _LABEL.pack(self.length, digest.digest())
        self.packets = packets_for(self.length, packet_bytes)

    def bytes_in(self, packets: int) -> int:
        """How much of the file lies in its first packets."""
        return min(max(packets * self._packet_bytes - LABEL_BYTES, 0), self.length)

    def packet(self, index: int) -> bytes:
        start = index * self._packet_bytes
        label = self._label[start : start + self._packet_bytes]
        self._file.seek(max(start - LABEL_BYTES, 0))
        return label + self._file.read(self._packet_bytes - len(label))


class Incoming:
    """Writes a file from its packets, given in order."""

    def __init__(self, file: BinaryIO, packet_bytes: int) -> None:
        self.packets = 0
        self.written = 0
        self.complete = False
        self._file, self._packet_bytes = file, packet_bytes
        self._label, self._digest = b"", hashlib.sha256()

    def take(self, payloads: bytes) -> None:
        self.packets += len(payloads) // self._packet_bytes
        missing = LABEL_BYTES - len(self._label)
        self._label += payloads[:missing]
        if len(self._label) == LABEL_BYTES:
            length, digest = _LABEL.unpack(self._label)
            data = payloads[missing : missing + length - self.written]
            self._file.write(data)
            self._digest.update(data)
            self.written += len(data)
            if self.written == length and not self._digest.digest().startswith(digest):
                raise InputError("a decoded file does not match its digest; did it change while it was being sent?")
            self.complete = self.written == length
