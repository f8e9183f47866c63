"""GNU Radio's ZeroMQ stream blocks carry raw items in the machine's byte order, a whole number of vectors a message."""

import logging
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
import zmq

from fadecast.adapters.client import Sender
from fadecast.adapters.client.line import Line
from fadecast.adapters.client.slots import Joiner, Slot
from fadecast.adapters.client.stream import DECISIONS, Message
from fadecast.adapters.client.waiting import LONGEST_POLL_MS, Deadline
from fadecast.channel_sources.matching import links_at_any_time
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError, suggestion
from fadecast.controller.daemon.complaints import Complaints
from fadecast.controller.network.scenario import Scenario

log = logging.getLogger(__name__)
_TAG_HEADER = np.uint16(0x5FF0).tobytes() + b"\1"
_LONGEST_FILL = 10_000
_QUEUED_MESSAGES = 4
"""Few, so that a flowgraph which is held back feels it soon."""


@dataclass(frozen=True)
class Vectors:
    """How one slot is laid out: the scenario's links in order, each forward and then back, tone by tone."""

    scenario: Scenario
    reciprocal: bool = False
    """One row stands for both directions."""
    amplitudes: bool = False
    """The items are complex amplitudes, not float power gains."""

    @cached_property
    def links(self) -> tuple[Pair, ...]:
        return tuple(dict.fromkeys(pair for link in links_at_any_time(self.scenario) for pair in (link, link[::-1])))

    @property
    def rows(self) -> tuple[Pair, ...]:
        return self.links[:: 2 if self.reciprocal else 1]

    @property
    def length(self) -> int:
        return len(self.rows) * self.scenario.radio.tones


def read_vectors(endpoint: str, key: str | None, vectors: Vectors) -> Generator[Floats, None, None]:
    """Each slot's gains (links, tones), from a PUSH Sink, or from a PUB Sink if there is a `key`, even an empty one."""
    item, length = np.dtype(np.complex64 if vectors.amplitudes else np.float32), vectors.length
    with closing(Line(zmq.PULL if key is None else zmq.SUB, endpoint, None, rcvhwm=_QUEUED_MESSAGES)) as line:
        if key is not None:
            line.socket.subscribe(key)
        while True:
            data = _receive(line)[-1]
            if len(data) % (length * item.itemsize):
                raise InputError(_misfit(data, length, item))
            items = np.frombuffer(data, item).reshape(-1, len(vectors.rows), vectors.scenario.radio.tones)
            gains = abs(items.astype(np.complex128)) ** 2 if vectors.amplitudes else items.astype(np.float64)
            yield from gains.repeat(2, axis=1) if vectors.reciprocal else gains


def forward(slots: Iterator[Floats], links: tuple[Pair, ...], sender: Sender, sent: Callable[[], None]) -> None:
    """A vector that is no valid measurement keeps its label, so the daemon counts a gap."""
    skipped = Complaints("skipped a vector")
    for label, gains in enumerate(slots):
        try:
            sender.send(links, gains, label)
        except InputError as error:
            skipped.add(error)
        else:
            sent()


def _receive(line: Line) -> list[bytes]:
    patience = Deadline(2)
    while not line.socket.poll(LONGEST_POLL_MS):
        line.update()
        if patience.passed and not line.up:
            patience = Deadline(None)
            log.warning("waiting for a flowgraph's sink at %s (a PUB Sink needs --topic)", line.endpoint)
    return line.socket.recv_multipart()


def _misfit(data: bytes, length: int, item: np.dtype[Any]) -> str:
    if data.startswith(_TAG_HEADER):
        return "the flowgraph sends stream tags; set Pass Tags to No in its sink"
    kind = "complex" if item.kind == "c" else "float"
    return (
        f"the flowgraph sent {len(data):,} bytes, which is no whole number of slots; "
        f"set its sink's IO Type to {kind} and its Vector Length to {length}"
    )


class NodePower:
    """One float32 vector a slot: a node's power on each tone, and zeros while it is off the air."""

    def __init__(self, node: str) -> None:
        self.tones = 0
        self._node, self._joiner, self._present = node, Joiner(DECISIONS), True
        self._gaps = Complaints("missed some decisions")

    def vectors(self, message: Message) -> Iterator[bytes]:
        if message.topic == "topology":
            self._follow(message.body["scenario"])
        if slot := self._joiner.add(*message):
            if slot.missed:
                # Silence in their place keeps the count of vectors equal to the count of slots.
                self._gaps.add(f"{slot.missed:,} slots before seq {slot.seq}")
                yield from repeat(np.zeros(self.tones, np.float32).tobytes(), min(slot.missed, _LONGEST_FILL))
            yield self._power(slot)

    def _power(self, slot: Slot) -> bytes:
        own = [tx["power"] for tx in slot.transmissions if tx["from"] == self._node]  # Several only under SINR.
        return np.array(np.sum(own, axis=0) if own else np.zeros(self.tones), np.float32).tobytes()

    def _follow(self, scenario: dict[str, Any]) -> None:
        nodes, tones = [node["id"] for node in scenario["nodes"]], scenario["radio"]["tones"]
        if self.tones not in (0, tones):
            raise InputError(f"the daemon came back with {tones} tones, not {self.tones}; change the Vector Length")
        if self._present and self._node not in nodes:
            hint = suggestion(self._node, nodes)
            log.warning("the network has no node %r now, so its power is 0%s", self._node, hint)
        self.tones, self._present = tones, self._node in nodes
