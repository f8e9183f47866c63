"""Sorting inside kernels, which cannot allocate."""

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel


@kernel
def sort_by(items: Ints, count: int, key: Floats, sign: float) -> None:
    """Write the first `count` items in the order of rising sign * key[item], by Shell's method."""
    gap = 1
    while 9 * gap < count:
        gap = 3 * gap + 1
    while gap:
        for n in range(gap, count):
            item, place = items[n], n
            while place >= gap and sign * key[items[place - gap]] > sign * key[item]:
                items[place], place = items[place - gap], place - gap
            items[place] = item
        gap //= 3
