"""The channels socket: which message to decide next, and an account of those that were not."""

import logging
import time
from typing import NamedTuple

import numpy as np
import zmq

from fadecast.controller.basics import limits
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.complaints import Complaints
from fadecast.controller.daemon.sockets import Socket, Sockets
from fadecast.controller.model import ids
from fadecast.controller.model.measurement import MessageFields
from fadecast.controller.runtime.engine import Engine, check_gains

log = logging.getLogger(__name__)
_QUEUE_BYTES = 4 << 20
_LONGEST_CATCH_UP = 0.01
"""Seconds. A source that sends faster than messages can be read still gets a decision this often."""
_NOW = int(zmq.NOBLOCK)
_LISTS_BYTES = 1 << 20
"""Of the lists of links that are known by their bytes. A source that sounds in turn repeats a few."""
_MOST_HEARD, _OLDEST_SKIP = 1024, 2000
"""Of the messages that `--live` skips: the samples that are kept, and the most that one skip adds to their age."""


class SlotMessage(NamedTuple):
    """The arguments of `Engine.step`."""

    links: tuple[Pair, ...]
    gains: Floats
    slot: int
    fields: MessageFields


class Intake:
    def __init__(self, sockets: Sockets, engine: Engine) -> None:
        usual_bytes = 100 + len(engine.network.links) * (9 * engine.network.tones + 10)
        self.socket: Socket = sockets.bind(
            "channels", zmq.PULL, {zmq.RCVHWM: min(max(_QUEUE_BYTES // usual_bytes, 8), 1000)}
        )
        self.rejected = Complaints("refused a channel message")
        self._strange = False
        self._engine, self._access = engine, sockets.access
        self.skipped = self.gaps = self.rewinds = 0
        self._label = engine.slot
        self._links_frame: bytes | None = None
        self._links: tuple[Pair, ...] = ()
        self._lists: dict[bytes, tuple[Pair, ...]] = {}
        self._decoded: dict[bytes, tuple[Pair, ...]] = {}
        """The same lists as the source spells them, which outlast a change."""
        self._lists_bytes = 0
        self._reader = engine.field_reader()
        self._holds = engine.scenario.radio.unlisted == "hold"

    def next(self) -> SlotMessage | None:
        """The oldest message, or None if it is refused. Raises zmq.Again if there is none."""
        receive = self.socket.recv
        frames = [receive(_NOW, False)]
        while frames[-1].more:
            frames.append(receive(_NOW, False))
        if self._access and self._access.narrowed and self._access.bars(frames[0], "feed"):
            return None
        try:
            if len(frames) != 2:
                raise InputError(f"a channel message has 2 frames, the links and then the slot, not {len(frames)}")
            return self._decode(frames[0].bytes, frames[1].bytes)
        except InputError as error:
            self.rejected.add(error)
            return None

    def newest(self) -> SlotMessage | None:
        """Like `next`, but the last sound message of those that wait. It adds the fields of those that it skips."""
        newest, until = self.next(), time.perf_counter() + _LONGEST_CATCH_UP
        while time.perf_counter() < until:
            try:
                later = self.next()
            except zmq.Again:
                break
            if later and self._sound(later):
                if newest and self._sound(newest):
                    self.skipped += 1
                    self.note(newest.slot)
                    later = self._instead_of(newest, later)
                newest = later
        return newest

    def note(self, slot: int) -> None:
        """Follow the labels of the messages that were not refused."""
        if self._label is not None and slot != self._label + 1:
            self.gaps += slot > self._label
            self.rewinds += slot <= self._label
        self._label = slot

    def follow_change(self) -> None:
        """The next message is read for the new nodes and sessions, and for those that a waiting change will bring."""
        self._links_frame, self._lists = None, {}
        self._reader = self._engine.field_reader()

    def report(self) -> None:
        """Log what is amiss with the source."""
        self.rejected.flush()
        strange = 0 < len(self._links) == self._engine.unknown_links
        if strange and not self._strange:
            log.warning("%s", ids.none_known(self._links, self._engine.network.nodes))
        self._strange = strange

    def _decode(self, listed: bytes, frame: bytes) -> SlotMessage:
        links = self._links if listed == self._links_frame else self._links_of(listed)
        slot, gains, fields = wire.decode_slot(frame, len(links), self._reader)
        return SlotMessage(links, gains, slot, fields)

    def _links_of(self, listed: bytes) -> tuple[Pair, ...]:
        known = self._lists.get(listed)
        self._links, self._links_frame = self._read_links(listed) if known is None else known, listed
        return self._links

    def _read_links(self, frame: bytes) -> tuple[Pair, ...]:
        if (decoded := self._decoded.get(frame)) is None:
            decoded = wire.decode_links(frame)
            if self._lists_bytes > _LISTS_BYTES:
                self._lists, self._decoded, self._lists_bytes = {}, {}, 0
            self._decoded[frame] = decoded
            self._lists_bytes += len(frame)
        links = self._lists[frame] = ids.matched(decoded, self._engine.network.nodes)
        return links

    def _instead_of(self, skipped: SlotMessage, later: SlotMessage) -> SlotMessage:
        """Where gains hold, a link that only the skipped message lists has its last measurement there."""
        links, gains = later.links, later.gains
        if self._reader.unknown:
            return later._replace(fields=later.fields.after(_with_gains_as_heard(skipped, later.slot)))
        if self._holds and skipped.links is not links:
            listed = set(links)
            rows = [row for row, link in enumerate(skipped.links) if link not in listed]
            links, gains = (*links, *(skipped.links[row] for row in rows)), np.concatenate([gains, skipped.gains[rows]])
        return SlotMessage(links, gains, later.slot, later.fields.after(skipped.fields))

    def _sound(self, measurement: SlotMessage) -> bool:
        try:
            check_gains(measurement.links, measurement.gains[None], self._reader.unknown)
        except InputError as error:
            self.rejected.add(error)
            return False
        return True


def _with_gains_as_heard(message: SlotMessage, decided: int) -> MessageFields:
    """The fields of a message that is skipped, with its gains as samples, all aged until the slot that is decided."""
    fields, older = message.fields, min(max(decided - message.slot, 1), _OLDEST_SKIP)
    rows = wire.with_nils(message.gains)
    heard = [*fields.heard, *((a, b, fields.age, row) for (a, b), row in zip(message.links, rows, strict=True))]
    aged = [(a, b, min(age + older, limits.SLOT_LABEL), row) for a, b, age, row in heard[-_MOST_HEARD:]]
    return fields._replace(heard=aged, skipped=fields.skipped + 1)
