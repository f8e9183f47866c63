"""The daemon's control operations."""

from collections.abc import Mapping
from contextlib import closing, suppress
from typing import Any

import zmq

from fadecast.adapters.client.line import TIMEOUT, Line
from fadecast.adapters.client.values import plain
from fadecast.adapters.client.waiting import Deadline, Steps, block, suspend
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.security import ClientKeys

Parts = Mapping[str, Any]


class _Asking:
    """Each request has a connection of its own, so a lost answer cannot jam the next, nor a stale request act later."""

    def __init__(
        self, endpoint: str = wire.CONTROL, *, keys: ClientKeys | None = None, timeout: float | None = TIMEOUT
    ) -> None:
        self._endpoint, self._keys, self._timeout = wire.endpoint(endpoint), keys, timeout

    def _ask(self, op: str, **fields: Any) -> Steps[dict[str, Any]]:
        try:
            request = wire.pack({"op": op} | {key: plain(value) for key, value in fields.items() if value is not None})
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            raise InputError(f"a request holds only dicts, lists, strings and numbers: {error}") from None
        # With `immediate`, the request waits here until a handshake succeeds, and is not lost with one that fails.
        with closing(Line(zmq.REQ, self._endpoint, self._keys, immediate=1)) as line:
            answer: dict[str, Any] = wire.unpack((yield from self._answer(line, request)))
        if not answer.pop("ok"):
            raise InputError(answer["error"])
        return answer

    def _answer(self, line: Line, request: bytes) -> Steps[bytes]:
        deadline, sent = Deadline(self._timeout), False
        while True:
            line.update()
            if not sent:
                with suppress(zmq.Again):
                    line.socket.send(request, zmq.NOBLOCK)
                    sent = True
            if line.socket.poll(0):
                return line.socket.recv()
            if line.drops:
                raise ConnectionError(f"{line.trouble()} without answering")
            if deadline.passed:
                cause = f"the daemon at {line.endpoint} is busy, and may yet act" if line.up else line.trouble()
                raise TimeoutError(f"no answer in {self._timeout:g} s: {cause}")
            yield line.wait(deadline, zmq.POLLIN if sent else zmq.POLLOUT)


class Control(_Asking):
    """Asks a daemon for its status, and changes its network. It holds nothing open, and threads may share it.

    Args:
        endpoint: The daemon's control socket: `tcp://HOST:PORT`, `HOST:PORT`, a port on loopback, or `ipc://PATH`.
        keys: For a daemon that runs with `--keys`.
        timeout: The seconds that any one wait may take. None waits for ever.

    Raises:
        InputError: The endpoint is malformed. From any method: the daemon refuses, and the message says why.
        TimeoutError: From any method: no answer came. The message says whether the daemon may yet act.
        ConnectionError: From any method: the daemon went away before it answered.
    """

    def status(self) -> dict[str, Any]:
        """Ask how the daemon is doing.

        Returns:
            Its counters and running figures: `seq`, `epoch`, `rejected`, `delivered` and the rest of docs/wire.md.
        """
        return block(self._ask("status"))

    def change(
        self, *, add: Parts | None = None, remove: Parts | None = None, at_slot: int | None = None
    ) -> dict[str, Any]:
        """Change the topology, whole or not at all, as a scenario's `[[events]]` do.

        A daemon with a state file answers once the change is on disk.

        Args:
            add: Lists of `nodes`, `links` and `sessions`, with the keys of a scenario file. What exists is replaced.
            remove: Lists of `nodes` and `sessions` by id, and of `links` as pairs. This goes first.
            at_slot: Wait for the first slot with this label or a later one. By default it applies at once.

        Returns:
            The daemon's `slot`, `seq` and `epoch` just after, `at_slot`, and a list of `warnings`.

        Raises:
            InputError: The change is invalid, or this key may not control. Also if the state file could not be
                written: the message then says that the change is in force all the same.
        """
        return block(self._ask("topology", add=add, remove=remove, at_slot=at_slot))

    def snapshot(self) -> dict[str, Any]:
        """Write the state file, and return once it is safely on disk.

        Returns:
            The `file`, and the `seq` and `epoch` that it holds.

        Raises:
            InputError: The daemon has no state file, or cannot write it.
        """
        return block(self._ask("snapshot"))


class AsyncControl(_Asking):
    """`Control` for asyncio, with the same arguments, results and errors."""

    async def status(self) -> dict[str, Any]:
        """The daemon's counters and running figures, as from `Control.status`."""
        return await suspend(self._ask("status"))

    async def change(
        self, *, add: Parts | None = None, remove: Parts | None = None, at_slot: int | None = None
    ) -> dict[str, Any]:
        """Change the topology. The arguments, the result and the errors are those of `Control.change`."""
        return await suspend(self._ask("topology", add=add, remove=remove, at_slot=at_slot))

    async def snapshot(self) -> dict[str, Any]:
        """Write the state file. The result and the errors are those of `Control.snapshot`."""
        return await suspend(self._ask("snapshot"))
