"""The channel stream as `fadecast record --replay` saves it. Unlike an .npz, it is whole after every record.

A header (MAGIC, version, tones), then records (kind, length, body), all little-endian. An "L" record is the wire's list
of links, which holds until the next. A "G" record is one slot's float64 gains for those links. Version 2 adds "N",
the map of the next slot's age, reports and offers, and an empty "H", from which on a link that is not listed holds.
An "N" may also have `heard`, `skipped`, and `unmeasured`: the [row, tone] of each gain that was nil, and is 0 in "G".
"""

import operator
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from fadecast.channel_sources import limits
from fadecast.channel_sources.source import Sample, check_size
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.trace import Trace
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.limits import TONES
from fadecast.controller.daemon import wire
from fadecast.controller.model.measurement import NO_FIELDS, FieldReader, Measurement

MAGIC = b"\x89fadecast gains\n"
VERSION = 2
_HEADER = struct.Struct("<16sII")
_PREFIX = struct.Struct("<cI")
HOLD_RECORD = _PREFIX.pack(b"H", 0)


class _Slot(NamedTuple):
    measurement: Measurement
    holds: bool


def header(tones: int) -> bytes:
    return _HEADER.pack(MAGIC, VERSION, tones)


def links_record(links: list[Pair]) -> bytes:
    body = wire.encode_links(links)
    return _PREFIX.pack(b"L", len(body)) + body


def gains_record(gains: bytes) -> bytes:
    return _PREFIX.pack(b"G", len(gains)) + gains


def fields_record(fields: Mapping[str, Any]) -> bytes:
    body = wire.pack(fields)
    return _PREFIX.pack(b"N", len(body)) + body


def read(file: TraceFile) -> Trace:
    tones, count = _tones(file.head()), 0
    rows: dict[Pair, int] = {}
    only_gains = True

    def note(links: Iterable[Pair]) -> None:
        for link in links:
            rows.setdefault(link, len(rows))
        check_size(len(rows), tones)

    for (_, _, fields), holds in _slots(file, tones, note):
        only_gains &= fields is NO_FIELDS and not holds
        note((a, b) for a, b, *_ in fields.heard)
        count += 1
    if not (rows and count):
        raise InputError("the recording holds no gains")

    def samples() -> Iterator[Sample]:
        """Over every link that was ever listed. One that a slot left out holds or is 0, as it did for the daemon."""
        known, places, whole = None, np.zeros(0, np.int64), np.zeros((len(rows), tones))
        for slot, ((links, gains, fields), holds) in enumerate(islice(_slots(file.again(), tones), count)):
            if links is not known:
                known, places = links, np.array([rows[link] for link in links], np.int64)
            whole = whole.copy() if holds or file.scenario_holds else np.zeros_like(whole)
            for a, b, _, heard in sorted(fields.heard, key=lambda sample: -sample[2]):
                row = whole[rows[a, b]]
                row[:] = [old if new is None else new for old, new in zip(row, heard, strict=True)]
            whole[places] = np.where(np.isnan(gains), whole[places], gains)
            yield slot, whole

    def messages() -> Iterator[Measurement]:
        return (slot.measurement for slot in islice(_slots(file.again(), tones), count))

    replay = None if only_gains else messages
    return Trace("Fadecast recording", tuple(rows), tones, samples, count, 0, count - 1, timed=False, messages=replay)


def _tones(head: bytes) -> int:
    if len(head) < _HEADER.size:
        raise InputError("the recording is cut off in its header")
    _, version, tones = _HEADER.unpack_from(head)
    if not 1 <= version <= VERSION:
        raise InputError(f"this Fadecast reads recordings up to version {VERSION}, not {version}; upgrade it")
    if not 0 < tones <= TONES:
        raise InputError(f"the recording is damaged: it claims {tones:,} tones")
    return int(tones)


def _slots(
    file: TraceFile, tones: int, listed: Callable[[Iterable[Pair]], None] = lambda links: None
) -> Iterator[_Slot]:
    """`listed` is called with each list of links."""
    links: tuple[Pair, ...] = ()
    reader, fields, unmeasured, holds = FieldReader(tones, unknown=True), NO_FIELDS, None, False
    for prefix, body in file.records(_HEADER.size, _PREFIX.size, _length):
        match prefix[:1]:
            case b"L":
                listed(links := wire.decode_links(body))
            case b"N":
                fields, unmeasured = wire.decode_fields(body, reader)
            case b"H":
                holds = True
            case _:
                yield _Slot(Measurement(links, _gains(body, len(links), tones, unmeasured), fields), holds)
                fields, unmeasured = NO_FIELDS, None


def _gains(body: bytes, links: int, tones: int, unmeasured: Any) -> Floats:
    if len(body) != 8 * links * tones:
        raise InputError(f"the recording is damaged: {len(body):,} bytes of gains for {links:,} links")
    gains = np.frombuffer(body, "<f8").reshape(links, tones)
    if gains.size and not (gains.min() >= 0 and gains.max() < np.inf):
        raise InputError("the recording is damaged: a gain is negative or not finite")
    if unmeasured:
        gains = gains.copy()
        try:
            for row, tone in unmeasured:
                gains[operator.index(row), operator.index(tone)] = np.nan
        except (TypeError, ValueError, IndexError, OverflowError):
            raise InputError("the recording is damaged: it names an unmeasured gain that it does not have") from None
    return gains


def _length(prefix: bytes) -> int:
    kind, length = _PREFIX.unpack(prefix)
    if kind not in (b"L", b"G", b"N", b"H") or length > 8 * limits.CELLS:
        raise InputError("the recording is damaged: no record starts here")
    return int(length)
