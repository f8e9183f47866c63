"""The generations that a node holds. Files and streams are loaded, recoded and decoded here alike."""

from collections.abc import Callable
from typing import Protocol

from fadecast.adapters.coding.packet import Code, unpack
from fadecast.adapters.coding.span import Span


class Reader(Protocol):
    """What a sink hands its decoded packets to."""

    packets: int
    """The number of the next one that it wants."""

    def take(self, payloads: bytes) -> None: ...


class Window:
    """It keeps `length` generations from each of `firsts` on, which bounds its memory."""

    def __init__(self, code: Code, length: int, firsts: int = 1) -> None:
        self.held: dict[int, Span] = {}
        self.firsts = [0] * firsts
        self._code, self._length = code, length

    def wanted(self, generation: int) -> bool:
        return any(first <= generation < first + self._length for first in self.firsts)

    def advance(self, k: int, first: int) -> list[int]:
        """Move the kth start up. Returns the generations that it lets go of."""
        self.firsts[k] = first
        dropped = [generation for generation in self.held if not self.wanted(generation)]
        for generation in dropped:
            del self.held[generation]
        return dropped

    def add(self, packet: bytes) -> tuple[int, bytes] | None:
        """The generation and the coefficients, if the packet is innovative. Raises PacketError."""
        generation, coefficients, payload = unpack(self._code, packet)
        innovative = self.wanted(generation) and self._span(generation).add(coefficients, payload)
        return (generation, coefficients) if innovative else None

    def load(self, original: Callable[[int], bytes], count: int) -> None:
        """At the source: take in those of the first `count` packets that are wanted."""
        size = self._code.generation_size
        for first in self.firsts:
            for generation in range(first, min(first + self._length, -(-count // size))):
                span = self._span(generation)
                for index in range(generation * size + span.rank, min((generation + 1) * size, count)):
                    span.add_original(original(index))

    def deliver(self, reader: Reader) -> bool:
        """At a sink: hand over the next packets of one generation, if they are solved."""
        generation, index = divmod(reader.packets, self._code.generation_size)
        if solved := generation in self.held and self.held[generation].originals(index):
            reader.take(solved)
        return bool(solved)

    def _span(self, generation: int) -> Span:
        if generation not in self.held:
            self.held[generation] = Span(self._code.generation_size, self._code.packet_bytes)
        return self.held[generation]
