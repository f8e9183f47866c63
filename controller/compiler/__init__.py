"""All that knows numba. docs/architecture.md has the rules for compiled code."""

from fadecast.controller.compiler.empty_calls import nothing
from fadecast.controller.compiler.intrinsics import (
    add_table_lookups,
    add_where_sets_meet,
    call_send,
    lowest_bit,
    unsigned,
)
from fadecast.controller.compiler.jit import entry, kernel, uncompiled
from fadecast.controller.compiler.packing import bind, entries_loaded, is_compiled, pack, unchecked

__all__ = [
    "add_table_lookups",
    "add_where_sets_meet",
    "bind",
    "call_send",
    "entries_loaded",
    "entry",
    "is_compiled",
    "kernel",
    "lowest_bit",
    "nothing",
    "pack",
    "unchecked",
    "uncompiled",
    "unsigned",
]
