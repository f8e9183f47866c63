"""The two kinds of compiled function.

A `kernel` is compiled into whatever calls it, and stays plain Python when Python calls it. An `entry` is compiled on
its own and kept on disk, and other threads go on while it runs. Neither can allocate: reference counting is off, so all
scratch space is made beforehand and passed in named tuples of arrays. Sizes are never part of a type, so a new topology
needs no new compile.
"""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.extending import register_jitable

from fadecast.controller.basics.errors import InputError
from fadecast.controller.compiler.cache import Cache
from fadecast.controller.compiler.linking import KernelCompiler

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    return cast(Function, register_jitable(pipeline_class=KernelCompiler, **_OPTIONS)(function))


def entry(function: Function) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _Disabled())
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = Cache(function)
    return cast(Function, dispatcher)


def uncompiled(function: Function) -> Function:
    """An entry as plain Python."""
    return cast(Function, cast(Any, function).py_func)


class _Disabled:
    """An entry that refuses when it is used, so that commands with no compiled code still work."""

    def __call__(self, *_: object) -> NoReturn:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but Fadecast's compiled code cannot run as plain Python; unset it. "
            "A policy of your own is plain Python in any case, and a debugger stops in it"
        )

    compile = __call__
    py_func = property(__call__)
