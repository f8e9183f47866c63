"""A TOML file that assigns CSI captures to links, aligns them in time and groups their subcarriers into tones."""

import heapq
import re
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from fadecast.channel_sources.names import checked_links
from fadecast.channel_sources.source import SECOND, Sample, check_size
from fadecast.channel_sources.traces.file import HEAD_BYTES, TraceFile
from fadecast.channel_sources.traces.formats.csi.capture import counted
from fadecast.channel_sources.traces.trace import Trace
from fadecast.channel_sources.traces.values import check_version
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.limits import TONES
from fadecast.controller.network.quantities import Number
from fadecast.controller.network.schema import Id, Table, Whole

Dbm = Annotated[Number, Field(ge=-200, le=200)]


class _Capture(Table):
    file: Annotated[str, Field(pattern=r"^[^\x00]{1,1000}$")]
    link: tuple[Id, Id] | None = None
    between: tuple[Id, Id] | None = None
    offset: Annotated[Number, Field(ge=-2e9, le=2e9)] = 0.0
    tx_dbm: Dbm | None = None
    rssi_dbm: Dbm | None = None
    mac: str | None = None
    chip: Id | None = None

    @model_validator(mode="after")
    def _one_link(self) -> Self:
        if (self.link is None) == (self.between is None):
            raise ValueError("give either link = [from, to] for one direction, or between = [a, b] for both")
        if len(set(self.links[0])) < 2:
            raise ValueError("the link joins a node to itself")
        return self

    @property
    def links(self) -> list[Pair]:
        return [self.between, self.between[::-1]] if self.between else [self.link] if self.link else []


class _Manifest(Table):
    version: Whole = 1
    tones: Annotated[Whole, Field(ge=1, le=TONES)] | None = None
    align: Literal["start", "clock"] = "start"
    captures: Annotated[tuple[_Capture, ...], Field(min_length=1)]


def recognises(text: str) -> bool:
    return bool(re.search(r"^[ \t]*(\[\[ *captures? *\]\]|captures *=)", text, re.IGNORECASE | re.MULTILINE))


def read(file: TraceFile, read_capture: Callable[[TraceFile], Trace]) -> Trace:
    manifest = _parse(file)
    links = checked_links([link for capture in manifest.captures for link in capture.links])
    tones = file.tones or manifest.tones or file.scenario_tones
    traces = [_read_one(file, capture, tones, read_capture) for capture in manifest.captures]
    if len(widths := {trace.tones for trace in traces}) > 1:
        raise InputError(f"its captures have {sorted(widths)} subcarriers; add `tones = {min(widths)}` or fewer")
    check_size(len(links), traces[0].tones)
    shifts = [
        round(capture.offset * SECOND) - (trace.first if manifest.align == "start" else 0)
        for capture, trace in zip(manifest.captures, traces, strict=True)
    ]
    _review_alignment(file, manifest, traces, shifts)
    rows = np.cumsum([0, *(len(capture.links) for capture in manifest.captures)])

    def packets(index: int) -> Iterator[tuple[int, int, Floats]]:
        return ((time + shifts[index], index, gains) for time, gains in traces[index].samples())

    def samples() -> Iterator[Sample]:
        held = np.zeros((len(links), traces[0].tones))
        for time, together in groupby(heapq.merge(*map(packets, range(len(traces)))), itemgetter(0)):
            for _, index, gains in together:
                held[rows[index] : rows[index + 1]] = gains
            yield time, held.copy()

    parts = tuple(part for trace in traces for part in trace.parts)
    return replace(counted("CSI manifest", links, traces[0].tones, samples), parts=parts)


def _parse(file: TraceFile) -> _Manifest:
    if len(file.head()) == HEAD_BYTES:
        raise InputError(f"past the limit of {HEAD_BYTES >> 10} KiB for a manifest")
    lines: list[str] = []
    for line in file.lines():
        lines += [""] * (file.position - len(lines) - 1) + [line]  # Blank lines keep the numbers in messages true.
    try:
        table = tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None
    check_version(table.get("version", 1))
    try:
        return _Manifest.model_validate(table)
    except ValidationError as failure:
        fault = failure.errors()[0]
        place = " ".join(f"number {step + 1}" if isinstance(step, int) else step for step in fault["loc"])
        raise InputError(f"{place or 'the manifest'}: {fault['msg'].removeprefix('Value error, ')}") from None


def _read_one(
    manifest: TraceFile, capture: _Capture, tones: int | None, read_capture: Callable[[TraceFile], Trace]
) -> Trace:
    options = {key: str(value) for key in ("mac", "chip", "rssi_dbm") if (value := getattr(capture, key)) is not None}
    options["link"] = "tx,rx"  # The manifest names the ends, so nothing is assumed about them.
    path = manifest.path.parent / capture.file
    if not path.exists():
        raise InputError(f"there is no capture {str(path)!r}; a path counts from the manifest's folder")
    file = TraceFile(path, options, manifest.tx_dbm() if capture.tx_dbm is None else capture.tx_dbm)
    file.tones = tones
    trace = read_capture(file)
    for text in file.notes.assumptions:
        manifest.assume(f"{capture.file!r}: {text}")
    for text in file.notes.warnings:
        manifest.warn(f"{capture.file!r}: {text}")
    return replace(trace, parts=(path,))


def _review_alignment(file: TraceFile, manifest: _Manifest, traces: list[Trace], shifts: list[int]) -> None:
    spans = [(trace.first + shift, trace.last + shift) for trace, shift in zip(traces, shifts, strict=True)]
    starts, ends = zip(*spans, strict=True)
    origin = min(starts)
    for capture, (start, end) in zip(manifest.captures, spans, strict=True):
        file.assume(
            f"{capture.file!r} covers {(start - origin) / SECOND:g} s to {(end - origin) / SECOND:g} s: "
            "its link has gain 0 before, and holds its last gains after"
        )
    if max(starts) > min(ends):
        file.warn("some captures do not overlap in time; check `align` and each `offset`")
