"""One node's part in one session: it turns the published decisions into packets."""

import math
from collections.abc import Iterable, Iterator, Mapping
from random import Random
from typing import Any, BinaryIO

from fadecast.adapters.coding.choice import Chooser
from fadecast.adapters.coding.distance import Distances, Hyperarc
from fadecast.adapters.coding.feedback import Feedback, Neighbours, pack_feedback, unpack_feedback
from fadecast.adapters.coding.packet import GENERATIONS, Code, pack, packed_size, unpack
from fadecast.adapters.coding.parcel import Incoming, Outgoing
from fadecast.adapters.coding.window import Window
from fadecast.controller.basics.errors import InputError

WINDOW = 8
"""Generations on their way to one sink at a time. It bounds every node's memory."""


class Agent:
    """One node's part in carrying one session's file.

    In every slot, call `transmit`, then `receive` for each packet, then pass `feedback` to the neighbours' `hear`.

    Args:
        node: This node's id.
        session: The `id`, `source` and `sinks` of a scenario's session.
        code: The same at every node of the session.
        symbols: The bits in an amount of 1.
        file: The source reads it, and must be able to seek in it. A sink writes it. A relay has none.
        seed: With the node and the session, it sets the random combinations.

    Raises:
        InputError: The source or a sink has no file, a relay has one, or `symbols` is not a positive number.
    """

    def __init__(
        self,
        node: str,
        session: Mapping[str, Any],
        code: Code,
        symbols: float,
        file: BinaryIO | None = None,
        seed: int = 0,
    ) -> None:
        self._node, self._code, self._unit_bytes = node, code, symbols / 8
        self._session, self._source = str(session["id"]), str(session["source"])
        self._sinks = sorted(map(str, session["sinks"]))
        if (file is not None) != (node in (self._source, *self._sinks)):
            raise InputError(f"node {node!r}: the source and the sinks of a session need a file, and a relay has none")
        if not 0 < symbols < math.inf:
            raise InputError(f"symbols is a positive number of bits, not {symbols}")
        self._outgoing = Outgoing(file, code.packet_bytes) if file is not None and node == self._source else None
        self._incoming = Incoming(file, code.packet_bytes) if file is not None and node != self._source else None
        self._random = Random(repr((seed, node, self._session)))
        self._admitted, self._allowance = 0, 0.0
        self._credit: dict[Hyperarc, float] = {}
        # Each sink has a window of its own, so one that is cut off holds up no other, and can catch up later.
        self._window = Window(code, WINDOW, len(self._sinks))
        self._held, self._decoded = self._window.held, self._window.firsts
        self._neighbours = Neighbours(code.generation_size, len(self._sinks))
        self._distances = Distances(node, self._sinks)
        self._dropped: list[int] = []
        self._heard: list[tuple[int, bytes]] = []
        self._tell_all = self._tell_decoded = self._tell_distances = False

    @property
    def position(self) -> int:
        """The bytes of the file that the source has admitted, or that a sink has written."""
        if self._outgoing:
            return self._outgoing.bytes_in(self._admitted)
        return self._incoming.written if self._incoming else 0

    @property
    def complete(self) -> bool:
        """Whether this is a sink that has written the whole file, and found its digest right."""
        return self._incoming is not None and self._incoming.complete

    def set_neighbours(self, nodes: Iterable[str]) -> None:
        """Name the nodes that it has usable links with. Its next feedback then tells all that it holds, afresh.

        Args:
            nodes: Their ids. Give them at the start, and again after each topology change.
        """
        self._neighbours.become(nodes)
        self._tell_all = self._tell_decoded = self._tell_distances = True
        if not self._outgoing:
            self._heard = [(generation, row) for generation, span in self._held.items() for row in span.rows()]

    def transmit(self, admit: Mapping[str, float], send: Iterable[Mapping[str, Any]]) -> list[tuple[Hyperarc, bytes]]:
        """Carry out this node's part of a slot's decisions.

        Args:
            admit: The slot's `admit`.
            send: The slot's `send`. Entries of other nodes and sessions are passed over.

        Returns:
            The packets to broadcast, each as (the receivers' ids, the packet).
        """
        if self._outgoing:
            self._admit(self._outgoing, admit.get(self._session, 0.0))
        packets: list[tuple[Hyperarc, bytes]] = []
        for order in send:
            if order["from"] == self._node and order["session"] == self._session and order["amount"] > 0:
                receivers = tuple(sorted(order["to"]))
                self._distances.count(receivers, order["amount"])
                packets += ((receivers, packet) for packet in self._broadcast(receivers, order["amount"]))
        if not self._outgoing:  # The source stays infinitely far: every other node is downstream of it.
            self._tell_distances |= self._distances.end_slot(self._neighbours.distances)
        return packets

    def receive(self, packet: bytes) -> bool:
        """Take a packet that this node heard. A sink writes what it can then decode.

        Args:
            packet: From another agent's `transmit`.

        Returns:
            Whether it was innovative.

        Raises:
            PacketError: It is damaged, or of another code.
            InputError: It completes a file that does not match the source's digest.
        """
        if self._outgoing:
            unpack(self._code, packet)
            return False
        if not (heard := self._window.add(packet)):
            return False
        self._heard.append(heard)
        if self._incoming:
            self._deliver(self._incoming)
        return True

    def feedback(self) -> bytes | None:
        """Tell what has changed since the last call.

        Returns:
            One message for all of its neighbours, or None if nothing has changed.
        """
        if not (self._heard or self._dropped or self._tell_decoded or self._tell_distances):
            return None
        decoded = self._decoded if self._tell_decoded else ()
        distances = self._distances.announced if self._tell_distances else ()
        message = Feedback(self._node, self._tell_all, self._dropped, self._heard, decoded, distances)
        self._dropped, self._heard = [], []
        self._tell_all = self._tell_decoded = self._tell_distances = False
        return pack_feedback(self._code, message)

    def hear(self, feedback: bytes) -> None:
        """Take a neighbour's feedback. That of any other node is ignored.

        Args:
            feedback: From another agent's `feedback`.

        Raises:
            PacketError: It is damaged, or of another code.
        """
        message = unpack_feedback(self._code, feedback, len(self._sinks))
        if message.node in self._neighbours.distances:
            for k, count in enumerate(message.decoded):
                self._advance(k, count)
            self._neighbours.note(message, self._window.wanted)

    def _advance(self, k: int, decoded: int) -> None:
        """Learn that sink k has decoded this many generations, and let go of what no sink waits for."""
        if decoded <= self._decoded[k]:
            return
        self._dropped += self._window.advance(k, decoded)
        self._tell_decoded = True
        self._heard = [entry for entry in self._heard if entry[0] in self._held]
        self._neighbours.keep(self._window.wanted)

    def _admit(self, outgoing: Outgoing, amount: float) -> None:
        """A packet is admitted at its size on the air, since that is what the network has been sized to carry."""
        size = self._code.generation_size
        self._allowance += amount * self._unit_bytes
        while self._admitted < outgoing.packets:
            cost = packed_size(self._code, self._admitted % size + 1)
            if self._allowance < cost:
                break
            self._allowance -= cost
            self._admitted += 1

    def _deliver(self, incoming: Incoming) -> None:
        size, k = self._code.generation_size, self._sinks.index(self._node)
        while not incoming.complete and self._window.deliver(incoming):
            pass
        self._advance(k, GENERATIONS if incoming.complete else incoming.packets // size)

    def _broadcast(self, receivers: Hyperarc, amount: float) -> Iterator[bytes]:
        """Spend the amount. Part of a packet is carried over, but time with nothing to send is never saved up."""
        if self._outgoing:
            self._window.load(self._outgoing.packet, self._admitted)
        carried = self._credit.get(receivers, 0.0)
        credit = carried + amount * self._unit_bytes
        listeners = [node for node in receivers if node != self._source]
        chooser = Chooser(listeners, self._neighbours, self._distances.announced, self._decoded, WINDOW)
        while choice := chooser.best(self._held, self._random):
            generation, coefficients = choice
            if credit < (cost := packed_size(self._code, len(coefficients))):
                carried = credit
                break
            credit, carried = credit - cost, 0.0
            chooser.assume_heard(generation, coefficients)
            yield pack(self._code, generation, coefficients, self._held[generation].payload(coefficients))
        self._credit[receivers] = carried
