"""Single measurements gathered into a trace: a value holds until the next for its link and tone, and is 0 before."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from fadecast.channel_sources import limits
from fadecast.channel_sources.names import kept_apart, natural, node_name, some
from fadecast.channel_sources.source import Sample, check_size
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.spool import Spool
from fadecast.channel_sources.traces.trace import Trace
from fadecast.controller.basics.arrays import Floats, Ints, Pair
from fadecast.controller.basics.errors import InputError

EVERY_TONE = -1
CHUNK = 1 << 14
REPEATED = "a link and tone has two values at one time; the later row was used"
_MEASURED = re.compile(r"(?!-1$)([-\u2212]\d+|[-+\u2212]?(\d*[.,]\d+(e[-+]?\d+)?|\d+e-\d+))( ?dbm?)?", re.IGNORECASE)
"""A negative number or a fraction. -1 often stands for a broadcast."""
_IF_STAMPS = "if these are time stamps, name the column `time`"


class Measurements:
    def __init__(self, file: TraceFile, timed: bool, separable: bool = False) -> None:
        """`separable` says that the file may number its senders and receivers apart."""
        self._file, self._timed, self._separable = file, timed, separable
        self._apart = separable and file.ends_apart()
        self._names: tuple[set[str], set[str]] = set(), set()
        self._spool = Spool([("time", "i8"), ("link", "i4"), ("tone", "i4"), ("gain", "f8")])
        self._rows: list[tuple[int, int, int, float]] = []
        self._links: dict[Pair, int] = {}
        self._spellings: dict[Pair, int] = {}
        self._named: list[int] = []

    def add(self, time: int, ends: Pair, tone: int, gain: float) -> None:
        """`tone` is a label from 0 up, which `trace` puts in its place, or EVERY_TONE."""
        link = self._spellings.get(ends)
        if link is None:
            link = self._spellings[ends] = self._link(ends)
        if link < 0:
            self.skip(time, "a measurement from a node to itself was skipped")
            return
        self._rows.append((time, link, tone, gain))
        if len(self._rows) >= CHUNK:
            self._spool.extend(self._rows)

    @property
    def begun(self) -> bool:
        return bool(self._spellings)

    def skip(self, time: int, warning: str | None = None) -> None:
        """A row with no measurement. Its slot number still counts; its time stamp does not."""
        if warning:
            self._file.warn(warning)
        if not self._timed:
            self._named = [min([time, *self._named]), max([time, *self._named])]

    def trace(self, kind: str, tones: Sequence[int] | None, if_repeated: str | None = REPEATED) -> Trace:
        """`tones` are the labels in order, or None if the file has no tones. `if_repeated` is a warning, or None."""
        self._spool.extend(self._rows)
        if self._separable and -1 in self._spellings.values():
            self._file.suggest_ends_apart()
        self._review_names()
        if not self._spool.count:
            raise InputError("; ".join(["it holds no measurements", *self._file.notes.warnings]))
        if not self._spool.in_order:
            self._file.assume("its rows are out of order, and were sorted by time")
            self._spool.sort()
        links = tuple(sorted(self._links, key=lambda link: (natural(link[0]), natural(link[1]))))
        held = _Held(self._spool, [self._links[link] for link in links], tones or [0], self._named)
        count, first, last = self._extent(held)
        if overwritten := held.overwritten():
            if if_repeated is None:
                self._file.assume(f"{overwritten:,} values are replaced by later ones with the same time stamp")
            else:
                self._file.warn(if_repeated, overwritten)
        return Trace(kind, links, held.tones, held.samples, count, first, last, self._timed, flat=not tones)

    def _link(self, ends: Pair) -> int:
        if len(self._spellings) >= 4 * limits.LINKS or len(self._links) >= limits.LINKS:
            raise InputError(f"past the limit of {limits.LINKS:,} links; check the columns of node names")
        sender, receiver = map(self.node, ends)
        self._names[0].add(sender)
        self._names[1].add(receiver)
        if self._apart:
            sender, receiver = kept_apart(sender, receiver)
        return -1 if sender == receiver else self._links.setdefault((sender, receiver), len(self._links))

    def node(self, text: str) -> str:
        name = node_name(text.strip())
        if re.search(r"[\x00-\x1f]", name):
            self._file.warn("a node's name holds a control character, which makes it a node of its own")
        if name not in self._file.scenario_nodes and (whole := re.fullmatch(r"([0-9]+)[.,]0+(e\+00)?", name)):
            self._file.assume("node names such as 7.0 are whole numbers: 7")
            return whole[1]
        return name

    def _review_names(self) -> None:
        for end, names in zip(("senders", "receivers"), self._names, strict=True):
            odd = sorted(filter(_MEASURED.fullmatch, names - self._file.scenario_nodes))
            if 2 * len(odd) > len(names):
                self._file.warn(f"the {end} {some(odd, 3)} look like measurements; check which column holds what")

    def _extent(self, held: "_Held") -> tuple[int, int, int]:
        """How many distinct times there are, the first and the last."""
        count, first, last = 0, None, 0
        for times, _, _ in held.chunks():
            if first is None:
                count, first, last = 1, int(times[0]), int(times[0])
            steps = np.diff(times, prepend=last)
            if not self._timed and (gap := int(steps.max())) > limits.SLOT_GAP:
                after = int(times[steps.argmax()])
                raise InputError(
                    f"the gap from slot {after - gap} to slot {after} is past the limit of {limits.SLOT_GAP:,}; "
                    f"{_IF_STAMPS}"
                )
            count, last = count + int(np.count_nonzero(steps)), int(times[-1])
        assert first is not None
        if not self._timed:
            self._review_slots(first, empty=last - first + 1 - count)
        return count, first, last

    def _review_slots(self, first: int, empty: int) -> None:
        if empty > limits.EMPTY_SLOTS:
            raise InputError(f"{empty:,} slots with no row are past the limit of {limits.EMPTY_SLOTS:,}; {_IF_STAMPS}")
        if empty:
            self._file.assume(f"{empty:,} slot(s) have no measurement, and repeat the slot before")
        if first:
            self._file.assume(f"its slot {first} is replayed as slot 0")


class _Held:
    """Sorted measurements, as changes to the cells of one (links, tones) array."""

    def __init__(self, spool: Spool, links: list[int], labels: Sequence[int], bounds: list[int]) -> None:
        check_size(len(links), len(labels))
        self._spool, self._bounds = spool, bounds
        self.tones, self._cells = len(labels), len(links) * len(labels)
        self._row = np.argsort(links)
        self._labels, self._column = np.sort(labels), np.argsort(labels)

    def chunks(self) -> Iterator[tuple[Ints, Ints, Floats]]:
        """(times, cells, gains). One spare cell takes the bounds, which add slots but no measurement."""
        for index, records in enumerate(self._spool.chunks(CHUNK)):
            if index == 0 and self._bounds and self._bounds[0] < records["time"][0]:
                yield np.array(self._bounds[:1]), np.array([self._cells]), np.zeros(1)
            widths = np.where(records["tone"] == EVERY_TONE, self.tones, 1)
            size = max(1, 16 * CHUNK // int(widths.max()))
            for start in range(0, len(records), size):
                part, width = records[start : start + size], widths[start : start + size]
                cells = self._row[part["link"]] * self.tones + self._column[self._labels.searchsorted(part["tone"])]
                cells -= np.where(width > 1, cells % self.tones, 0)
                cells = np.repeat(cells - (width.cumsum() - width), width) + np.arange(width.sum())
                yield np.repeat(part["time"], width), cells, np.repeat(part["gain"], width)
        if self._bounds and self._bounds[1] > records["time"][-1]:
            yield np.array(self._bounds[1:]), np.array([self._cells]), np.zeros(1)

    def samples(self) -> Iterator[Sample]:
        values, now = np.zeros(self._cells + 1), None
        gains = values[:-1].reshape(-1, self.tones)
        for times, cells, measured in self.chunks():
            starts = [0, *(np.flatnonzero(np.diff(times)) + 1).tolist()]
            for time, start, end in zip(times[starts].tolist(), starts, [*starts[1:], None], strict=True):
                if now is not None and time != now:
                    yield now, gains.copy()
                now, values[cells[start:end]] = time, measured[start:end]
        if now is not None:
            yield now, gains

    def overwritten(self) -> int:
        """How many measurements give way to a different one at the same time."""
        last_time, last_gain = np.full(self._cells + 1, np.iinfo(np.int64).min), np.zeros(self._cells + 1)
        count = 0
        for times, cells, gains in self.chunks():
            order = np.argsort(cells, kind="stable")
            times, cells, gains = times[order], cells[order], gains[order]
            follows = np.diff(cells, prepend=-1) == 0
            time_before = np.where(follows, np.roll(times, 1), last_time[cells])
            gain_before = np.where(follows, np.roll(gains, 1), last_gain[cells])
            count += int(np.count_nonzero((times == time_before) & (gains != gain_before)))
            last_time[cells], last_gain[cells] = times, gains
        return count
