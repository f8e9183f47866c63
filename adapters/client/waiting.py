"""Each client operation is written once, as a generator that yields whenever it has to wait.

`block` runs one in the calling thread, and `suspend` runs it on an asyncio loop.
"""

import math
import time
from collections.abc import Generator
from contextlib import closing
from typing import Any, NamedTuple, TypeVar, cast

import zmq

Result = TypeVar("Result")
LONGEST_POLL_MS = 200
"""A signal that lands on another thread does not end a poll, so Ctrl-C is looked for this often."""


class Wait(NamedTuple):
    """Go on when one of these (socket or descriptor, poll flags) is ready, or after this long."""

    sockets: list[tuple[Any, int]]
    milliseconds: int


Steps = Generator[Wait, None, Result]


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self._end

    def wait(self, *sockets: tuple[Any, int]) -> Wait:
        left = max(self._end - time.monotonic(), 0)
        return Wait(list(sockets), math.ceil(min(left * 1000, LONGEST_POLL_MS)))


def block(steps: Steps[Result]) -> Result:
    with closing(steps):
        try:
            while True:
                zmq.zmq_poll(*next(steps))
        except StopIteration as end:
            return cast(Result, end.value)


async def suspend(steps: Steps[Result]) -> Result:
    import asyncio

    from zmq.asyncio import Poller

    with closing(steps):
        # A stream that never runs dry would otherwise starve the loop's other tasks.
        await asyncio.sleep(0)
        try:
            while True:
                wait, poller = next(steps), Poller()
                for socket, flags in wait.sockets:
                    poller.register(socket, flags)
                await poller.poll(wait.milliseconds)
        except StopIteration as end:
            return cast(Result, end.value)
