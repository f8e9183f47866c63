"""Bound calls that do nothing, which stand in for a feature that is not in use."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fadecast.controller.compiler.jit import entry
from fadecast.controller.compiler.packing import bind


def nothing(*examples: Any) -> Callable[..., None]:
    """It takes arguments of the same types as `examples`."""
    skip: Any = (_skip, _skip_one, _skip_two, _skip_three)[len(examples)]
    return bind(skip, _NoTables(), *examples)


class _NoTables(NamedTuple):
    pass


@entry
def _skip(tables: _NoTables) -> None:
    pass


@entry
def _skip_one(tables: _NoTables, first: object) -> None:
    pass


@entry
def _skip_two(tables: _NoTables, first: object, second: object) -> None:
    pass


@entry
def _skip_three(tables: _NoTables, first: object, second: object, third: object) -> None:
    pass
