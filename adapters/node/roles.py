"""A node's role in one session: its source, one of its sinks, or a relay."""

import math
from collections import deque
from collections.abc import Callable, Collection, Mapping
from typing import Any

from fadecast.adapters.coding.admission import Admission
from fadecast.adapters.coding.datagrams import Reassembler, seconds_since
from fadecast.adapters.coding.packet import Code
from fadecast.adapters.coding.stream import Queues, StreamAgent
from fadecast.adapters.node.frames import GENERATION_SIZE, Sizes
from fadecast.adapters.node.meters import Meter
from fadecast.adapters.node.notes import StreamNote

_PATIENCE_SECONDS = 2.0
"""A sink that is out of reach for longer is not waited for, and rejoins at the present."""
_QUEUE_SECONDS, _LEAST_QUEUE_BYTES = 0.4, 128 << 10
"""A source's queue holds what the fastest mode would send in this time."""
_OLDEST_SECONDS = 10.0
"""A datagram that the controller has not admitted for this long is dropped."""


class Relay:
    """It has an `agent` once the source has named its stream."""

    def __init__(self, node: str, session: Mapping[str, Any], sizes: Sizes) -> None:
        self.session, self.sizes = session, sizes
        self.agent: StreamAgent | None = None
        self.queues: Queues = {}
        self._node, self._stream = node, 0
        self._ended: deque[int] = deque(maxlen=16)

    def hear(self, node: str, note: StreamNote, whole: bool) -> None:
        if node == self.session["source"] and note.stream not in self._ended:
            if note.stream != self._stream:
                self._begin(note.stream)
            assert self.agent
            self.agent.advance(note.first)
        if self.agent and note.stream == self._stream:
            self.agent.hear(node, note.holdings, whole)

    def forget(self, node: str) -> None:
        """The node says that it holds nothing of this session."""
        if self.agent:
            self.agent.hear(node, (), whole=True)

    def follow(self, figures: Mapping[str, Any], admit: float, live: Collection[str], lead: int) -> None:
        """Take a slot's queues. What the controller has at a node that has gone silent will not move."""
        packets = self.sizes.unit / self.sizes.record
        self.queues = {
            sink: [(node, amount * packets if node in live else 0.0) for node, amount in nodes]
            for sink, nodes in figures["sinks"].items()
            if sink in live
        }
        if self.agent:
            self.agent.begin_slot(lead)

    def prepare(self) -> None:
        """Called before a broadcast."""

    def note(self, whole: bool) -> StreamNote | None:
        if not self.agent:
            return None
        holdings = self.agent.feedback(whole)
        return StreamNote(self._stream, self.agent.first, holdings) if whole or holdings else None

    def _begin(self, stream: int) -> None:
        self._ended.append(self._stream)
        self._stream = stream
        code = Code(f"{self.session['id']} {stream}", self.sizes.packet, GENERATION_SIZE)
        self.agent = StreamAgent(self._node, code, self._reader())

    def _reader(self) -> Reassembler | None:
        return None


class Sink(Relay):
    """It puts out nothing that reached the source before it began, since an earlier process may have done so."""

    def __init__(
        self,
        node: str,
        session: Mapping[str, Any],
        sizes: Sizes,
        put_out: Callable[[bytes], object],
        unix: Callable[[], float],
    ) -> None:
        super().__init__(node, session, sizes)
        self.meter = Meter()
        self._put_out, self._unix, self._began = put_out, unix, unix()
        self._joining = True

    def _reader(self) -> Reassembler:
        return Reassembler(self.sizes.packet, self._take)

    def _take(self, datagram: bytes, stamp: int, missed: int) -> None:
        now = self._unix()
        delay = seconds_since(stamp, now)
        if self._joining and delay > now - self._began >= 0:
            return
        self.meter.lost += 0 if self._joining else missed
        self._joining = False
        self.meter.add(len(datagram), delay)
        self._put_out(datagram)


class Source(Relay):
    def __init__(self, node: str, session: Mapping[str, Any], sizes: Sizes, slot_seconds: float, stream: int) -> None:
        super().__init__(node, session, sizes)
        self._begin(stream)
        assert self.agent
        self.meter, self.admission = Meter(), Admission(self.agent, math.ceil(_PATIENCE_SECONDS / slot_seconds))
        self._most_queued = max(_QUEUE_SECONDS / slot_seconds * sizes.fastest, _LEAST_QUEUE_BYTES)
        self._told_first: int | None = None

    def take(self, datagram: bytes, now: float) -> None:
        self.meter.add(len(datagram))
        if self.admission.cutter.queued_bytes + len(datagram) > self._most_queued:
            self.meter.lost += 1
        else:
            self.admission.cutter.put(datagram, now)

    def expire(self, now: float) -> None:
        self.meter.lost += self.admission.cutter.drop_older(_OLDEST_SECONDS, now)

    def follow(self, figures: Mapping[str, Any], admit: float, live: Collection[str], lead: int) -> None:
        super().follow(figures, admit, live, lead)
        packets = self.sizes.unit / self.sizes.record
        self.admission.follow(self.session["sinks"], self.queues, figures["waiting"] * packets, admit * packets)

    def prepare(self) -> None:
        self.admission.load()

    def note(self, whole: bool) -> StreamNote | None:
        assert self.agent
        moved, self._told_first = self.agent.first != self._told_first, self.agent.first
        return super().note(whole) or (StreamNote(self._stream, self.agent.first, ()) if moved else None)
