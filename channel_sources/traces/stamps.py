"""Time stamps as nanoseconds: numbers, dates in their common spellings, and times of day."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cached_property, lru_cache

from fadecast.channel_sources.source import SECOND
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.values import exact, plain, reads_two_ways
from fadecast.controller.basics.errors import InputError

UNITS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": SECOND, "min": 60 * SECOND, "h": 3600 * SECOND}
DAY = 86_400 * SECOND
LATEST = 2**62 - 1
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal() - _EPOCH
_ORDERS = {"dmy": "%d %m", "mdy": "%m %d"}
_TIME = (
    r"(?P<hour>\d\d?)[:.-](?P<minute>\d\d)(?:[:.-](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?P<zone>z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"
_DATE = r"(?P<a>\d{1,4}|[a-z]{3,9})(?P<mark>[-/. ]+)(?P<b>\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(?P<c>\d{1,4})"
_STAMP = re.compile(rf"{_WEEKDAY}{_DATE}(?:(?:t|_|,?\s+(?:at\s+)?){_TIME})?")
_TIME_OF_DAY = re.compile(rf"(?=\d\d?:){_TIME}")
_COMPACT = re.compile(r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[t_ -]?([0-2]\d):?([0-5]\d):?([0-5]\d)(?!\d)")
_CTIME = re.compile(rf"{_WEEKDAY}([a-z]{{3}}\s+\d\d?)\s+(\d\d:\S+(?: utc| gmt)?)\s+(\d{{4}})$")


class Clock:
    """Reads one column of stamps. `others` gives them all again, in case 01/02/2024 or 1,500 has to be settled."""

    def __init__(
        self, file: TraceFile, unit: int | None = None, dated: bool = False, others: Callable[[], Iterable[str]] = tuple
    ) -> None:
        self._file, self._unit, self._dated, self._others = file, unit, dated, others
        self.kind = ""
        self.known_day: int | None = None
        """The time of some moment of the first day, if the file states it elsewhere."""
        self._order = ""
        self._zoned: bool | None = None
        self._text: str | None = None
        self._time = 0

    def read(self, text: str) -> int:
        if text != self._text:
            kind, time = self._parse(text.strip().lower()) if len(text) < 100 else ("", 0)
            if not kind:
                raise InputError(f"{text!r:.60} is no time stamp; write seconds, or a date such as 2024-01-31 13:45:00")
            if self.kind not in ("", kind):
                raise InputError(f"the time stamp {text!r} is a {kind}, but those before it are each a {self.kind}")
            if abs(time) > LATEST:
                raise InputError(f"the time stamp {text!r} is more than 146 years from 1970, or from 0")
            if not self.kind and kind == "date":
                first = datetime(1970, 1, 1) + timedelta(microseconds=time // 1000)
                self._file.assume(f"the first date read is {first}{' UTC' if self._zoned else ''}")
            self.kind, self._text, self._time = kind, text, time
        return self._time

    def _parse(self, text: str) -> tuple[str, int]:
        if text[:8].isdigit():
            text = _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", text)
        elif text[:1].isalpha():
            text = _CTIME.sub(r"\1 \3 \2", text)
        if match := _STAMP.fullmatch(text):
            return "date", self._day(match) * DAY + self._within_day(match)
        if match := _TIME_OF_DAY.fullmatch(text):
            time = self._within_day(match)
            days = round((self._time - time) / DAY) if self.kind else 0
            if days:
                self._file.assume("times of day that are over 12 hours apart lie on either side of midnight")
            return "time of day", time + days * DAY
        if (number := exact(text)) is None:
            return "", 0
        time = self._count(number)
        if reads_two_ways(text) and self._may_group_thousands:
            if self.kind and time < self._time:
                raise InputError(
                    f"the time stamp {text!r} may be thousands or a fraction; write thousands with no mark"
                )
            self._file.warn("a time stamp such as 1,500 or 1.500 was read as a fraction, not as thousands")
        return "number", time

    @cached_property
    def _may_group_thousands(self) -> bool:
        """Whether the column has whole numbers, and none that is surely a fraction."""
        whole = False
        for text in self._others():
            if not reads_two_ways(text) and exact(text[:100]) is not None:
                if "." in plain(text):
                    return False
                whole = True
        return whole

    def _count(self, number: Decimal) -> int:
        if self._unit is None:
            self._unit = self._likely_unit(abs(number))
        if self._unit == DAY:  # A spreadsheet's days carry rounding below the millisecond.
            return round((number + _SPREADSHEET_EPOCH) * DAY / UNITS["ms"]) * UNITS["ms"]
        return round(number * self._unit)

    def _likely_unit(self, size: Decimal) -> int:
        if 36_000 < size < 55_000:  # A spreadsheet's days from 1998 to 2050.
            reading = "a spreadsheet's days" if self._dated else "seconds"
            self._file.warn(f"its stamps were read as {reading}; name the column `time_s` for seconds, `date` for days")
            return DAY if self._dated else SECOND
        name = next((name for name in ("s", "ms", "us") if size * UNITS[name] <= LATEST), "ns")
        tell = self._file.assume if name == "s" else self._file.warn
        tell(f"its time stamps are in {name}; a column name such as `time_ms` or `time_us` gives the unit")
        return UNITS[name]

    def _day(self, match: re.Match[str]) -> int:
        if not self._order and len(match["a"]) < 4 and (match["a"] + match["b"]).isdigit():
            self._order = self._file.option("dates", tuple(_ORDERS)) or self._settle_order(match)
        if (day := _days(match.group("a", "b", "c"), self._order or "dmy")) is None:
            raise InputError(f"{match[0]!r} is no date, or orders its day and month unlike the other rows")
        return day

    def _settle_order(self, first: re.Match[str]) -> str:
        if "." in first["mark"]:
            return "dmy"
        stamps = filter(None, (_STAMP.fullmatch(text.strip().lower()[:100]) for text in self._others()))
        days = {first.group("a", "b", "c"), *(stamp.group("a", "b", "c") for stamp in stamps if len(stamp["a"]) <= 2)}
        readings = {order: [_days(day, order) for day in days] for order in _ORDERS}
        possible = [order for order in _ORDERS if None not in readings[order]]
        if len(possible) == 2 and self.known_day is not None:
            possible = [order for order in _ORDERS if self.known_day // DAY in readings[order]]
        if len(possible) == 1:
            return possible[0]
        if len(days) == 1 or readings["dmy"] == readings["mdy"]:  # Then the order changes no slot.
            return "dmy"
        raise InputError(
            f"cannot tell the day from the month in {first[0]!r}; give --source-option dates=dmy or dates=mdy"
        )

    def _within_day(self, match: re.Match[str]) -> int:
        hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
        if hour > (12 if match["half"] else 24) or minute > 59 or second > 60:
            raise InputError(f"{match[0]!r} is no time of day")
        if match["half"]:
            hour = hour % 12 + 12 * match["half"].startswith("p")
        if match["sign"]:
            minute -= int(f"{match['sign']}1") * (60 * int(match["zone_hour"]) + int(match["zone_minute"] or 0))
        zoned = bool(match["sign"] or match["zone"])
        if self._zoned not in (None, zoned):
            self._file.warn("only some time stamps give a time zone; the others were read as UTC")
        self._zoned = zoned
        return ((hour * 60 + minute) * 60 + second) * SECOND + int((match["fraction"] or "")[:9].ljust(9, "0"))


@lru_cache
def _days(parts: tuple[str, ...], order: str) -> int | None:
    """Days since 1970, or None if there is no such date."""
    text = " ".join(part[:3] if part.isalpha() else part for part in parts)
    year_last = (f"{start} %{year}" for start in (_ORDERS[order], "%d %b", "%b %d") for year in "Yy")
    for shape in ("%Y %m %d", "%Y %b %d", *year_last):
        with suppress(ValueError):
            return datetime.strptime(text, shape).toordinal() - _EPOCH
    return None
