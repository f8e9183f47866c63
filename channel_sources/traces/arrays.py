"""A trace from an array, as .npz and .mat files hold."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadecast.channel_sources import limits
from fadecast.channel_sources.names import checked_links, some
from fadecast.channel_sources.source import SECOND, Sample, check_size
from fadecast.channel_sources.traces.columns import role_of
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.stamps import LATEST
from fadecast.channel_sources.traces.trace import Trace
from fadecast.channel_sources.traces.values import NO_READING, UNITS
from fadecast.controller.basics.arrays import Floats, Ints, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.limits import TONES

GAIN_NAMES = ("gains", "gain", "gains_db", "gain_db")
BLOCK_BYTES = 1 << 20
_AXES = {"time": "slot", "packet": "slot", "sample": "slot", "subcarrier": "tone", "channel": "tone"}
"""Other names for axes."""


def gain_variable(file: TraceFile, names: Sequence[str], numeric: Sequence[str]) -> str:
    """Which of a file's `names` holds the gains. The `numeric` ones are arrays of several numbers."""
    if chosen := file.option("variable"):
        found = [name for name in names if name == chosen] or [name for name in names if name.lower() == chosen]
    else:
        found = [name for usual in GAIN_NAMES for name in names if name.lower() == usual][:1]
        found = found or [name for name in numeric if name.lower() not in ("links", "times")]
    if len(found) != 1:
        raise InputError(
            f"cannot tell which variable holds the gains, among {some(names, 12) or 'none'}; "
            "name it `gains`, or give --source-option variable=NAME"
        )
    if found != ["gains"]:
        file.assume(f"the variable {found[0]!r} holds the gains")
    return found[0]


def whole_array_trace(
    file: TraceFile, kind: str, name: str, array: NDArray[Any], links: NDArray[Any] | None, seconds: NDArray[Any] | None
) -> Trace:
    """From an array in memory, whose axes may come in any order."""
    gains, ends = _arranged(file, name, array, links)
    parts = min(len(gains), 1 + gains.nbytes // BLOCK_BYTES)
    return array_trace(
        file, kind, name, gains.shape, checked_links(ends), lambda: iter(np.array_split(gains, parts)), seconds
    )


def _arranged(
    file: TraceFile, name: str, array: NDArray[Any], links: NDArray[Any] | None
) -> tuple[NDArray[Any], Sequence[Sequence[object]]]:
    """The array as (slots, links, tones), and the ends of its links."""
    if given := file.option("axes"):
        words = [word.removesuffix("s") for word in re.findall(r"\w+", given.lower())]
        axes = [_AXES.get(word, word) for word in words]
    elif array.ndim <= 2 and (file.link() is not None if links is None else links.size == 2):
        axes = ["slot", "tone"]
        file.assume(f"{name} is slots by tones; --source-option axes=tone,slot turns it")
    else:
        axes = ["slot", "link", "tone"]
    if links is None and not given and array.ndim == 2 and 1 in array.shape:
        array = array.ravel()  # MATLAB has no vectors, only rows and columns.
    order = ["slot", "from", "to", "tone"] if "from" in axes else ["slot", "link", "tone"]
    axes += [axis for axis in order if axis not in (*axes, "from", "to")]
    if sorted(axes) != sorted(order):
        raise InputError("the option axes lists slot, tone and, for several links, either link or both from and to")
    unclear = InputError(
        f"cannot tell the links of {name}, of size {array.shape}, with no array 'links' that has a row of from, to for "
        "each. Add that, or name the axes: --source-option axes=slot,tone for one link, or axes=from,to,tone,slot"
    )
    if array.ndim > len(axes):
        raise unclear
    # MATLAB drops trailing axes of length 1.
    array = np.expand_dims(array, tuple(range(array.ndim, len(axes)))).transpose([axes.index(a) for a in order])
    if "from" in axes:
        slots, senders, receivers, tones = array.shape
        if senders * receivers > limits.LINKS:
            raise InputError(f"{senders:,} by {receivers:,} nodes is past the limit of {limits.LINKS:,} links")
        file.assume("its nodes are numbered from 1")
        ends = [(i + 1, j + 1) for i in range(senders) for j in range(receivers)]
        return array.reshape(slots, len(ends), tones), ends
    if links is None and array.shape[1] == 1:
        return array, [file.only_link()]
    if links is None or (links := links.reshape(1, 2) if links.size == 2 else links).shape != (array.shape[1], 2):
        raise unclear
    return array, [[end.rstrip() if isinstance(end, str) else end for end in row] for row in links.tolist()]


def array_trace(
    file: TraceFile,
    kind: str,
    name: str,
    shape: tuple[int, ...],
    links: tuple[Pair, ...],
    blocks: Callable[[], Iterator[NDArray[Any]]],
    seconds: NDArray[Any] | None,
) -> Trace:
    """`blocks` gives the array some slots at a time. It is checked to its end now, so that a run never fails midway."""
    if len(shape) != 3 or shape[1] != len(links):
        raise InputError(f"{name} has shape {shape}, but {len(links)} links need (slots, {len(links)}, tones)")
    if not shape[0] or not 0 < shape[2] <= TONES:
        raise InputError(f"{name} has shape {shape}; a trace has at least one slot, and 1 to {TONES:,} tones")
    check_size(len(links), shape[2])
    unit = file.option("unit", UNITS) or _unit_of(name)
    reference = file.tx_dbm() if unit == "dbm" else 0.0
    kept = [row for row, (sender, receiver) in enumerate(links) if sender != receiver]
    if not kept:
        raise InputError("every link leads from a node to itself")
    if len(kept) < len(links):
        file.warn("a link from a node to itself was skipped", len(links) - len(kept))
    links = tuple(links[row] for row in kept)

    def as_written() -> Iterator[Floats]:
        for block in blocks():
            yield _linear(block if len(kept) == shape[1] else block[:, kept], name, unit, reference)

    def gains() -> Iterator[Floats]:
        return _held_over_no_readings(as_written()) if unit == "dbm" else as_written()

    if unit == "dbm" and (skipped := sum(int(np.count_nonzero(~(block <= 1))) for block in as_written())):
        if skipped == shape[0] * len(links) * shape[2]:
            raise InputError(f"it holds no measurements; {NO_READING}")
        file.warn(NO_READING, skipped)
    _check(gains(), name, links)
    times = _times(file, seconds, shape[0])

    def samples() -> Iterator[Sample]:
        slots = (slot for block in gains() for slot in block)
        return zip(range(shape[0]) if times is None else map(int, times), slots, strict=False)

    first, last = (0, shape[0] - 1) if times is None else (int(times[0]), int(times[-1]))
    return Trace(kind, links, shape[2], samples, shape[0], first, last, timed=times is not None)


def _unit_of(name: str) -> str:
    role = role_of(name)
    return role if role in UNITS else "db" if name.lower().endswith("db") else "linear"


def _held_over_no_readings(blocks: Iterator[Floats]) -> Iterator[Floats]:
    """Gains from RSSI, where one above 1 or NaN gives way to the one before, or at first to 0."""
    held: Floats | float = 0.0
    for block in blocks:
        for slot in block:
            np.copyto(slot, held, where=~(slot <= 1))
            held = slot.copy()
        yield block


def _linear(block: NDArray[Any], name: str, unit: str, reference: float) -> Floats:
    if block.dtype.kind not in "iufc":
        raise InputError(f"{name} should hold numbers, not {block.dtype}")
    with np.errstate(all="ignore"):
        values = np.array(np.abs(block) ** 2 if block.dtype.kind == "c" else block, np.float64, order="C")
        return values if unit == "linear" else 10 ** ((-values if unit == "loss_db" else values - reference) / 10)


def _check(blocks: Iterator[Floats], name: str, links: tuple[Pair, ...]) -> None:
    done = 0
    for block in blocks:
        if not (block.min() >= 0 and block.max() <= limits.GAIN):
            slot, link, tone = np.argwhere(~((block >= 0) & (block <= limits.GAIN)))[0]
            value = block[slot, link, tone]
            remedy = "if these are decibels, give --source-option unit=db" if value < 0 else "write 0 for no signal"
            raise InputError(
                f"{name} is {value:g} in slot {done + slot}, from {links[link][0]!r} to {links[link][1]!r}, "
                f"tone {tone}; a linear gain is from 0 to {limits.GAIN:g}: {remedy}"
            )
        done += len(block)


def _times(file: TraceFile, seconds: NDArray[Any] | None, slots: int) -> Ints | None:
    if seconds is None:
        return None
    if seconds.size == slots and seconds.dtype.kind in "iuf":
        with np.errstate(all="ignore"):
            times = np.rint(seconds.ravel().astype(np.float64) * SECOND)
        if (np.abs(times) < LATEST).all() and (np.diff(times) > 0).all():
            return times.astype(np.int64)
    file.warn("`times` is not used: it should hold rising seconds, one for each slot")
    return None
