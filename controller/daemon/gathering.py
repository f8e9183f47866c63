"""The channels socket under `--clock`: the messages of any number of radios, gathered for the next slot.

Each link and each node has its own share of room, so a radio that floods the daemon crowds out no other.
"""

from collections import defaultdict
from contextlib import suppress
from time import perf_counter

import zmq

from fadecast.controller.basics import limits
from fadecast.controller.basics.arrays import Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.absence import Absence
from fadecast.controller.daemon.intake import Intake, SlotMessage
from fadecast.controller.daemon.nodes import Nodes
from fadecast.controller.daemon.sockets import Sockets
from fadecast.controller.model.measurement import FieldReader, Heard, MessageFields, Report
from fadecast.controller.runtime.engine import Engine, check_gains

OLDEST_SLOTS = 2000
"""Gains and reports that are older than this are of no use."""
TURNAROUND_SLOTS = 2
"""What a relay hears in slot t, it can send in slot t + 2. A report of slot t is held back until then."""
MESSAGE_BYTES = 128 << 10
"""The most for a frame, beside the gains. Reading a longer one would hold up a slot."""
_SAMPLES_A_LINK, _REPORTS_A_LINK, _STRANGE_LINKS = 16, 256, 1024


class Gathered:
    """What has come since the last slot."""

    def __init__(self, engine: Engine) -> None:
        self.nodes = Nodes(engine)
        self.future_labels = self.stale_labels = 0
        self.strange: set[Pair] = set()
        """Links that radios have measured, and the scenario lacks."""
        self._engine, self._absence = engine, Absence()
        self._samples: dict[Pair, dict[int, list[float | None]]] = {}
        self._reports: defaultdict[Pair, dict[tuple[int, tuple[bool, ...]], None]] = defaultdict(dict)
        self._offered: dict[str, float] = {}
        self.follow_change()

    def add(self, links: tuple[Pair, ...], frame: bytes, reader: FieldReader) -> SlotMessage:
        """A message, with its second frame unread. Raises InputError, and changes nothing, if it is malformed."""
        body = wire.decode_body(frame, len(links), reader.tones)
        for ignored in ("age", "heard", "skipped", "in_order"):
            body.pop(ignored, None)
        word = body.pop("node", None)
        slot, gains, fields = wire.read_slot(body, len(links), reader)
        message = SlotMessage(links, gains, slot, fields)
        if links:
            check_gains(links, gains[None], partial=True)
        if word is not None:
            self.nodes.add(word)
            if "note" in word and word["id"] in self._engine.network.index:
                self._absence.note(word["id"], self._engine.seq)
        self._add(message)
        return message

    def take(self, label: int, skipped: int) -> MessageFields:
        """All that has been gathered, for deciding the slot with this label."""
        heard: list[Heard] = [
            (*link, label - slot, gains) for link, samples in self._samples.items() for slot, gains in samples.items()
        ]
        hearers = {receiver for _, receiver in self._samples}
        for node in hearers:
            self._absence.decoded(node)
        for sink in self._absence.gone(self._engine.scenario, self._engine.seq):
            heard += [(*link, 1, [0.0] * self._engine.network.tones) for link in sorted(self._known) if link[1] == sink]
        gathered, offered = self._reports, self._offered
        self._samples, self._reports, self._offered = {}, defaultdict(dict), {}
        ripe, reports = self._engine.seq - TURNAROUND_SLOTS, list[Report]()
        for link, waiting in gathered.items():
            for seq, ok in waiting:
                if seq <= ripe:
                    reports.append((seq, *link, list(ok)))
                    if any(ok):
                        self._absence.decoded(link[1])
                    elif link[1] not in hearers:
                        self._absence.lost(link[1], seq)
                else:
                    self._reports[link][seq, ok] = None
        return MessageFields(0, reports, offered or None, heard, skipped, in_order=bool(self.nodes.seen))

    def follow_change(self) -> None:
        scenario = self._engine.scenario
        self._known = {pair for link in scenario.links for pair in (link.between, link.between[::-1])}
        self.strange.clear()
        self.most_bytes = MESSAGE_BYTES + len(self._known) * (9 * scenario.radio.tones + 20)
        waiting = (session for change in self._engine.pending for session in change.add.sessions)
        self._sessions = {session.id for session in (*scenario.sessions, *waiting) if session.offered}

    def _add(self, message: SlotMessage) -> None:
        links, _, _, fields = message
        if links:
            self._add_gains(message)
        now = self._engine.seq
        for seq, sender, receiver, ok in fields.reports:
            if 0 < now - seq <= OLDEST_SLOTS and (sender, receiver) in self._known:
                (waiting := self._reports[sender, receiver])[seq, tuple(ok)] = None
                if len(waiting) > _REPORTS_A_LINK:
                    del waiting[next(iter(waiting))]
        for session, amount in (fields.offered or {}).items():
            if session in self._sessions:
                self._offered[session] = min(self._offered.get(session, 0.0) + amount, limits.LARGEST)

    def _add_gains(self, message: SlotMessage) -> None:
        last = self._engine.slot
        if last is None or message.slot > last:
            self.future_labels += 1
        elif message.slot < last - OLDEST_SLOTS:
            self.stale_labels += 1
        else:
            for link, row in zip(message.links, wire.with_nils(message.gains), strict=True):
                if link in self._known or self._keeps_strange(link):
                    samples = self._samples.setdefault(link, {})
                    # One radio may tell of each tone in a message of its own.
                    before = samples.get(message.slot) or [None] * len(row)
                    samples[message.slot] = [old if new is None else new for old, new in zip(before, row, strict=True)]
                    if len(samples) > _SAMPLES_A_LINK:
                        del samples[min(samples)]

    def _keeps_strange(self, link: Pair) -> bool:
        """Under SINR, such a pair of nodes interferes."""
        if len(self.strange) < _STRANGE_LINKS:
            self.strange.add(link)
        network = self._engine.network
        interferes = network.scenario.radio.interference == "sinr" and all(end in network.index for end in link)
        return interferes and link in self.strange


class Gathering(Intake):
    def __init__(self, sockets: Sockets, engine: Engine) -> None:
        super().__init__(sockets, engine)
        self.gathered, self.last_message = Gathered(engine), perf_counter()
        self._waiting = [(self.socket, int(zmq.POLLIN))]

    def gather(self, until: float) -> None:
        """Read the messages that wait. After the first, it stops at this time on `perf_counter`."""
        with suppress(zmq.Again):
            while True:
                if self.next():
                    self.last_message = perf_counter()
                # Asking is quicker than a receive that fails.
                if perf_counter() >= until or not zmq.zmq_poll(self._waiting, 0):
                    return

    def follow_change(self) -> None:
        super().follow_change()
        self.gathered.follow_change()

    def _decode(self, listed: bytes, frame: bytes) -> SlotMessage:
        if (longest := max(len(listed), len(frame))) > self.gathered.most_bytes:
            raise InputError(f"a frame has {longest:,} bytes; with --clock the limit is {self.gathered.most_bytes:,}")
        return self.gathered.add(self._links_of(listed), frame, self._reader)
