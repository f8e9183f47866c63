"""Where many jobs run: in local processes, or on a Dask cluster. A job is a function that can be pickled."""

import logging
import multiprocessing
import os
import pkgutil
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from fadecast.controller.basics.errors import InputError, needs_extra

Result = TypeVar("Result")
Finished = Generator[tuple[int, Result], None, None]
"""Each job's place in the list and its result, as the jobs finish."""
log = logging.getLogger(__name__)
_CONNECT_SECONDS = 10
_DIED = "a worker died, perhaps for want of memory"


class WorkersLostError(InputError):
    """No job is at fault, so the same jobs may run another time."""


def finished(jobs: Sequence[Callable[[], Result]], processes: int | None, address: str | None) -> Finished[Result]:
    """`address` is that of a Dask scheduler."""
    return _on_cluster(jobs, address) if address else _locally(jobs, processes)


def _run(place: int, job: Callable[[], Result]) -> tuple[int, Result]:
    return place, job()


def _locally(jobs: Sequence[Callable[[], Result]], processes: int | None) -> Finished[Result]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(min(processes or cores, len(jobs)), multiprocessing.get_context("spawn"), _start_worker)
    try:
        for future in as_completed([pool.submit(_run, place, job) for place, job in enumerate(jobs)]):
            yield future.result()
    except BrokenProcessPool:
        raise WorkersLostError(_DIED) from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:  # Do not wait for the runs under way.
            worker.terminate()
        pool.shutdown()


def _on_cluster(jobs: Sequence[Callable[[], Result]], address: str) -> Finished[Result]:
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
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except ImportError as error:
            raise InputError(f"install this Fadecast on the scheduler at {address} and its workers: {error}") from None
        except distributed.KilledWorker:
            raise WorkersLostError(_DIED) from None
        except CancelledError:
            raise WorkersLostError(f"the scheduler at {address} went away") from None


def _start_worker() -> None:
    """Leave Ctrl-C and the source's warnings to the parent, and end with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.disable(logging.WARNING)

    def outlive_no_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=outlive_no_parent, daemon=True).start()
