"""How the slot's hot path is compiled.

A `kernel` is compiled into whatever calls it, and stays plain Python when Python calls it. An `entry` is where Python
crosses into machine code. Neither can allocate: reference counting is off, so all scratch space is made beforehand
and passed in named tuples of arrays (see `packing`). Sizes are never part of a type, so a new topology needs no new
compile.
"""

import functools
import hashlib
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
unsigned: Callable[[Any], int] = numba.uint64
"""For the indices of a hot loop. A signed one might count from the end, and the test for that stops vectorisation."""


def kernel(function: Function) -> Function:
    return cast(Function, register_jitable(**_OPTIONS)(function))


def entry(function: Function) -> Function:
    """Compile on the first call, and keep the machine code on disk for the next process."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        compile_ = numba.njit(cache=bool(numba.config.CACHE_DIR), no_cfunc_wrapper=True, **_OPTIONS)
        dispatcher = compile_(function)
        event.register("numba:compile", _Excuse(dispatcher))
        return cast(Function, dispatcher)
    finally:
        numba.config.CACHE_DIR = usual


class _Excuse(event.Listener):  # type: ignore[misc]
    """Tells someone at a terminal why they are waiting, once."""

    told = False

    def __init__(self, dispatcher: object) -> None:
        self._dispatcher = dispatcher

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._dispatcher and not _Excuse.told and os.isatty(2):
            _Excuse.told = True
            logging.getLogger(__name__).info("compiling, which can take half a minute; later runs start at once")

    def on_end(self, ended: Any) -> None:
        pass


def generic(function: Callable[..., Any]) -> "functools._SingleDispatchCallable[Any]":
    """`functools.singledispatch` that kernels can call too. The choice among kernels is made when compiling."""
    dispatcher = functools.singledispatch(function)

    @overload(dispatcher, strict=False, jit_options=_OPTIONS)  # type: ignore[untyped-decorator]
    def choose(first: Any, *rest: Any) -> Callable[..., Any]:
        return dispatcher.dispatch(first.instance_class)

    return dispatcher


@functools.cache
def _cache_folder() -> str:
    """A writable folder named after all compiled source, or "" if there is none.

    numba notices an edit to an entry's own file only, and would go on running stale kernels from other files.
    """
    digest, root = hashlib.sha256(), Path(__file__).parent
    for path in sorted(root.rglob("*.py")):
        if b"controller.compiled" in (source := path.read_bytes()) or path.name in ("hypergraph.py", "packing.py"):
            digest.update(source)
    try:
        base = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(base) / "fadecast" / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return ""
    return str(folder) if os.access(folder, os.W_OK) else ""
