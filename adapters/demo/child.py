"""A daemon in a process of its own, on free ports, that never outlives its parent."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.policies.options import Options

_FREE = "tcp://127.0.0.1:*"
_PATIENCE_SECONDS = 4.0


@contextmanager
def daemon(
    scenario: Scenario, options: Options, slot_seconds: float, slow: Callable[[], None]
) -> Iterator[dict[str, str]]:
    """Yield its endpoints once it is ready. `slow` is called if that takes a while."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(scenario.as_map(), options, slot_seconds, theirs), daemon=True)
    # The child inherits this, so that Ctrl-C does not make it print a traceback while it starts.
    usual = signal.signal(signal.SIGINT, signal.SIG_IGN)
    process.start()
    try:
        signal.signal(signal.SIGINT, usual)
        theirs.close()
        if not ours.poll(_PATIENCE_SECONDS):
            slow()
        try:
            endpoints = ours.recv()
        except EOFError:
            raise ChildProcessError("the daemon ended before it was ready") from None
        if isinstance(endpoints, InputError):
            raise endpoints
        yield endpoints
    finally:
        process.kill()
        process.join()


def _serve(scenario: dict[str, Any], options: Options, slot_seconds: float, parent: Connection) -> None:
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    from fadecast.controller.daemon.serving import serve
    from fadecast.controller.daemon.settings import Settings
    from fadecast.controller.network.reading import parse_scenario
    from fadecast.controller.runtime.engine import Engine

    settings = Settings(channels=_FREE, publish=_FREE, control=_FREE, slot_seconds=slot_seconds)
    try:
        serve(Engine(parse_scenario(scenario), options), settings, parent.send)
    except InputError as error:
        parent.send(error)


def _end_with(parent: Connection) -> None:
    parent.poll(None)  # The parent sends nothing, so this is the pipe closing.
    os._exit(0)
