"""From a trace's samples to slots: where to start, resampling, and looping."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from fadecast.channel_sources import limits
from fadecast.channel_sources.source import SECOND, USUAL_SLOT, Recorded, Sample, Source, check_size
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.stamps import Clock
from fadecast.channel_sources.traces.trace import Trace
from fadecast.controller.basics.errors import InputError


def replay(trace: Trace, file: TraceFile, slot_length: int | None, start: str | None) -> Source:
    tones = _tones(trace, file)
    first = _first(trace, file, start) if start else trace.first
    step = slot_length if trace.timed else 1
    if step:
        slots = _resampled_length(trace, file, first, step)
    else:
        slots = sum(time >= first for time, _ in trace.samples()) if start else trace.count
    tick = 1 if trace.timed else slot_length or USUAL_SLOT

    def play() -> Iterator[Sample]:
        samples = _resample(trace.samples(), first, step) if step else trace.samples()
        origin = None
        for time, gains in samples:
            if time >= first or not start:
                origin = time if origin is None else origin
                yield (time - origin) * tick, gains if tones == trace.tones else np.repeat(gains, tones, axis=1)

    timed = trace.timed or slot_length is not None
    recorded = Recorded(trace.channels, trace.noise_dbm, file.rssi_reference, file.noise_floor)
    files = (file.path, *trace.parts)
    return Source(trace.kind, trace.links, tones, slots, play, timed, file.notes, files, recorded, trace.messages)


def looped(source: Source, slot_length: int | None) -> Source:
    """The source over and over. Time runs on: the seam lasts one slot of the usual length."""

    def play() -> Iterator[Sample]:
        origin = 0
        while True:
            time = slots = 0
            for time, gains in source.play():
                slots += 1
                yield origin + time, gains
            if not slots:
                return
            origin += time + (slot_length or (time // (slots - 1) if slots > 1 else USUAL_SLOT))

    return replace(source, play=play, slots=None)


def _tones(trace: Trace, file: TraceFile) -> int:
    if not trace.flat:
        if file.tones not in (None, trace.tones):
            raise InputError(f"{file.path} records {trace.tones} tone(s), so --tones {file.tones} does not apply")
        return trace.tones
    tones = file.tones or file.scenario_tones or 1
    check_size(len(trace.links), tones)
    file.assume(f"it records no tones, so each gain holds on all {tones}; --tones or the scenario sets how many")
    return tones


def _first(trace: Trace, file: TraceFile, start: str) -> int:
    """The time, or the slot number, at which to begin."""
    if not trace.timed:
        if not start.isdecimal() or len(start) > 20:
            raise InputError(f"{file.path} has no time stamps, so --start is a number of slots, not {start!r}")
        first, length = trace.first + int(start), f"{trace.last - trace.first + 1:,} slots"
    else:
        clock = Clock(file, unit=SECOND)
        try:
            first = clock.read(start)
        except InputError as error:
            raise InputError(f"--start: {error}") from None
        first += trace.first if clock.kind == "number" else 0
        length = f"{(trace.last - trace.first) / SECOND:g} s"
    if not trace.first <= first <= trace.last:
        raise InputError(f"--start {start} is outside {file.path}, which lasts {length}; see `fadecast inspect`")
    return first


def _resampled_length(trace: Trace, file: TraceFile, first: int, step: int) -> int:
    steps, left_over = divmod(trace.last - first, step)
    if steps >= limits.SLOTS:
        raise InputError(
            f"{file.path} would have {steps + 1:,} slots, past the limit of {limits.SLOTS:,}; lengthen --slot-seconds"
        )
    if trace.timed:
        file.assume(f"resampled every {step / SECOND:g} s: a slot has the values that hold at its start")
    if left_over:
        file.assume(f"what was measured in the last {left_over / SECOND:g} s comes after the last slot's start")
    return steps + 1


def _resample(samples: Iterable[Sample], first: int, step: int) -> Iterator[Sample]:
    """What holds at first, first + step and so on, up to the last sample."""
    due, held = first, np.empty(0)
    for time, gains in samples:
        while due < time:
            yield due, held
            due += step
        if due == time:
            yield due, gains
            due += step
        held = gains
