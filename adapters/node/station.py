"""One node, with no socket and no clock of its own: decisions, frames and datagrams in, and the same out."""

import math
import secrets
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any

from fadecast.adapters.client.slots import Slot, Transmission
from fadecast.adapters.coding.packet import PacketError
from fadecast.adapters.node.frames import Framer, Sizes
from fadecast.adapters.node.hearing import Hearing
from fadecast.adapters.node.notes import Note, pack_note, unpack_note
from fadecast.adapters.node.roles import Relay, Sink, Source
from fadecast.controller.basics.arrays import Pair
from fadecast.controller.basics.errors import InputError

Map = dict[str, Any]
_SLOT_KEYS = ("slot", "seq", "epoch", "admit", "transmissions", "send", "starts")
_WHOLE_SLOTS, _SILENT_SLOTS = 20, 50
"""A node lists all that it holds this often. One that has said nothing for this long is taken to have gone."""
_OFFER_PHASE = 0.65
"""Offers are gathered for this share of a slot after a decision, and still reach the daemon before the next."""


class Station:
    """`put_out` gets a session and each datagram that this node decodes as its sink. `unix` tells the time."""

    def __init__(
        self,
        node: str,
        put_out: Callable[[str, bytes], object],
        unix: Callable[[], float],
        new_stream: Callable[[], int] = lambda: 1 + secrets.randbits(31),
    ) -> None:
        self.node, self.counts = node, Counter[str]()
        self.roles: dict[str, Relay] = {}
        self._put_out, self._unix, self._new_stream = put_out, unix, new_stream
        self._shape: object = None
        self._sessions: list[str] = []
        self._heard_in: dict[str, int] = {}
        """The last slot with a note from each node, in this node's own count."""
        self._slots = self._notes = self._whole_at = 0
        self._offer_at = self._next_offer = math.inf

    @property
    def due(self) -> float:
        """The Unix time at which `messages` will have something, even if nothing comes."""
        return min(self._hearing.due, self._offer_at)

    def become(self, topology: Mapping[str, Any]) -> None:
        """Follow a `topology` message. Raises InputError if a node cannot work with that daemon."""
        if "clock" not in topology:
            raise InputError("a node follows a daemon that keeps time; start `fadecast serve` with --clock")
        scenario, lead = topology["scenario"], topology["clock"]["lead"]
        radio = scenario["radio"]
        sizes, self.slot_seconds = Sizes.of(radio), radio["slot_seconds"]
        if (shape := (sizes, self.slot_seconds, lead)) != self._shape:
            self._shape, self._sizes, self._lead, self.roles = shape, sizes, lead, {}
            self._hearing = Hearing(self.node, self.slot_seconds, lead, self.counts)
        self._sessions = [session["id"] for session in scenario["sessions"]]
        self.roles = {s["id"]: self._role(s) for s in scenario["sessions"] if s.get("offered")}

    def take(self, session: str, datagram: bytes) -> None:
        """From the application. It is dropped if this node is not the session's source."""
        if isinstance(role := self.roles.get(session), Source):
            role.take(datagram, self._unix())
            self._offer_at = min(self._offer_at, self._next_offer)

    def decide(self, message: Mapping[str, Any]) -> Iterator[Map]:
        """Follow one slot's `nodes` message. Yields its frames for the radio, unless it has started already."""
        starts, queues = message["starts"], message["queues"]
        slot = Slot(**{key: message[key] for key in _SLOT_KEYS})
        self._read_notes(message["notes"])
        now, self._slots = self._unix(), self._slots + 1
        self._hearing.expect(slot)
        live = {self.node, *(node for node, last in self._heard_in.items() if self._slots - last <= _SILENT_SLOTS)}
        for session, role in self.roles.items():
            if session in queues:
                role.follow(queues[session], slot.admit.get(session, 0.0), live, self._lead)
        for source in self._sources():
            source.expire(now)
        self._next_offer = now + _OFFER_PHASE * self.slot_seconds
        if self._slots >= self._whole_at or any(source.admission.due() for source in self._sources()):
            self._offer_at = min(self._offer_at, self._next_offer)
        for tx in slot.transmissions:
            if tx["from"] == self.node and now >= starts:
                self.counts["late"] += sum(rate > 0 for rate in tx["rates"])
            elif tx["from"] == self.node:
                for tone, data in self._fill(slot, tx).frames(self.node, slot.slot):
                    on_air = {"tone": tone, "power": tx["power"][tone], "rate": tx["rates"][tone], "data": data}
                    yield {"from": self.node, "slot": slot.slot, "at": starts} | on_air

    def hear(self, frame: Any) -> None:
        """A map from the radio, whoever it was meant for."""
        agents = set()
        for place, packet in self._hearing.take(frame, self._unix()):
            role = self.roles.get(self._sessions[place]) if place < len(self._sessions) else None
            if isinstance(role, Source):
                continue
            try:
                if not (role and role.agent):
                    raise PacketError("the stream is not known here")
                if role.agent.window.add(packet):
                    agents.add(role.agent)
            except PacketError:
                self.counts["foreign"] += 1
        for agent in agents:
            agent.deliver()

    def messages(self) -> list[tuple[list[Pair], Map]]:
        """The channel messages that are due, each as its links and its map."""
        now, whole = self._unix(), self._slots >= self._whole_at
        gains, reports = self._hearing.gains(), self._hearing.reports(now)
        if not (gains or reports or now >= self._offer_at):
            return []
        self._notes += 1
        if now >= self._offer_at:
            self._offer_at = self._next_offer = math.inf
        amount = self._sizes.record / self._sizes.unit
        offers = {source.session["id"]: amount * source.admission.offer(self._notes) for source in self._sources()}
        streams = {session: news for session, role in self.roles.items() if (news := role.note(whole))}
        self._whole_at = self._slots + _WHOLE_SLOTS if whole else self._whole_at
        messages: list[tuple[list[Pair], Map]] = [
            ([(sender, self.node) for sender in rows], {"slot": label, "gains": list(rows.values())})
            for label, rows in (gains or {0: {}}).items()
        ]
        last, note = messages[-1][1], Note(self._notes, [label for label, _ in reports], whole, streams)
        last["node"] = {"id": self.node, "note": pack_note(note)}
        if reports:
            last["reports"] = [report for _, report in reports]
        if any(offers.values()):
            last["offered"] = offers
        return messages

    def _read_notes(self, notes: list[tuple[str, bytes]]) -> None:
        for node, packed in notes:
            try:
                note = unpack_note(packed)
            except PacketError:
                self.counts["foreign"] += 1
                continue
            if node == self.node:
                for source in self._sources():
                    source.admission.echoed(note.number)
                continue
            if self._slots - self._heard_in.get(node, -math.inf) > _SILENT_SLOTS:
                self._whole_at = 0  # A newcomer needs all at once.
            self._heard_in[node] = self._slots
            for session, role in self.roles.items():
                if session in note.streams:
                    role.hear(node, note.streams[session], note.whole)
                elif note.whole:
                    role.forget(node)
                if note.reported and role.agent:
                    role.agent.confirm(node, note.reported)

    def _sources(self) -> list[Source]:
        return [role for role in self.roles.values() if isinstance(role, Source)]

    def _role(self, session: Mapping[str, Any]) -> Relay:
        """A role that stays the same keeps its stream."""
        node, name, old = self.node, session["id"], self.roles.get(session["id"])
        kind = Source if node == session["source"] else Sink if node in session["sinks"] else Relay
        if old and type(old) is kind:
            old.session = session
            return old
        if kind is Source:
            return Source(node, session, self._sizes, self.slot_seconds, self._new_stream())
        if kind is Sink:
            return Sink(node, session, self._sizes, partial(self._put_out, name), self._unix)
        return Relay(node, session, self._sizes)

    def _fill(self, slot: Slot, tx: Transmission) -> Framer:
        """Each session gets its amount first. Room that is left costs no more power, so any session may use it."""
        framer, packets = Framer(tx["rates"], self._sizes), self._sizes.unit / self._sizes.record
        amounts = {s["session"]: s["amount"] for s in slot.send if (s["from"], s["to"]) == (self.node, tx["to"])}
        broadcasts = []
        for session, role in sorted(self.roles.items(), key=lambda item: -amounts.get(item[0], 0.0)):
            if role.agent:
                role.prepare()
                put = partial(framer.put, self._sessions.index(session))
                broadcasts.append(steps := role.agent.broadcast(slot.slot, tx["to"], role.queues, put))
                for _ in islice(steps, round(amounts.get(session, 0.0) * packets)):
                    pass
        for steps in broadcasts:
            for _ in steps:
                pass
        return framer
