"""The control socket and its operations."""

import contextlib
import functools
import logging
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import zmq

from fadecast.controller.basics import limits
from fadecast.controller.basics.errors import InputError, suggestion
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.changes import Changes
from fadecast.controller.daemon.publisher import Publisher
from fadecast.controller.daemon.saver import Answer, Saver
from fadecast.controller.daemon.security import RIGHTS
from fadecast.controller.daemon.sockets import Socket, Sockets
from fadecast.controller.runtime.engine import Engine

log = logging.getLogger(__name__)
Map = dict[str, Any]
_KEYS = {
    "status": (),
    "scenario": (),
    "topology": ("add", "remove", "at_slot"),
    "snapshot": (),
    "configure": ("multipliers", "prices"),
}
_READERS = {"status": RIGHTS, "scenario": ("watch", "control")}
"""The rights of which one is enough. Any other request needs `control`."""
_MOST_WAITING = 64
"""Requests. Any more stay in the socket's queues."""


class _Request(NamedTuple):
    client: bytes
    frames: list[bytes]
    rights: frozenset[str]
    answer: Answer


class Control:
    """A ROUTER rather than a REP, so that others are answered while a change is being prepared or saved.

    Changes take effect in the order of their requests, and so do all of one client's requests.
    """

    def __init__(
        self,
        sockets: Sockets,
        engine: Engine,
        changes: Changes,
        publisher: Publisher,
        saver: Saver | None,
        status: Callable[[], Map],
    ) -> None:
        self.socket: Socket = sockets.bind("control", zmq.ROUTER, {zmq.RCVHWM: 16})
        self._engine, self._publisher, self._saver, self._status = engine, publisher, saver, status
        self._access, self._changes, self._wake = sockets.access, changes, changes.wake
        self._changing: _Request | None = None
        self._waiting: deque[_Request] = deque()

    @property
    def full(self) -> bool:
        return len(self._waiting) >= _MOST_WAITING

    def take_request(self) -> None:
        try:
            received = self.socket.recv_multipart(zmq.NOBLOCK, copy=False)
        except zmq.Again:
            return
        frames = [frame.bytes for frame in received]
        rights = self._access.rights(received[-1]) if self._access else frozenset(RIGHTS)
        # A REQ socket's envelope ends with an empty frame. A DEALER may send none.
        body = frames.index(b"") + 1 if b"" in frames else 1
        request = _Request(frames[0], frames[body:], rights, functools.partial(self._answer, frames[:body]))
        if any(earlier and earlier.client == request.client for earlier in (self._changing, *self._waiting)):
            self._waiting.append(request)
        else:
            self._perform(request, overtakes=bool(self._waiting))

    def attend(self) -> None:
        """Take one step, so that a slot can come between any two: finish a change, or turn to what waits behind it."""
        if request := self._changing:
            self._changing = None
            with _answering_errors(request.answer):
                if not (outcome := self._changes.finish()):
                    self._changing = request
                    return
                self._once_saved(self._publisher.stamp() | outcome, request.answer)
        elif self._waiting:
            self._perform(self._waiting.popleft(), overtakes=False)
        else:
            self._changes.look_ahead()
            return
        self._wake()

    def close(self) -> None:
        for request in filter(None, (self._changing, *self._waiting)):
            request.answer({"ok": False, "error": "the daemon ended before it could carry this out"})

    def _answer(self, envelope: list[bytes], reply: Map) -> None:
        self.socket.send_multipart([*envelope, wire.pack(reply)], zmq.NOBLOCK)

    def _perform(self, request: _Request, overtakes: bool) -> None:
        with _answering_errors(request.answer):
            op, keys = _read(request)
            if op != "topology":
                self._perform_at_once(op, keys, request.answer)
            elif self._changing or overtakes:
                self._waiting.append(request)
            else:
                self._changes.begin(keys)
                self._changing = request

    def _perform_at_once(self, op: str, request: Map, answer: Answer) -> None:
        match op:
            case "status":
                answer({"ok": True} | self._status())
            case "scenario":
                scenario = self._engine.scenario.model_copy(update={"events": tuple(self._engine.pending)})
                answer({"ok": True} | self._publisher.stamp() | {"scenario": scenario.as_map()})
            case "configure":
                self._once_saved(self._configure(request), answer)
            case "snapshot":
                if not self._saver:
                    raise InputError("there is no state file to write; start the daemon with --state FILE")
                self._saver.ask(answer)

    def _once_saved(self, reply: Map, answer: Answer) -> None:
        """With a state file, "ok" means that the change will outlive the process."""

        def saved(outcome: Map) -> None:
            if outcome["ok"]:
                answer({"ok": True} | reply)
            else:
                error = f"the change is in force, but a restart would lose it: {outcome['error']}"
                answer({"ok": False, "error": error, "applied": True} | reply)

        if self._saver:
            self._saver.ask(saved)
        else:
            answer({"ok": True} | reply)

    def _configure(self, request: Map) -> Map:
        publisher = self._publisher
        multipliers, prices = request.get("multipliers", publisher.multipliers), request.get("prices", publisher.prices)
        if type(multipliers) is not bool:
            raise InputError(f"multipliers is true or false, not {multipliers!r:.60}")
        if type(prices) is not int or not 0 <= prices <= limits.SLOT_LABEL:
            raise InputError(f"prices is a whole number of slots, or 0 for never, not {prices!r:.60}")
        publisher.multipliers, publisher.prices = multipliers, prices
        return {"multipliers": multipliers, "prices": prices}


def _read(request: _Request) -> tuple[str, Map]:
    """The operation, if the client may ask for it, and the other keys."""
    if len(request.frames) != 1:
        raise InputError(f"a request is one frame, not {len(request.frames)}")
    keys = wire.decode_request(request.frames[0])
    op = keys.pop("op", None)
    if not isinstance(op, str) or op not in _KEYS:
        raise InputError(f"op is one of {', '.join(_KEYS)}, not {op!r:.60}{suggestion(f'{op!s:.60}', _KEYS)}")
    if request.rights.isdisjoint(needed := _READERS.get(op, ("control",))):
        raise InputError(f"{op} needs a key with the right to {' or '.join(needed)}, which this one lacks")
    for key in keys.keys() - _KEYS[op]:
        raise InputError(f"{op} takes no key {key!r:.60}{suggestion(f'{key!s:.60}', _KEYS[op])}")
    return op, keys


@contextlib.contextmanager
def _answering_errors(answer: Answer) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        answer({"ok": False, "error": f"{error!s:.2000}"})
    except Exception as error:  # Radios depend on the slots, so no request may end them.
        log.exception("a control request failed")
        answer({"ok": False, "error": f"the daemon failed on this request: {error!r:.200}"})
