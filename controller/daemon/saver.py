"""Resuming from the state file, and writing it beside the slots."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import state_file
from fadecast.controller.daemon.complaints import Complaints
from fadecast.controller.daemon.settings import Extras, Settings
from fadecast.controller.runtime.engine import Engine, Snapshot

log = logging.getLogger(__name__)
Answer = Callable[[dict[str, Any]], None]
_Progress = tuple[int, int, int, Extras]
_NO_FLAGS = Settings().extras


def resume(engine: Engine, path: Path, flags: Extras = _NO_FLAGS) -> Extras:
    """Go on from the file, if there is one. Returns the extras as last configured, unless their flag has changed."""
    if not path.exists():
        return flags
    try:
        engine.restore(snapshot := state_file.read(path))
        extras = _configured(snapshot.facts, flags)
    except InputError as error:
        raise InputError(f"{path}: {error}. It is left as it is; move it away to start afresh") from None
    log.info("resumed from %s, after %d slots and %d changes", path, engine.seq, engine.epoch)
    return extras


def _configured(facts: dict[str, Any], flags: Extras) -> Extras:
    try:
        then, last = (Extras(**facts[key]) if key in facts else flags for key in ("flags", "configured"))
    except TypeError as error:
        raise InputError(f"the saved state is not whole: {error}") from None
    return Extras._make(value if flag == old else flag for flag, old, value in zip(flags, then, last, strict=True))


class Saver:
    """The loop only copies the state. One thread writes it, one copy at a time, and calls `wake` when it is done."""

    def __init__(
        self, engine: Engine, settings: Settings, extras: Callable[[], Extras], wake: Callable[[], None]
    ) -> None:
        assert settings.state
        self.failures = Complaints("could not save the state")
        self._engine, self._path, self._every, self._wake = engine, settings.state, settings.save_every, wake
        self._flags, self._extras = settings.extras, extras
        self._thread = ThreadPoolExecutor(1, "saver")
        self._writing: tuple[Future[None], _Progress, list[Answer]] | None = None
        self._asked: list[Answer] = []
        self._saved: _Progress | None = None
        self._error: str | None = None
        self.due = time.monotonic() + self._every

    def ask(self, answer: Answer) -> None:
        """Have `answer` called once a state no older than the present one is on disk, or has failed to get there."""
        self._asked.append(answer)

    def attend(self) -> None:
        if self._writing and self._writing[0].done():
            self._finish()
        timed = (now := time.monotonic()) >= self.due
        if not self._writing and (self._asked or (timed and self._saved != self._progress())):
            self._begin()
        elif timed:
            self.due = now + self._every

    def close(self) -> None:
        """Save for the last time. Raises InputError if that fails."""
        self._finish()
        self._begin()
        self._finish()
        self._thread.shutdown()
        if self._error:
            raise InputError(f"the last state was not saved: {self._error}")

    def report(self) -> dict[str, Any]:
        saved_seq = self._saved[0] if self._saved else None
        return {"file": str(self._path), "saved_seq": saved_seq, "failures": self.failures.count, "error": self._error}

    def _progress(self) -> _Progress:
        return self._engine.seq, self._engine.epoch, len(self._engine.pending), self._extras()

    def _begin(self) -> None:
        extras = {"flags": self._flags._asdict(), "configured": self._extras()._asdict()}
        write = self._thread.submit(self._write, self._engine.capture(), extras)
        write.add_done_callback(lambda _: self._wake())
        self._writing, self._asked = (write, self._progress(), self._asked), []
        self.due = time.monotonic() + self._every

    def _write(self, captured: Callable[[], Snapshot], extras: dict[str, Any]) -> None:
        facts, arrays = captured()
        state_file.write(self._path, Snapshot(facts | extras, arrays))

    def _finish(self) -> None:
        if not self._writing:
            return
        (write, progress, answers), self._writing = self._writing, None
        if failure := write.exception():
            self._error = f"{self._path}: {getattr(failure, 'strerror', None) or repr(failure)}"
            self.failures.add(self._error)
            reply: dict[str, Any] = {"ok": False, "error": self._error}
        else:
            self._saved, self._error = progress, None
            reply = {"ok": True, "file": str(self._path), "seq": progress[0], "epoch": progress[1]}
        for answer in answers:
            answer(reply)
