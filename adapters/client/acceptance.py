"""What a source asks the control socket, since the channels socket gives no answers: is this source right for it?"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any, NamedTuple

from fadecast.adapters.client.control import Control
from fadecast.adapters.client.sender import Sender
from fadecast.adapters.client.waiting import block
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.security import ClientKeys

log = logging.getLogger(__name__)
Status = dict[str, Any]
_GLANCE_SECONDS = 0.5
_ASK_EVERY = 0.1
_PATIENCE_SECONDS = 5.0
_ENOUGH_REFUSALS = 20


@contextmanager
def checked(
    sender: Sender, to: str, control: str | None, keys: ClientKeys | None, links: int, tones: int
) -> Iterator[Callable[[], None]]:
    """Yield what to call after each slot sent. That, or the block's end, raises InputError if all are refused.

    Without `control`, only a daemon at the default endpoints is asked.
    """
    if not control and wire.endpoint(to) != wire.CHANNELS:
        yield lambda: None
        return
    with closing(_Acceptance(control, keys, links, tones)) as acceptance:
        yield acceptance.count
        sender.close()
        acceptance.confirm()


class Found(NamedTuple):
    scenario: dict[str, Any]
    publish: str


def find_daemon(to: str, control: str | None, keys: ClientKeys | None, timeout: float | None = None) -> Found | None:
    """What the daemon behind `to` runs on, or None if it does not tell. By default it gets only a moment to."""
    if not control and wire.endpoint(to) != wire.CHANNELS:
        return None
    asking = _Reading(control or wire.CONTROL, keys=keys, timeout=timeout or _GLANCE_SECONDS)
    try:
        status, scenario = asking.status(), asking.scenario()
    except (TimeoutError, ConnectionError, InputError):  # The last is for a key that may only feed.
        return None
    if not (control or _has_default_channels(status)):
        return None
    publish, host = status["endpoints"]["publish"], wire.endpoint(control or to).rpartition(":")[0]
    remote = publish.startswith("tcp://") and host.startswith("tcp://")
    return Found(scenario, f"{host}:{publish.rpartition(':')[2]}" if remote else publish)


class _Reading(Control):
    def scenario(self) -> dict[str, Any]:
        scenario: dict[str, Any] = block(self._ask("scenario"))["scenario"]
        return scenario


def _has_default_channels(status: Status) -> bool:
    return bool(status["endpoints"]["channels"].rpartition(":")[2] == wire.CHANNELS.rpartition(":")[2])


class _Acceptance:
    """Make it before the first slot. It asks from a thread until a slot has been taken, so the source keeps its pace.

    With `endpoint` None it tries the default one, and minds neither silence nor another daemon there.
    """

    def __init__(self, endpoint: str | None, keys: ClientKeys | None, links: int, tones: int) -> None:
        self._endpoint, self._guessed, self._keys = endpoint or wire.CONTROL, endpoint is None, keys
        self._links, self._tones, self._sent = links, tones, 0
        self._answered = False
        try:
            self._before = self._status(_GLANCE_SECONDS)
        except (TimeoutError, ConnectionError):  # A daemon that is yet to start counts from 0.
            self._before = None
        self._ended, self._thread = threading.Event(), ThreadPoolExecutor(1, "acceptance")
        self._watching = self._thread.submit(self._watch)

    def count(self) -> None:
        """Call this after each slot. Raises InputError once it is clear that they are all refused."""
        self._sent += 1
        if self._watching.done():
            self._watching.result()

    def confirm(self) -> None:
        """Call this once the daemon has every slot. Raises InputError if it refused them all."""
        self._ended.set()
        until = time.monotonic() + _PATIENCE_SECONDS
        patience = _GLANCE_SECONDS if self._guessed and not self._answered else _PATIENCE_SECONDS
        try:
            while (status := self._status(patience)) and self._sent and not self._taken(status):
                if status["waiting_for_subscribers"]:
                    return
                if time.monotonic() > until:
                    raise TimeoutError(f"the daemon at {self._endpoint} has seen none of them")
                time.sleep(_ASK_EVERY)
        except (TimeoutError, ConnectionError) as error:
            if not self._guessed:
                raise TimeoutError(f"cannot tell whether the slots were taken: {error}") from None
            log.info("not checked that the daemon takes the slots; --control names its control socket")
            return
        if status and (refused := self._since(status, "rejected")):
            log.warning("the daemon refused %s messages meanwhile: %r", f"{refused:,}", status["last_rejection"])

    def close(self) -> None:
        self._ended.set()
        self._thread.shutdown()

    def _watch(self) -> None:
        silences = 0
        while not self._ended.wait(_ASK_EVERY):
            try:
                if self._sent and (not (status := self._status(_GLANCE_SECONDS)) or self._taken(status)):
                    return
            except (TimeoutError, ConnectionError) as error:
                silences += 1
                if silences == round(_PATIENCE_SECONDS / _GLANCE_SECONDS) and not self._guessed:
                    log.warning("cannot tell yet whether the slots are taken: %s", error)

    def _status(self, timeout: float) -> Status | None:
        """None if the default endpoint turns out to be another daemon's."""
        status = Control(self._endpoint, keys=self._keys, timeout=timeout).status()
        self._answered = True
        if self._guessed and not _has_default_channels(status):
            return None
        if status["tones"] != self._tones:
            raise InputError(
                f"the source has {self._tones} tone(s), but the daemon's scenario has {status['tones']}, so it refuses "
                "every slot; give the source that same scenario, or as many tones"
            )
        return status

    def _taken(self, status: Status) -> bool:
        if not (self._since(status, "slots") or self._since(status, "skipped")):
            if self._since(status, "rejected") >= min(self._sent, _ENOUGH_REFUSALS):
                raise InputError(f"the daemon refuses every slot: {status['last_rejection']!r}")
            return False
        if 0 < self._links == status["unknown_links"]:
            log.warning("the daemon's scenario has none of the %s links, so nothing can be sent", f"{self._links:,}")
            self._links = 0
        return True

    def _since(self, status: Status, count: str) -> int:
        before = self._before if self._before and self._before["uptime"] <= status["uptime"] else {}
        return int(status[count] - before.get(count, 0))
