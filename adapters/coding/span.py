"""What is known of one generation: the linear span of some packets."""

from collections.abc import Collection
from random import Random

from fadecast.adapters.coding import field

_NONZERO = b"\1" + bytes(range(1, 256))
_ORIGINALS = b"".join(bytes((1, place, 1)) for place in range(255))
"""The listing of the source's packets as they stand."""


class Span:
    """With no `packet_bytes` it follows coefficients alone, which shows what would be innovative to a node."""

    def __init__(self, size: int, packet_bytes: int = 0) -> None:
        self.rank = 0
        self._size, self._end = size, size + packet_bytes
        self._basis = field.zeros(size, self._end)
        self._row = field.zeros(1, self._end)[0]
        self._front = self._row[: -(-size // field.LANES) * field.LANES]
        self._bytes: memoryview = self._row.data

    def add(self, coefficients: bytes, payload: bytes = b"") -> bool:
        """Whether the packet raised the rank."""
        if self.rank == self._size:
            return False
        self._bytes[: self._end] = coefficients.ljust(self._size, b"\0") + payload
        innovative = field.insert(self._basis, self._row)
        self.rank += innovative
        return innovative

    def add_original(self, payload: bytes) -> None:
        """Add the source's next packet to a span that has only those before it. Zeros pad it."""
        row = self._basis[self.rank].data
        row[self.rank], row[self._size : self._size + len(payload)] = 1, payload
        self.rank += 1

    def outline(self) -> "Span":
        """A copy of the coefficients alone."""
        copy = Span(self._size)
        copy.rank, copy._basis[:, : self._size] = self.rank, self._basis[:, : self._size]
        return copy

    def draw(self, random: Random) -> bytes:
        """The coefficients of a random combination, without the zeros at their end. Every row has a part in it."""
        return self._project(random.randbytes(self._size).translate(_NONZERO))

    def holds(self, coefficients: bytes) -> bool:
        """Whether a combination from `draw` would not be innovative here."""
        return self.rank == self._size or self._project(coefficients) == coefficients

    def payload(self, coefficients: bytes) -> bytes:
        """The payload of a combination that it holds."""
        field.combine(self._basis, coefficients, self._row)
        return self._bytes[self._size : self._end].tobytes()

    def originals(self, first: int = 0) -> bytes:
        """The source's packets from this one on, as far as they are solved."""
        return self._basis[first : field.solved(self._basis, first), self._size : self._end].tobytes()

    def rows(self) -> list[bytes]:
        """The coefficients of a basis."""
        return [row.tobytes().rstrip(b"\0") for row in self._basis[self._basis.diagonal() > 0, : self._size]]

    def listing(self) -> bytes:
        """The coefficients of a basis, compactly. It is empty if they are just the first `rank` of the source's."""
        if field.solved(self._basis, 0) == self.rank:
            return b""
        out = field.zeros(1, self.rank * (2 * self._size + 1))[0]
        return bytes(out.data[: field.list_rows(self._basis, out)])

    def add_listed(self, rank: int, listing: bytes, most: int) -> int:
        """Add the earliest rows of a `listing`, until `most` have raised the rank. Returns how many did."""
        if self.rank == self._size:
            return 0
        added = field.insert_listed(
            self._basis, self._row, listing or _ORIGINALS[: 3 * rank], min(most, self._size - self.rank)
        )
        self.rank += added
        return added

    def first_lacked_by(self, other: "Span", first: int = 0) -> int:
        """The earliest row, from this one on, that would be innovative to an outline, or -1."""
        return -1 if other.rank == self._size else field.first_outside(self._basis, other._basis, other._row, first)

    def mix(self, rows: Collection[int], random: Random) -> bytes:
        """The coefficients of a random combination of these rows alone."""
        factors = bytearray(max(rows) + 1)
        for row in rows:
            factors[row] = random.getrandbits(8) or 1
        return self._project(bytes(factors))

    def _project(self, coefficients: bytes) -> bytes:
        """The one combination that agrees with these coefficients in the pivots' columns."""
        field.combine(self._basis, coefficients, self._front)
        return self._bytes[: self._size].tobytes().rstrip(b"\0")


def warm_up() -> None:
    """Compile, or load from the cache, all that a stream uses, so that no slot waits for it."""
    span, outline = Span(2, 1), Span(2)
    span.add(b"\1\1", b"\0")
    span.payload(span.mix([span.first_lacked_by(outline)], Random(0)))
    outline.add_listed(span.rank, span.listing(), 1)
