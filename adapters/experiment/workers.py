"""Where many jobs run: in local processes, or on a Dask cluster. A job is a function that can be pickled."""

import logging
import multiprocessing
import os
import pkgutil
import signal
import threading
from collections.abc import Callable, Generator, MutableSequence, Sequence
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import numpy as np

from fadecast.controller.basics.errors import InputError, needs_extra

Result = TypeVar("Result")
Finished = Generator[tuple[int, Result], None, None]
"""Each job's place in the list and its result, as the jobs finish."""
Watch = Callable[[float], object]
"""Is told how many jobs are done. Those under way in local processes count by the share that they have reported."""
log = logging.getLogger(__name__)
_CONNECT_SECONDS, _WATCH_SECONDS = 10, 0.2
_DIED = "a worker died, perhaps for want of memory"


class WorkersLostError(InputError):
    """No job is at fault, so the same jobs may run another time."""


class _Worker:
    """What a local worker process knows."""

    shares: MutableSequence[float] | None = None
    """Of each job, in memory that the parent reads."""
    place = 0


def report_share(share: float) -> None:
    """For a job to say how much of it is done, from 0 to 1. Outside a local worker, no one is told."""
    if _Worker.shares is not None:
        _Worker.shares[_Worker.place] = share


def finished(
    jobs: Sequence[Callable[[], Result]], processes: int | None, address: str | None, watch: Watch = lambda done: None
) -> Finished[Result]:
    """`address` is that of a Dask scheduler."""
    return _on_cluster(jobs, address, watch) if address else _locally(jobs, processes, watch)


def _run(place: int, job: Callable[[], Result]) -> tuple[int, Result]:
    _Worker.place = place
    return place, job()


def _locally(jobs: Sequence[Callable[[], Result]], processes: int | None, watch: Watch) -> Finished[Result]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    shares: Any = context.RawArray("d", len(jobs))
    pool = ProcessPoolExecutor(min(processes or cores, len(jobs)), context, _start_worker, (shares,))
    try:
        ended = SimpleQueue[Future[tuple[int, Result]]]()
        for place, job in enumerate(jobs):
            pool.submit(_run, place, job).add_done_callback(ended.put)
        left = len(jobs)
        while left:
            try:
                future = ended.get(timeout=_WATCH_SECONDS)
            except Empty:
                watch(float(np.sum(shares)))
                continue
            place, result = future.result()
            shares[place], left = 1.0, left - 1
            watch(float(np.sum(shares)))
            yield place, result
    except BrokenProcessPool:
        raise WorkersLostError(_DIED) from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:  # Do not wait for the runs under way.
            worker.terminate()
        pool.shutdown()


def _on_cluster(jobs: Sequence[Callable[[], Result]], address: str, watch: Watch) -> Finished[Result]:
    try:
        import distributed
        from distributed.comm.addressing import get_address_host
    except ImportError:
        raise InputError(needs_extra("--dask", "sweep")) from None
    try:
        get_address_host(address)  # A client that fails on a malformed one hangs as it closes.
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            log.warning("the scheduler at %s has no workers yet; waiting for one", address)
        try:
            # The scheduler unpacks the jobs too. The probe is a function that it has in any case.
            for ask in (client.run_on_scheduler, client.run):
                ask(pkgutil.resolve_name, f"{__name__}:__name__")
            futures = client.map(_run, range(len(jobs)), jobs, pure=False)
            for done, future in enumerate(distributed.as_completed(futures, loop=client.loop), 1):
                watch(done)
                yield future.result()
        except ImportError as error:
            raise InputError(f"install this Fadecast on the scheduler at {address} and its workers: {error}") from None
        except distributed.KilledWorker:
            raise WorkersLostError(_DIED) from None
        except CancelledError:
            raise WorkersLostError(f"the scheduler at {address} went away") from None


def _start_worker(shares: MutableSequence[float]) -> None:
    """Leave Ctrl-C and the source's warnings to the parent, and end with it however it ends."""
    _Worker.shares = shares
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable(logging.WARNING)

    def outlive_no_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=outlive_no_parent, daemon=True).start()
