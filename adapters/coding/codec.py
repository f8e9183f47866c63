"""Random linear network coding of one generation: an encoder, a recoder and a progressive decoder."""

import warnings
from random import Random
from weakref import WeakValueDictionary

from fadecast.adapters.coding.packet import GENERATIONS, Code, PacketError, pack, unpack
from fadecast.adapters.coding.span import Span
from fadecast.controller.basics.errors import InputError

_SEEDED: "WeakValueDictionary[tuple[Code, int, int], _Coder]" = WeakValueDictionary()
"""The live coders that have sent a packet, by code, generation and seed."""


class _Coder:
    def __init__(self, code: Code, generation: int = 0, seed: int | None = None) -> None:
        if not 0 <= generation < GENERATIONS:
            raise InputError(f"generations count from 0 to {GENERATIONS - 1:,}, not {generation}")
        self._code, self._generation, self._seed = code, generation, seed
        self._span = Span(code.generation_size, code.packet_bytes)
        self._random: Random | None = None

    @property
    def rank(self) -> int:
        """How many independent packets it holds."""
        return self._span.rank

    def packet(self) -> bytes:
        """Make a packet: a new random combination of all that it holds.

        Returns:
            The packet, with its header and its check.
        """
        self._random = self._random or self._seeded()  # Seeding takes as long as decoding several packets.
        coefficients = self._span.draw(self._random)
        return pack(self._code, self._generation, coefficients, self._span.payload(coefficients))

    def _seeded(self) -> Random:
        if self._seed is not None and _SEEDED.setdefault((self._code, self._generation, self._seed), self) is not self:
            warnings.warn(
                f"two coders of one generation have the seed {self._seed}, so they send the same packets once they "
                "hold the same data; give each its own seed, or none",
                RuntimeWarning,
                stacklevel=3,
            )
        return Random(self._seed)


class Encoder(_Coder):
    """Makes packets from one generation of data.

    Args:
        code: The stream's code.
        data: Up to `generation_size * packet_bytes` bytes. Zeros pad them to a whole number of packets.
        generation: The generation's number, from 0 to 2**32 - 2.
        seed: Makes the combinations repeatable. Give each coder its own. By default they differ in each run.

    Raises:
        InputError: There is too much data, or `generation` is out of range.
    """

    def __init__(self, code: Code, data: bytes, generation: int = 0, seed: int | None = None) -> None:
        super().__init__(code, generation, seed)
        data, room = memoryview(data).tobytes(), code.generation_size * code.packet_bytes
        if len(data) > room:
            raise InputError(f"{len(data):,} bytes are more than the {room:,} of a generation; split them")
        for start in range(0, len(data), code.packet_bytes):
            self._span.add_original(data[start : start + code.packet_bytes])


class Recoder(_Coder):
    """Makes new packets from those that it was given, without having to decode them.

    Args:
        code: The stream's code.
        generation: The generation whose packets it takes, from 0 to 2**32 - 2.
        seed: Makes the combinations repeatable. Give each coder its own. By default they differ in each run.

    Raises:
        InputError: `generation` is out of range.
    """

    def add(self, packet: bytes) -> bool:
        """Take a packet.

        Args:
            packet: From an encoder or a recoder of the same code and generation.

        Returns:
            Whether it raised the rank. One that did not adds nothing to those before it.

        Raises:
            PacketError: It is damaged, or of another code or generation.
        """
        generation, coefficients, payload = unpack(self._code, packet)
        if generation != self._generation:
            raise PacketError(f"the packet is of generation {generation}, not {self._generation}")
        return self._span.add(coefficients, payload)


class Decoder(Recoder):
    """A recoder that also gives the data. Each packet is eliminated as it comes, so none waits for the last.

    It has the arguments and the errors of `Recoder`.
    """

    def data(self) -> bytes:
        """Read what is decoded so far.

        Returns:
            The source's packets from the first on, as far as they are solved, with the encoder's padding. That is all
            of them once `rank` is the encoder's.
        """
        return self._span.originals()
