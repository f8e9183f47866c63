"""Sending channel vectors to the daemon."""

import logging
import operator
import socket
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import numpy as np
import zmq
from numpy.typing import ArrayLike, NDArray

from fadecast.adapters.client.line import TIMEOUT, Line
from fadecast.adapters.client.waiting import Deadline, Steps, block, suspend
from fadecast.controller.basics import limits
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.security import ClientKeys
from fadecast.controller.model.ids import spelled
from fadecast.controller.model.measurement import NO_FIELDS, FieldReader, Measurement, MessageFields

log = logging.getLogger(__name__)
Links = Sequence[Sequence[str | float | np.integer[Any]]] | NDArray[Any]
Gains = ArrayLike | Sequence[Sequence[float | None]]
Age = int | np.integer[Any] | None
Reports = Iterable[Mapping[str, Any]] | None
Offered = Mapping[Any, Any] | None
_QUEUED_SLOTS = 64
_MORE, _LAST = int(zmq.NOBLOCK | zmq.SNDMORE), int(zmq.NOBLOCK)


class _Sending:
    def __init__(
        self, endpoint: str = wire.CHANNELS, *, keys: ClientKeys | None = None, timeout: float | None = TIMEOUT
    ) -> None:
        # With `immediate`, nothing queues for a daemon that is not there, to reach it stale.
        self._line = Line(zmq.PUSH, endpoint, keys, immediate=1, sndhwm=_QUEUED_SLOTS)
        self._timeout = timeout
        self._links, self._reader = LinkFrames(), FieldReader(0)
        self._next = 0
        self._sent = False

    def _send(
        self, links: Links, gains: Gains, slot: int | None, age: Age, reports: Reports, offered: Offered
    ) -> Steps[None]:
        label, first = self._next if slot is None else checked_label(slot), self._links.frame(links)
        array, partial = checked_gains(gains, len(links))
        reports = _listed(reports)
        if (tones := array.shape[1] or _tones_of(reports)) != self._reader.tones:
            self._reader = FieldReader(tones)
        fields = checked_fields(self._reader, age, reports, offered)
        return self._push(first, wire.encode_slot(label, array, fields, partial), label)

    def _push(self, first: bytes, second: bytes, label: int) -> Steps[None]:
        line = self._line
        if line.socket.closed:
            raise ValueError("the sender is closed")
        deadline = Deadline(self._timeout)
        while True:
            with suppress(zmq.Again):
                line.socket.send(first, _MORE)
                line.socket.send(second, _LAST)
                break
            line.update()
            self._check(deadline)
            yield line.wait(deadline, zmq.POLLOUT)
        self._next, self._sent = min(label + 1, limits.SLOT_LABEL), True

    def _check(self, deadline: Deadline, connected: bool = False) -> None:
        if deadline.passed:
            line = self._line
            held = f"the daemon at {line.endpoint} is busy, or waits for a slow subscriber"
            cause = held if connected or line.up else line.trouble()
            raise TimeoutError(f"the gains were not taken in {self._timeout:g} s: {cause}")

    def _close(self, error: BaseException | None = None) -> Steps[None]:
        """An interrupt or a timeout abandons what is queued. Otherwise all of it goes first."""
        line = self._line
        abandon = error is not None and (isinstance(error, TimeoutError) or not isinstance(error, Exception))
        try:
            if self._sent and not abandon and not line.socket.closed:
                drops = line.drops
                if held := line.hold():
                    yield from self._drain(held)
                if not held or line.drops > drops:
                    log.warning("the connection to %s broke, so some slots may not have arrived", line.endpoint)
        finally:
            line.close()

    def _drain(self, held: socket.socket) -> Steps[None]:
        """Send what is queued, say that no more is coming, and wait for the daemon to hang up in turn.

        LINGER alone is not enough. It ends when the kernel has the bytes, and a receiver that is behind throws them
        away on seeing the connection close.
        """
        line, deadline = self._line, Deadline(self._timeout)
        try:
            line.socket.close(linger=-1)
            while not line.released:
                self._check(deadline, connected=True)
                yield line.wait(deadline)
                line.update()
            with suppress(OSError):
                held.shutdown(socket.SHUT_WR)
            while not _hung_up(held):
                self._check(deadline, connected=True)
                yield deadline.wait((held.fileno(), zmq.POLLIN))
        finally:
            with held, suppress(OSError):
                held.shutdown(socket.SHUT_RDWR)  # This also ends the lingering.


class Sender(_Sending):
    """A channel source's end of the daemon's channels socket. It connects, and reconnects, by itself.

    Use it in a `with` block, or call `close`, so that the last slots are not lost.

    Args:
        endpoint: The daemon's channels socket: `tcp://HOST:PORT`, `HOST:PORT`, a port on loopback, or `ipc://PATH`.
        keys: For a daemon that runs with `--keys`.
        timeout: The seconds that any one wait may take. None waits for ever.

    Raises:
        InputError: The endpoint is malformed.
    """

    def send(
        self,
        links: Links,
        gains: Gains,
        slot: int | None = None,
        *,
        age: Age = None,
        reports: Reports = None,
        offered: Offered = None,
    ) -> None:
        """Send one slot. This waits while the daemon is absent or holds the source back.

        Args:
            links: Directed links as (from, to). An id is text or a number, and 1, 1.0 and "1" are the same node.
            gains: Their linear power gains, shaped (links, tones). Only the daemon can tell a wrong number of tones:
                it counts the slot in `rejected`. With `unlisted = "unknown"`, None is a tone that was not measured,
                and both lists may be empty.
            slot: The slot's label. By default, labels count on from the last, or from 0. With `serve --clock`, give
                that of the slot in which the gains were measured. Each radio may then have a sender of its own.
            age: With `feedback`, how many slots old these gains are.
            reports: With `feedback`, what arrived of earlier slots: for each receiver of a transmission, a map of the
                slot's `seq`, `from`, `to`, and `ok` with a boolean for each tone.
            offered: For sessions with `offered = true`, the amount of new data at each source since the last message.

        Raises:
            InputError: A link is malformed or listed twice, a gain is negative or not finite, the shape is wrong, the
                label is no integer from 0 to 2^63 - 1, or the age, a report or an offer is malformed. Nothing is sent.
            TimeoutError: The slot was not taken in time. The sender can be used again.
            ValueError: The sender is closed.
        """
        block(self._send(links, gains, slot, age, reports, offered))

    def close(self) -> None:
        """Wait until the daemon has received every slot, and disconnect.

        Raises:
            TimeoutError: It did not take them in time. The sender is closed all the same.
        """
        block(self._close())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        block(self._close(error))


class AsyncSender(_Sending):
    """`Sender` for asyncio, with the same arguments and errors. Use it in `async with`."""

    async def send(
        self,
        links: Links,
        gains: Gains,
        slot: int | None = None,
        *,
        age: Age = None,
        reports: Reports = None,
        offered: Offered = None,
    ) -> None:
        """Send one slot. The arguments and the errors are those of `Sender.send`."""
        await suspend(self._send(links, gains, slot, age, reports, offered))

    async def close(self) -> None:
        """Wait until the daemon has received every slot, and disconnect. May raise TimeoutError."""
        await suspend(self._close())

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        await suspend(self._close(error))


class LinkFrames:
    """Checks and encodes a list of links, again only when it has changed."""

    def __init__(self) -> None:
        self.pairs: tuple[tuple[str, str], ...] = ()
        self._given: object = None
        self._frame = b""

    def frame(self, links: Links) -> bytes:
        if links is self._given:
            return self._frame
        try:
            pairs = tuple((spelled(a), spelled(b)) for a, b in links)
        except (TypeError, ValueError):
            pairs = None
        if pairs is None or any(isinstance(link, str) for link in links):
            raise InputError('links is a sequence of (from, to) pairs, such as [("1", "2"), ("2", "1")]')
        if pairs != self.pairs or not self._frame:
            frame = wire.encode_links(pairs)
            self.pairs, self._frame = wire.decode_links(frame), frame
        # Only what cannot be edited in place may be known by its identity.
        self._given = links if isinstance(links, tuple) and all(type(link) is tuple for link in links) else None
        return self._frame


def checked_label(slot: int) -> int:
    with suppress(TypeError):
        if 0 <= (label := operator.index(slot)) <= limits.SLOT_LABEL:
            return label
    raise InputError(f"slot is an integer from 0 to 2^63 - 1, not {slot!r}")


def checked_fields(reader: FieldReader, age: Age, reports: Reports, offered: Offered) -> MessageFields:
    if age is None and reports is None and offered is None:
        return NO_FIELDS
    return reader.read({"age": age, "reports": _listed(reports), "offered": offered})


def replay(sender: Sender, measurement: Measurement) -> None:
    """Send a recorded slot as it stands, with the keys that only a recording has."""
    (links, gains, fields), label = measurement, sender._next
    second = wire.encode_slot(label, gains, fields, partial=bool(np.isnan(gains).any()))
    block(sender._push(sender._links.frame(links), second, label))


def _listed(reports: Reports) -> Reports:
    return list(reports) if isinstance(reports, Iterable) and not isinstance(reports, Mapping | str) else reports


def _tones_of(reports: Any) -> int:
    """A message with no gains shows its tones only in its reports."""
    try:
        return len(reports[0]["ok"])
    except (TypeError, LookupError):
        return 1


def checked_gains(gains: Gains, links: int) -> tuple[Floats, bool]:
    """With NaN for None, and whether there is any. The daemon would refuse bad gains too, but could not say so."""
    try:
        array = np.asarray(gains)
    except ValueError:
        raise InputError("gains has rows of different lengths") from None
    measured = np.array([gain for gain in array.flat if gain is not None]) if array.dtype == object else array
    if measured.dtype.kind not in "fiu":
        raise InputError(f"gains holds {measured.dtype} values, not real numbers")
    if array.shape == (links,) == (0,):
        array = array.reshape(0, 0)
    if array.ndim != 2 or len(array) != links:
        raise InputError(f"gains has the shape {array.shape}, not ({links} links, tones)")
    if measured.size and not (measured.min() >= 0 and measured.max() < np.inf):
        raise InputError("gains are finite linear power ratios of at least 0, not decibels")
    return np.asarray(array, np.float64), measured.size < array.size


def _hung_up(held: socket.socket) -> bool:
    try:
        held.setblocking(False)
        return not held.recv(4096)
    except BlockingIOError:
        return False
    except OSError:
        return True
