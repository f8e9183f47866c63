"""Which axis of an array is which."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import Any

from numpy.typing import NDArray

from fadecast.channel_sources import limits
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.controller.basics.errors import InputError

Shape = tuple[int, ...]
_OTHER_NAMES = {
    **dict.fromkeys(("time", "packet", "sample"), "slot"),
    **dict.fromkeys(("subcarrier", "channel", "frequency"), "tone"),
    **{"tx": "from", "rx": "to"},
}
_SPARE = "1"
"""The name of an axis of length 1 that means nothing."""
_MOST_AXES = 16


def arranged(
    file: TraceFile, name: str, array: NDArray[Any], links: NDArray[Any] | None
) -> tuple[NDArray[Any], Sequence[Sequence[object]]]:
    """The array as (slots, links, tones), and the ends of its links."""
    what = f"{name}, of size {array.shape}"
    if links is not None and links.size == 2:
        links = links.reshape(1, 2)
    if given := file.option("axes"):
        words = [word.removesuffix("s") for word in re.findall(r"\w+", given.lower())]
        array, named = _without_spares(what, array, [_OTHER_NAMES.get(word, word) for word in words])
    elif array.ndim <= 2 and (file.link() is not None if links is None else links.size == 2):
        named = ["slot", "tone"]
        file.assume(f"{name} is slots by tones; --source-option axes=tone,slot turns it")
    else:
        named = ["slot", "link", "tone"]
    if links is None and not given and array.ndim == 2 and 1 in array.shape:
        array = array.ravel()  # MATLAB has no vectors, only rows and columns.
    order = ["slot", "from", "to", "tone"] if "from" in named else ["slot", "link", "tone"]
    axes = named + [axis for axis in order if axis not in (*named, "from", "to")]
    if sorted(axes) != sorted(order):
        raise InputError(
            "the option axes lists slot, tone and, for several links, either link or both from and to; "
            f"{_SPARE} stands for any other axis of length 1"
        )
    count = 1 if links is None else len(links) if links.ndim == 2 and links.shape[1] == 2 else -1
    shapes = _fitting(array.shape, axes, len(named), count)
    if not shapes or (array.ndim > len(axes) and links is None and not given):
        raise InputError(_misfit(what, given, links))
    if len(shapes) > 1:
        raise InputError(
            f"{what}, could be {' or '.join(map(str, sorted(shapes)[:3]))} as {','.join(axes)}; "
            f"in the option axes, write {_SPARE} for each axis to ignore, as in to,{_SPARE},from,{_SPARE},slot,tone"
        )
    if array.ndim > len(axes):
        file.assume(f"its spare axes of length 1 are ignored, which leaves {min(shapes)} as {','.join(axes)}")
    array = array.reshape(min(shapes)).transpose([axes.index(axis) for axis in order])
    if "from" in axes:
        slots, senders, receivers, tones = array.shape
        if senders * receivers > limits.LINKS:
            raise InputError(f"{senders:,} by {receivers:,} nodes is past the limit of {limits.LINKS:,} links")
        file.assume("its nodes are numbered from 1")
        ends = [(i + 1, j + 1) for i in range(senders) for j in range(receivers)]
        return array.reshape(slots, len(ends), tones), ends
    if links is None:
        return array, [file.only_link()]
    return array, [[end.rstrip() if isinstance(end, str) else end for end in row] for row in links.tolist()]


def _without_spares(what: str, array: NDArray[Any], named: list[str]) -> tuple[NDArray[Any], list[str]]:
    spares = tuple(place for place, axis in enumerate(named[: array.ndim]) if axis == _SPARE)
    if longer := [place for place in spares if array.shape[place] != 1]:
        raise InputError(f"axis {longer[0] + 1} of {what}, is longer than 1; pick one antenna, or add their powers")
    return array.squeeze(spares), [axis for axis in named if axis != _SPARE]


def _fitting(shape: Shape, axes: list[str], named: int, links: int) -> set[Shape]:
    """The sizes that the axes could have, of which the first `named` are the user's. Only 1s are ever dropped."""
    if len(shape) > _MOST_AXES:
        return set()
    ones = [place for place, size in enumerate(shape) if size == 1]
    for kept in [len(shape)] * (len(shape) <= len(axes)) + [*range(named, min(len(shape), len(axes) + 1))]:
        rests = (
            [size for place, size in enumerate(shape) if place not in dropped]
            for dropped in combinations(ones, len(shape) - kept)
        )
        shapes = {(*rest, *[1] * (len(axes) - kept)) for rest in rests}  # MATLAB drops trailing axes of length 1.
        if fitting := {sizes for sizes in shapes if "link" not in axes or sizes[axes.index("link")] == links}:
            return fitting
    return set()


def _misfit(what: str, given: str | None, links: NDArray[Any] | None) -> str:
    if links is not None:
        axes = f"the axes {given!r:.60}" if given else "the axes slot,link,tone; --source-option axes gives others"
        return f"{what}, and links, of size {links.shape}, do not fit {axes}. links has a row of from, to for each link"
    if not given:
        return (
            f"cannot tell the links of {what}, with no array 'links' that has a row of from, to for each. Save both in "
            "an .npz file, or name the axes: --source-option axes=slot,tone for one link, or axes=from,to,tone,slot"
        )
    if "link" in given.lower():
        return f"{what}, has the axes {given!r:.60}, but no array 'links' with a row of from, to for each link"
    return f"{what}, has more axes longer than 1 than {given!r:.60} names; pick one antenna, or add their powers"
