"""Preparing topology changes in another thread, so that the slots pause only while the state is copied over.

What is prepared depends on no state, and a change with `at_slot` is waited for when it is due. So the clock decides
only at which slot a request takes effect, as it does for any request.
"""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

from fadecast.controller.basics.arrays import Pair
from fadecast.controller.network.reading import parse_change
from fadecast.controller.network.schema import Change
from fadecast.controller.runtime.engine import Engine, check_timed
from fadecast.controller.runtime.slot_state import SlotState
from fadecast.controller.runtime.topology_change import PreparedChange

Result = TypeVar("Result")
_AHEAD = 4
"""Waiting changes that are kept ready. Each holds a whole slot state."""
_ATTEMPTS = 3
"""A request is prepared again if another change overtakes it. After this many times, the slots wait for it."""


class _Requested(NamedTuple):
    change: Change
    prepared: PreparedChange | None  # unless it has an `at_slot`
    warnings: list[str]


class _Ahead(NamedTuple):
    change: Change
    base: SlotState
    prepared: Future[PreparedChange]


class Changes:
    """`furnish` makes what else a new slot state needs, and `wake` says that work is done. Both are thread-safe."""

    def __init__(self, engine: Engine, furnish: Callable[[SlotState], object], wake: Callable[[], None]) -> None:
        self._engine, self._furnish, self.wake = engine, furnish, wake
        self._thread = ThreadPoolExecutor(1, "changes")
        self._running: set[Future[Any]] = set()
        self._ahead: list[_Ahead] = []
        self._request: dict[str, Any] = {}
        self._attempts: list[Future[_Requested]] = []
        self._retired: SlotState | None = None
        self._to_free: SlotState | None = None
        """Freeing a slot state is left for a gap of its own: not the change's, nor the next, which saves the state."""
        engine.prepared_when_due = self._when_due

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def begin(self, request: dict[str, Any]) -> None:
        """Start on a `topology` request. Call `finish` until it is over, before beginning another."""
        self._request, self._attempts = request, []
        self._attempt()

    def finish(self) -> dict[str, Any] | None:
        """Apply or queue the change if it is ready, and return the keys of its answer. Raises what preparing raised."""
        if not self._attempts[-1].done():
            return None
        engine, (change, prepared, warnings) = self._engine, self._attempts[-1].result()
        if not prepared:
            engine.queue(change)
        elif prepared.fits(engine.slot_state, engine.links):
            self._retired = prepared.base
            engine.apply(change, prepared)
        elif len(self._attempts) < _ATTEMPTS:
            self._attempt()
            return None
        else:
            engine.change(change)
            warnings = engine.scenario.warnings()
        self._request, self._attempts = {}, []
        return {"at_slot": change.at_slot, "warnings": warnings}

    def look_ahead(self) -> None:
        """Start on the first waiting change that is not ready, each built on the one before it."""
        self._to_free, self._retired = self._retired, None
        ahead, base, links = self._ahead, self._engine.slot_state, self._engine.links
        for n, change in enumerate(self._engine.pending[:_AHEAD]):
            if n < len(ahead) and ahead[n].change is change and ahead[n].base is base:
                if not ahead[n].prepared.done():
                    return
                if ahead[n].prepared.exception():  # It is raised when the change is due.
                    continue
                prepared = ahead[n].prepared.result()
                if n or prepared.fits(base, links):
                    base = prepared.slot_state
                    continue
            self._forget(n)
            ahead.append(_Ahead(change, base, self._aside(functools.partial(self._prepare, change, base, links))))
            return

    def wait(self) -> None:
        """Until the first waiting changes are all ready."""
        for _ in range(_AHEAD):
            self.look_ahead()
            wait([ahead.prepared for ahead in self._ahead])

    def _when_due(self, change: Change) -> PreparedChange:
        engine, self._retired = self._engine, self._engine.slot_state
        self.wake()
        if self._ahead and self._ahead[0].change is change and self._ahead[0].base is engine.slot_state:
            prepared = self._ahead.pop(0).prepared.result()
            if prepared.fits(engine.slot_state, engine.links):
                return prepared
        self._forget(0)
        return engine.prepare_change(change, engine.slot_state, engine.links)

    def _forget(self, first: int) -> None:
        for stale in self._ahead[first:]:
            stale.prepared.cancel()
        del self._ahead[first:]

    def _attempt(self) -> None:
        engine = self._engine
        work = functools.partial(self._read, self._request, engine.slot_state, engine.links, tuple(engine.pending))
        self._attempts.append(self._aside(work))

    def _aside(self, work: Callable[[], Result]) -> Future[Result]:
        self._running.add(future := self._thread.submit(work))
        future.add_done_callback(self._running.discard)
        future.add_done_callback(lambda _: self.wake())
        return future

    def _read(
        self, request: dict[str, Any], base: SlotState, links: Sequence[Pair], pending: Sequence[Change]
    ) -> _Requested:
        change = parse_change(request, base.network.scenario.radio)
        if change.at_slot is not None:
            check_timed(change, base.network.scenario, pending)
            return _Requested(change, None, [])
        prepared = self._prepare(change, base, links)
        return _Requested(change, prepared, prepared.slot_state.network.scenario.warnings())

    def _prepare(self, change: Change, base: SlotState, links: Sequence[Pair]) -> PreparedChange:
        prepared = self._engine.prepare_change(change, base, links)
        prepared.rehearse()
        self._furnish(prepared.slot_state)
        return prepared
