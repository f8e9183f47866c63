"""Running a policy's long jobs in another process. A thread would take the interpreter from the slots."""

import contextlib
import logging
import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from itertools import islice
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any

from fadecast.controller.policies.background import Job, PolicyWithJobs, run_here

log = logging.getLogger(__name__)


@contextlib.contextmanager
def jobs_in_a_process(policy: object) -> Iterator[None]:
    """For this policy and those that follow it. One that has no jobs gets no process."""
    if not isinstance(policy, PolicyWithJobs):
        yield
        return
    with contextlib.closing(JobProcess(type(policy).__module__)) as process:
        policy.run_jobs_by(process.run)
        yield


class JobProcess:
    """Once made, it has imported the jobs' `module`. A thread talks to it, so the slots never wait for the pipe."""

    def __init__(self, module: str) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, other_end = context.Pipe()
        self.process = context.Process(target=_work, args=(other_end, module))
        self.process.start()
        other_end.close()
        self._thread = ThreadPoolExecutor(1, "jobs")
        self._wanted: SimpleQueue[Any] | None = None
        """Where the latest job's allowances and result go. None among them means that the process is lost."""
        self._lost = False
        with contextlib.suppress(EOFError):  # The first job finds that out too.
            self._pipe.recv()

    def close(self) -> None:
        self._wanted = None
        self.process.kill()
        self.process.join()
        self._thread.shutdown()
        self._pipe.close()

    def run(self, job: Job[Any]) -> Iterator[Any]:
        """A `Runner`."""
        self._wanted = items = SimpleQueue[Any]()
        self._thread.submit(self._relay, job, items)
        return self._read(job, items)

    def _read(self, job: Job[Any], items: SimpleQueue[Any]) -> Iterator[Any]:
        count = 0
        while (item := items.get()) is not None:
            count += 1
            yield item
        if not self._lost:
            log.warning("the process that plans has ended, so planning will pause the slots until a restart")
        self._lost = True
        yield from islice(run_here(job), count, None)

    def _relay(self, job: Job[Any], items: SimpleQueue[Any]) -> None:
        """After each allowance, tell the process whether to go on."""
        try:
            go_on = items is self._wanted
            if go_on:
                self._pipe.send(job)
            while go_on:
                items.put(item := self._pipe.recv())
                if not isinstance(item, float):
                    return
                self._pipe.send(go_on := items is self._wanted)
        finally:  # Whatever has gone wrong, the slots must not wait for ever.
            items.put(None)


class _ReplacedError(Exception):
    pass


def _work(pipe: Connection, module: str) -> None:
    """Until the daemon's end of the pipe closes, however the daemon ends."""
    # These reach the whole process group, and the daemon may decide more slots before it stops.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    import_module(module)

    def allow(seconds: float) -> None:
        pipe.send(float(seconds))
        if not pipe.recv():
            raise _ReplacedError

    with contextlib.suppress(EOFError, OSError):
        pipe.send("ready")
        while True:
            with contextlib.suppress(_ReplacedError):
                pipe.send(pipe.recv()(allow))
