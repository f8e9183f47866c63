"""`fadecast` commands as child processes."""

import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_ENDING_SECONDS = 3.0


class Child:
    """Its standard error is its parent's. Ctrl-C reaches only the parent, which ends its children in turn."""

    def __init__(self, name: str, *arguments: object) -> None:
        self.name, self.arguments = name, list(map(str, arguments))
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "fadecast.adapters.cli.tied", *self.arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )

    def announcement(self) -> dict[str, Any]:
        """Wait for the JSON line with which it says that it is ready."""
        assert self.process.stdout
        for line in self.process.stdout:
            with suppress(ValueError):  # A policy of the user's may print too.
                if isinstance(announced := json.loads(line), dict):
                    return announced
        raise ChildProcessError(f"{self.name} ended before it was ready")


@contextmanager
def children() -> Iterator[list[Child]]:
    """Those that are added to the list are ended on leaving."""
    started: list[Child] = []
    try:
        yield started
    finally:
        for child in reversed(started):
            child.process.terminate()
        for child in started:
            with child.process, suppress(subprocess.TimeoutExpired):
                child.process.wait(_ENDING_SECONDS)
