"""The decisions socket: who wants what, and what happens when a subscriber falls behind."""

import math
import time
from collections import deque
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import msgpack
import zmq
import zmq.backend

from fadecast.controller.daemon import wire
from fadecast.controller.daemon.encoder import ZMQ_SEND, Encoder
from fadecast.controller.daemon.intake import SlotMessage
from fadecast.controller.daemon.settings import Extras, Settings
from fadecast.controller.daemon.sockets import Socket, Sockets
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.schema import Change
from fadecast.controller.runtime.engine import Engine
from fadecast.controller.runtime.slot_state import SlotState

_QUEUE_BYTES = 24 << 20
_JOINING_SECONDS = 0.2
"""A client's subscriptions arrive one by one. A lossless daemon gives its first subscriber this long for the rest."""
_RETRY_MS = 20
_NOW, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)
_SUBSCRIPTIONS_AT_ONCE = 64
_send_frame = zmq.backend.Socket.send  # Less than half the time of the wrapper around it.


def queue_length(network: Hypergraph) -> int:
    """How many messages may wait for a subscriber, so that they take about `_QUEUE_BYTES`.

    ZeroMQ limits a queue by count, and lowering the limit of an open connection can wedge it. So this goes by an
    estimate of a slot's four messages.
    """
    slot_bytes = 1000 + len(network.nodes) / 4 * (120 + 9 * network.tones) + 25 * network.arcs
    return max(1000, int(4 * _QUEUE_BYTES / slot_bytes))


def _with_entry(body: bytes, entry: bytes) -> bytes:
    """A packed map of under 15 keys has their count in its first byte."""
    return (body[0] + 1).to_bytes() + body[1:] + entry


class _Forms(NamedTuple):
    """What is published of one topology."""

    encoder: Encoder
    scenario: bytes


class Publisher:
    def __init__(self, sockets: Sockets, engine: Engine, settings: Settings, extras: Extras) -> None:
        self.queue = settings.queue or queue_length(engine.network)
        self.socket: Socket = sockets.bind(
            "publish",
            zmq.XPUB,
            {
                zmq.XPUB_VERBOSE: 1,
                zmq.XPUB_NODROP: settings.lossless,
                zmq.SNDHWM: self.queue,
                zmq.SNDTIMEO: _RETRY_MS,
                zmq.MAXMSGSIZE: 1 << 16,
            },
        )
        self.multipliers, self.prices = extras
        self.resumed = {"resumed": {"seq": engine.seq, "epoch": engine.epoch}} if engine.seq or engine.epoch else {}
        """For `topology` and `stats`, if the counts did not begin at 0."""
        self.clock = {"clock": {"lead": settings.lead or 1}} if settings.clock else {}
        """Likewise, if the daemon keeps its own time."""
        self._access = sockets.access
        self.wanted: frozenset[bytes] = frozenset()
        self._engine, self._lossless = engine, settings.lossless
        self._prefixes: set[bytes] = set()
        self._joined_at = math.inf
        self._held: deque[tuple[bytes, bytes]] = deque()
        self._pack = msgpack.Packer().pack
        self._forms: WeakKeyDictionary[SlotState, _Forms] = WeakKeyDictionary()
        self._wanted_bits = 0
        self._direct: int = self.socket.underlying if ZMQ_SEND and not settings.lossless else 0
        """The socket's address, if compiled code may send on it."""

    def warm_up(self) -> None:
        self.forms(self._engine.slot_state).encoder.bodies(0, 0, 0, 0)

    def forms(self, slot_state: SlotState) -> _Forms:
        """They are made once, so another thread may ask for them before the slot state takes over."""
        if not (forms := self._forms.get(slot_state)):
            forms = self._forms[slot_state] = _Forms(
                Encoder(slot_state), wire.pack(slot_state.network.scenario.as_map())
            )
        return forms

    def extras(self) -> Extras:
        return Extras(self.multipliers, self.prices)

    @property
    def waiting(self) -> bool:
        """Whether a slot decided now would be lost on someone, in lossless mode."""
        return self._lossless and (bool(self._held) or time.monotonic() < self._joined_at)

    def take_subscriptions(self) -> None:
        for _ in range(_SUBSCRIPTIONS_AT_ONCE):
            try:
                frame = self.socket.recv(_NOW, False)
            except zmq.Again:
                return
            message = frame.bytes
            if self._access and message[:1] == b"\1":
                self._access.note(frame, "watch")
            joins, prefix = message[:1] == b"\1", message[1:]
            if message[:1] in (b"\0", b"\1") and any(topic.startswith(prefix) for topic in wire.TOPICS):
                # ZeroMQ reports every subscription, but an unsubscription only when it is the last to that prefix.
                (self._prefixes.add if joins else self._prefixes.discard)(prefix)
                self._update_wanted()
                if joins and wire.TOPOLOGY.startswith(prefix):
                    self.topology()

    def slot(self, decisions: Decisions, measurement: SlotMessage, starts: float | None = None) -> None:
        """Publish the slot that the engine has just decided. What the radios need goes first."""
        encoder = self.forms(self._engine.slot_state).encoder
        if self._wanted_bits and self._direct and starts is None and not self.prices:
            encoder.publish(self._direct, decisions.slot, decisions.seq, decisions.epoch, self._wanted_bits)
        elif self._wanted_bits:
            rate, power, coding = encoder.bodies(decisions.slot, decisions.seq, decisions.epoch, self._wanted_bits)
            if self.prices and power and decisions.seq % self.prices == 0:
                power = self._pack(wire.unpack(power) | {"prices": self._engine.prices()})
            if starts is not None:
                last = self._pack("starts") + self._pack(starts)
                rate, power, coding = (body and _with_entry(body, last) for body in (rate, power, coding))
            # Sent back to back, the three leave in one write and wake a subscriber once.
            for topic, body in ((wire.RATE, rate), (wire.POWER, power), (wire.CODING, coding)):
                if body:
                    self._send(topic, body)
        if wire.ITERATES in self.wanted:
            self._send(wire.ITERATES, self._pack(decisions.stamp() | self._engine.iterates(self.multipliers)))
        if wire.CHANNEL in self.wanted:
            measured = {"links": measurement.links, **wire.measured_keys(measurement.gains)}
            self._send(wire.CHANNEL, self._pack(decisions.stamp() | measured | measurement.fields.as_map()))

    def nodes(self, body: dict[str, Any]) -> None:
        self._send(wire.NODES, self._pack(body))

    def topology(self, change: Change | None = None) -> None:
        if wire.TOPOLOGY in self.wanted:
            body = self.stamp() | {"change": change and change.as_map()} | self.resumed | self.clock
            self._send(wire.TOPOLOGY, wire.pack_with(body, "scenario", self.forms(self._engine.slot_state).scenario))

    def stats(self, stats: dict[str, Any]) -> None:
        if not self._held:
            self._send(wire.STATS, wire.pack(stats))

    def stamp(self) -> dict[str, Any]:
        """For a message that belongs to no slot."""
        return {"slot": self._engine.slot, "seq": self._engine.seq, "epoch": self._engine.epoch}

    def retry(self) -> bool:
        """Send what a full queue held up, waiting a moment for room. Returns whether there was any."""
        if not self._held:
            return False
        try:
            while self._held:
                self.socket.send_multipart(self._held[0])
                self._held.popleft()
        except zmq.Again:
            pass
        return True

    def _send(self, topic: bytes, body: bytes) -> None:
        if not self._held:
            try:
                _send_frame(self.socket, topic, _MORE)
                _send_frame(self.socket, body, _NOW)
                return
            except zmq.Again:  # Only in lossless mode. Otherwise ZeroMQ drops it for that one subscriber.
                pass
        self._held.append((topic, body))

    def _update_wanted(self) -> None:
        wanted = {topic for topic in wire.TOPICS if topic.startswith(tuple(self._prefixes))}
        # These can be far larger than the decisions, so a subscription to everything does not ask for them.
        self.wanted = frozenset(wanted - ({wire.CHANNEL, wire.NODES} - self._prefixes))
        self._wanted_bits = sum(1 << k for k, topic in enumerate(wire.DECISION_TOPICS) if topic in wanted)
        listening = not self.wanted.isdisjoint(wire.SLOT_TOPICS)
        self._joined_at = min(self._joined_at, time.monotonic() + _JOINING_SECONDS) if listening else math.inf
