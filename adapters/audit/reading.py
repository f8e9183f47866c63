"""A decisions file, with the gains that each of its slots was decided for."""

import json
import logging
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from fadecast.adapters.audit.run import Received
from fadecast.channel_sources.source import Source
from fadecast.channel_sources.traces.file import CUT_OFF, TraceFile
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.feasibility import Decision, parse_decision

log = logging.getLogger(__name__)
_LONGEST_GAP = 100_000_000
"""The source is played through every slot that the file skips."""
_BY_LINE = "--by-line pairs the lines with the source's slots in order, whatever their labels"


class AuditedSlot(NamedTuple):
    number: int
    gains: Floats  # (links, tones)
    decision: Decision
    received: Received | None


def read_slots(
    path: Path, source: Source, by_line: bool = False, stop: int | None = None, received: bool = False
) -> Iterator[AuditedSlot]:
    """A line's `slot` picks the source's slot. With `by_line`, or with no label, it takes the next one.

    A replay folder is always read by line, since it has gains for just the recorded slots. Reading ends at slot `stop`.
    With `received`, every line must say what arrived.
    """
    by_line = by_line or source.kind == "Fadecast recording"
    file, gains_of, following = TraceFile(path), iter(source), 0
    for decision, flags in _decisions(file, received):
        number = following if by_line else decision.get("slot", following)
        if stop and number >= stop:
            break
        place = f"{path}, {file.place}: slot {number:,}"
        if number < following:
            raise InputError(f"{place} comes after slot {following - 1:,}; {_BY_LINE}")
        if number - following > _LONGEST_GAP:
            raise InputError(f"{place} skips more than the limit of {_LONGEST_GAP:,} slots; {_BY_LINE}")
        if (gains := next(islice(gains_of, number - following, None), None)) is None:
            raise InputError(f"{place} is past the end of the source; give the source and the flags of the run")
        yield AuditedSlot(number, gains, decision, flags)
        following = number + 1
    for warning in file.notes.warnings:
        log.warning("%s: %s", path, warning)
    if not following:
        raise InputError(f"{path} holds no decisions" + (f" before slot {stop:,}" if stop else ""))


def _decisions(file: TraceFile, received: bool) -> Iterator[tuple[Decision, Received | None]]:
    with file.reading():
        for count, line in enumerate(file.lines()):
            if not count and not line.lstrip().startswith("{"):
                raise InputError("a decisions file has a JSON object a line, as `fadecast simulate --out` writes it")
            try:
                decision = parse_decision(line)
                yield decision, _received(line, decision) if received else None
            except InputError as error:
                if not (count and file.unended and "EOF while parsing" in str(error)):
                    raise
                file.warn(CUT_OFF)


def _received(line: str, decision: Decision) -> Received:
    keys = json.loads(line)
    flags = keys.get("received")
    if flags is None:
        raise InputError("received is missing; `fadecast ns3 --out` writes it")
    if any("rates" not in tx for tx in decision["transmissions"]):
        raise InputError("received needs transmissions with rates, one for each tone")
    wanted = [[[bool] * len(tx["rates"])] * len(tx["to"]) for tx in decision["transmissions"]]
    with suppress(TypeError):
        if [[list(map(type, tones)) for tones in receivers] for receivers in flags] == wanted:
            return Received(flags, _payload(keys["payload"], decision) if "payload" in keys else None)
    raise InputError("received should have true or false for each transmission, receiver and tone")


def _payload(shares: Any, decision: Decision) -> list[list[float]]:
    wanted = [[True] * len(tx["rates"]) for tx in decision["transmissions"]]
    with suppress(TypeError):
        if [[0 <= share <= 1 for share in tones] for tones in shares] == wanted:
            return list(shares)
    raise InputError("payload should have a share from 0 to 1 for each transmission and tone")
