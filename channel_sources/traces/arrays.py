"""A trace from an array, as .npz, .npy and .mat files hold."""

from collections.abc import Callable, Iterator, Sequence
from math import log10
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fadecast.channel_sources import limits
from fadecast.channel_sources.names import checked_links, kept_apart, some
from fadecast.channel_sources.source import SECOND, Sample, check_size
from fadecast.channel_sources.traces.axes import arranged
from fadecast.channel_sources.traces.columns import role_of
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.stamps import LATEST
from fadecast.channel_sources.traces.trace import Trace
from fadecast.channel_sources.traces.values import NO_READING, UNITS, above_noise_doubt, zero_gain_level
from fadecast.controller.basics.arrays import Floats, Ints, Pair
from fadecast.controller.basics.errors import InputError, suggestion
from fadecast.controller.basics.limits import TONES

GAIN_NAMES = ("gains", "gain", "gains_db", "gain_db")
BLOCK_BYTES = 1 << 20


def gain_variable(file: TraceFile, names: Sequence[str], numeric: Sequence[str]) -> str:
    """Which of a file's `names` holds the gains. The `numeric` ones are arrays of several numbers."""
    if chosen := file.option("variable"):
        found = [name for name in names if name == chosen] or [name for name in names if name.lower() == chosen]
    else:
        found = [name for usual in GAIN_NAMES for name in names if name.lower() == usual][:1]
        found = found or [name for name in numeric if name.lower() not in ("links", "times")]
    if chosen and len(found) != 1:
        raise InputError(f"there is no variable {chosen!r:.60}, only {some(names, 12)}{suggestion(chosen, names)}")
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
    gains, ends = arranged(file, name, array, links)
    parts = min(len(gains), 1 + gains.nbytes // BLOCK_BYTES)
    return array_trace(
        file, kind, name, gains.shape, checked_links(ends), lambda: iter(np.array_split(gains, parts)), seconds
    )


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
    unit = file.option("unit", UNITS) or _unit_of(file, name)
    reference = zero_gain_level(file, unit)
    if file.ends_apart():
        links = tuple(kept_apart(*link) for link in links)
    kept = [row for row, (sender, receiver) in enumerate(links) if sender != receiver]
    if len(kept) < len(links):
        file.suggest_ends_apart()
        if not kept:
            raise InputError("; ".join(["every link leads from a node to itself", *file.notes.warnings]))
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
    most = _check(gains(), name, links, file.has("unit"))
    if most and file.noise_floor is not None and (guess := above_noise_doubt(10 * log10(most) + reference, unit)):
        file.warn(f"its values look like {guess}, but were read as dB above the noise")
    times = _times(file, seconds, shape[0])

    def samples() -> Iterator[Sample]:
        slots = (slot for block in gains() for slot in block)
        return zip(range(shape[0]) if times is None else map(int, times), slots, strict=False)

    first, last = (0, shape[0] - 1) if times is None else (int(times[0]), int(times[-1]))
    return Trace(kind, links, shape[2], samples, shape[0], first, last, timed=times is not None)


def _unit_of(file: TraceFile, name: str) -> str:
    role = role_of(name)
    if role == "snr_db" and not name.lower().endswith("db"):  # Programs keep an SNR as a ratio as often as in dB.
        file.warn(f"{name} was read as linear gains; for SNRs in dB, give --source-option unit=snr_db")
        return "linear"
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


def _check(blocks: Iterator[Floats], name: str, links: tuple[Pair, ...], unit_given: bool) -> float:
    """Returns the greatest gain."""
    done, most = 0, 0.0
    if_negative = "check the option unit" if unit_given else "if these are decibels, give --source-option unit=db"
    for block in blocks:
        if not (block.min() >= 0 and block.max() <= limits.GAIN):
            slot, link, tone = np.argwhere(~((block >= 0) & (block <= limits.GAIN)))[0]
            value = block[slot, link, tone]
            remedy = if_negative if value < 0 else "write 0 for no signal"
            raise InputError(
                f"{name} is {value:g} in slot {done + slot}, from {links[link][0]!r} to {links[link][1]!r}, "
                f"tone {tone}; a linear gain is from 0 to {limits.GAIN:g}: {remedy}"
            )
        done, most = done + len(block), max(most, block.max())
    return most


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
