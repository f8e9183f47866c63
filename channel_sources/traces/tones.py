"""The tone cell of a row: an index that counts from 0, radio channel numbers, or a frequency."""

import re
from collections.abc import Sequence
from decimal import Decimal

from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.measurements import EVERY_TONE
from fadecast.channel_sources.traces.values import exact, is_missing, whole
from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.limits import TONES

HIGHEST_CHANNEL = 2**31 - 1
_REMEMBERED = 10_000
_HERTZ = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}


class Tones:
    """Tones that count from 0. A blank cell is every tone."""

    def __init__(self, file: TraceFile) -> None:
        self._file = file
        self._seen: set[int] = set()
        self._cells: dict[str, Sequence[int]] = {}

    def read(self, cell: str) -> Sequence[int]:
        if (labels := self._cells.get(cell)) is None:
            labels = self._parse(cell.strip()) if cell.strip(" \t[]()") else (EVERY_TONE,)
            self._seen.update(label for label in labels if label != EVERY_TONE)
            if len(self._seen) > TONES:
                raise InputError(f"past the limit of {TONES:,} tones")
            if labels and len(self._cells) < _REMEMBERED:
                self._cells[cell] = labels
        return labels

    def labels(self) -> Sequence[int] | None:
        if not self._seen:
            return None
        if "" in map(str.strip, self._cells):
            self._file.assume("a row with no tone sets every tone")
        if 0 not in self._seen:
            self._file.warn(
                "tones count from 0, and tone 0 has no value; if they count from 1, name the column channel"
            )
        return range(max(self._seen) + 1)

    def _parse(self, cell: str) -> Sequence[int]:
        return (whole(cell, "tone", 0, TONES - 1),)


class Channels(Tones):
    """`11`, `11.0`, `[11;12]` or `11-26`. The tones are the listed channels, or else all that occur, rising."""

    def __init__(self, file: TraceFile, listed: Sequence[int] | None) -> None:
        super().__init__(file)
        self._listed = listed

    def labels(self) -> Sequence[int] | None:
        labels = self._listed or sorted(self._seen)
        if labels:
            self._file.assume(f"its tones are the channels {', '.join(map(str, labels))}, in that order")
        return labels or None

    def _parse(self, cell: str) -> Sequence[int]:
        if cell.lower() in ("none", "nan", "all"):
            return (EVERY_TONE,)
        channels = channels_in(cell)
        if self._listed and not set(channels) <= set(self._listed):
            self._file.warn("a channel that the header does not list was skipped")
            return [channel for channel in channels if channel in self._listed]
        return channels


class Frequencies(Tones):
    """`868.1`, `2.412e9` or `2412 MHz`. The tones are all that occur, rising."""

    def __init__(self, file: TraceFile) -> None:
        super().__init__(file)
        self._labels: dict[Decimal, int] = {}

    def labels(self) -> Sequence[int] | None:
        if len(rising := sorted(self._labels)) < 2:  # One carrier says nothing of tones.
            return None
        shown = ", ".join(f"{float(frequency):.12g}" for frequency in rising[:20]) + ", ..." * (len(rising) > 20)
        self._file.assume(f"its tones are the frequencies {shown}, in that order; --columns tone= merges them")
        return [self._labels[frequency] for frequency in rising]

    def _parse(self, cell: str) -> Sequence[int]:
        if is_missing(cell):
            return (EVERY_TONE,)
        prefix = re.search(r"([kmg]?)hz$", cell.lower())
        if (number := exact(cell[: prefix.start() if prefix else 100])) is None:
            raise InputError(f"the frequency {cell!r:.40} is not a number; --columns frequency= ignores the column")
        frequency = number * _HERTZ[prefix[1] if prefix else ""]
        return (self._labels.setdefault(frequency, len(self._labels)),)


def channels_in(text: str) -> list[int]:
    channels: list[int] = []
    text = re.sub(r"^(\d+),0$", r"\1", text.strip("[]() "))
    for part in re.split(r"[;,\s]+", "-".join(map(str.strip, text.split("-")))):
        first, dash, last = part.partition("-")
        low, high = (whole(end, "channel", 0, HIGHEST_CHANNEL) for end in (first, last if dash else first))
        if not 0 <= high - low < TONES - len(channels):
            raise InputError(f"the channels {text!r:.40} must rise, and be at most {TONES:,}")
        channels.extend(range(low, high + 1))
    return channels
