"""Named tuples of arrays whose axes are named, so that they can be made, saved and carried over a topology change.

    class Queues(NamedTuple):
        backlog: Annotated[Floats, kept("commodities", "nodes")]

A field may itself be such a tuple. The names of kept fields are part of the state file's format.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

from fadecast.controller.network.hypergraph import Hypergraph

Arrays = TypeVar("Arrays")
Axis = str | int
Rule = Literal["inherit", "zero", "pool"]


@dataclass(frozen=True)
class Layout:
    axes: tuple[Axis, ...]
    new: Rule | None


def kept(*axes: Axis, new: Rule = "zero") -> Layout:
    """State. After a change, `new` entries are zero or inherit from their neighbours.

    `pool` is for a price on cuts: new ones are zero, and those that lose a member add theirs to the cut that is left.
    """
    return Layout(axes, new)


def scratch(*axes: Axis) -> Layout:
    """Working space, which is written before it is read."""
    return Layout(axes, None)


def make(kind: type[Arrays], network: Hypergraph, **more_sizes: int) -> Arrays:
    """All zeros, sized for the network. By default, "receiver_sets" and "cuts" have a place for every subset."""
    sizes = {
        "nodes": len(network.nodes),
        "arcs": network.arcs,
        "rows": len(network.links),
        "sessions": len(network.sessions),
        "commodities": len(network.commodities),
        "tones": network.tones,
        **more_sizes,
    }

    def size(axis: Axis) -> int:
        if axis in ("receiver_sets", "cuts") and axis not in sizes:
            return network.receiver_sets
        return axis if isinstance(axis, int) else sizes[axis]

    return kind(
        *(
            np.zeros([size(axis) for axis in layout.axes], inner) if layout else make(inner, network, **more_sizes)
            for _, inner, layout in _fields(kind)  # type: ignore[arg-type]
        )
    )


def state_of(tables: Any, prefix: str = "") -> Iterator[tuple[str, NDArray[Any], Layout]]:
    """Each kept array, with its dotted name."""
    for name, _, layout in _fields(type(tables)):  # type: ignore[arg-type]
        if layout is None:
            yield from state_of(getattr(tables, name), f"{prefix}{name}.")
        elif layout.new:
            yield prefix + name, getattr(tables, name), layout


@functools.cache
def _fields(kind: type) -> list[tuple[str, Any, Layout | None]]:
    """(name, element type, layout) for an array, and (name, tuple type, None) for nested tables."""
    fields: list[tuple[str, Any, Layout | None]] = []
    for name, hint in get_type_hints(kind, include_extras=True).items():
        if parts := get_args(hint):
            element = get_args(parts[0])[-1]  # Before NumPy 2.5, it is wrapped in a dtype.
            fields.append((name, (*get_args(element), element)[0], parts[1]))
        else:
            fields.append((name, hint, None))
    return fields
