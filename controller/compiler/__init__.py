"""All that knows numba. docs/architecture.md has the rules for compiled code."""

from fadecast.controller.compiler.empty_calls import nothing
from fadecast.controller.compiler.intrinsics import add_table_lookups, add_where_sets_meet, lowest_bit, unsigned
from fadecast.controller.compiler.jit import entry, kernel, uncompiled
from fadecast.controller.compiler.packing import bind, entries_loaded, is_compiled, pack

__all__ = [
    "add_table_lookups",
    "add_where_sets_meet",
    "bind",
    "entries_loaded",
    "entry",
    "is_compiled",
    "kernel",
    "lowest_bit",
    "nothing",
    "pack",
    "uncompiled",
    "unsigned",
]
