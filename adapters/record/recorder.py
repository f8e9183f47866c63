"""The recorder's loop."""

import logging
import math
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from fadecast.adapters.client.following import BATCH_MESSAGES, batches
from fadecast.adapters.client.slots import Joiner, Slot
from fadecast.adapters.client.stream import DECISIONS, QUEUED_MESSAGES, Message, Stream
from fadecast.adapters.client.waiting import Deadline
from fadecast.adapters.record.formats import Format, Pieces, Replay, format_for
from fadecast.adapters.record.journal import Journal, check_vacant
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon.alarm import ending_signals
from fadecast.controller.daemon.complaints import Complaints
from fadecast.controller.daemon.security import ClientKeys

log = logging.getLogger(__name__)
ADVICE = "`serve --lossless` waits for a slow recorder"
_GATHER_SECONDS = 0.02
_LAST_BATCHES = 10
"""How long the daemon has to say where it is, in batches, since a clock runs on while a process is suspended."""
_FINISH_SECONDS = 3.0
"""After a signal, what has arrived is still written, for this long at most."""


class Recorder:
    def __init__(self, out: Path, replay: Path | None, slots: int | None, overwrite: bool) -> None:
        self._formats: list[Format] = [format_for(out), *([Replay(replay)] if replay else [])]
        self.paths = [path for form in self._formats for path in form.paths]
        self.written = self.missed = 0
        self._replay, self._overwrite, self._most = replay, overwrite, slots or math.inf
        self._topics = [*DECISIONS, *(topic for form in self._formats for topic in form.topics)]
        self._joiner, self._gaps = Joiner(self._topics), Complaints("the recording has a gap")
        self._queue = QUEUED_MESSAGES * (1 if replay else 3)  # Without the gains, messages are small.
        self._journal: Journal | None = None
        self._finish: Deadline | None = None
        check_vacant(self.paths, overwrite)
        for folder in {out.parent, *([replay.parent] if replay else [])}:
            if not folder.is_dir() and folder != replay:
                raise InputError(f"{folder}: no such folder")

    def run(
        self,
        endpoint: str,
        keys: ClientKeys | None,
        timeout: float | None,
        joined: Callable[[], None],
        advanced: Callable[[int], object],
    ) -> None:
        """Record until there are enough slots, a signal comes, or no slot has come for `timeout` seconds."""
        for number in ending_signals():
            signal.signal(number, self._stop)
        with ExitStack() as stack:
            stream = stack.enter_context(closing(Stream(endpoint, keys, [*self._topics, "stats"], self._queue)))
            heard, grace = time.monotonic(), None
            for batch in batches(stream, _GATHER_SECONDS):
                if batch and not self._journal:  # A recorder that never joins leaves no file in the way of the next.
                    self._journal = stack.enter_context(closing(self._open()))
                    joined()
                if count := self._write(batch):
                    heard, grace = time.monotonic(), None
                    advanced(count)
                if self.written >= self._most:
                    return
                if self._finish and self._finish.passed:
                    if len(batch) >= BATCH_MESSAGES:
                        log.warning("stopped while behind the daemon, so its last slots are not recorded")
                    return
                if grace is not None:
                    grace -= 1
                    if not grace or any(m.topic == "topology" for m in batch) or not (batch or stream.line.up):
                        break
                elif (self._finish and not batch) or (timeout and time.monotonic() > heard + timeout):
                    # The answer comes after any slots that are still on their way, and its `seq` shows those dropped.
                    stream.ask_topology()
                    grace = _LAST_BATCHES
            if not self._finish and not (self.written and self._most == math.inf):
                cause = "is a source feeding the daemon?" if stream.line.up else stream.line.trouble()
                cause = f"{self.missed:,} more were missed; {ADVICE}" if self.missed else cause
                raise TimeoutError(f"no slot in {timeout:g} s, after {self.written:,} slots: {cause}")

    def _stop(self, *_: object) -> None:
        self._finish = Deadline(0 if self._finish else _FINISH_SECONDS)

    def _open(self) -> Journal:
        if self._replay:
            self._replay.mkdir(exist_ok=True)
        return Journal(self.paths, self._overwrite)

    def _write(self, batch: Sequence[Message]) -> int:
        """How many slots these messages completed."""
        if not (journal := self._journal):
            return 0
        before = self.written
        try:
            for message in batch:
                if self.written < self._most:
                    for path, data in self._pieces(message):
                        journal.add(path, data)
        except InputError:
            journal.commit()
            raise
        journal.commit()
        self._gaps.flush()
        return self.written - before

    def _pieces(self, message: Message) -> Pieces:
        slot = self._joiner.add(*message)
        if missed := self._joiner.lost:
            self.missed += missed
            self._gaps.add(f"{missed:,} slots before seq {message.body['seq']} were missed")
        if slot:
            self._count(slot)
        for form in self._formats:
            if slot:
                yield from form.slot(self._joiner.parts)
            elif message.topic == "topology":
                yield from form.topology(message.body)

    def _count(self, slot: Slot) -> None:
        self.written += 1
        if slot.restarted:
            log.warning("the daemon was restarted, and seq went back to %d", slot.seq)
