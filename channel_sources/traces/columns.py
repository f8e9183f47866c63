"""What a column's name says that it holds."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from fadecast.channel_sources.names import composed
from fadecast.channel_sources.traces import stamps
from fadecast.controller.basics.arrays import Pair

_SPELLINGS = {
    "slot": "slot timeslot slotindex slotnumber",
    "time": "time timestamp t seconds",
    "datetime": "datetime",
    "date": "date",
    "from": "from src source tx sender transmitter fromnode txnode",
    "to": "to dst dest destination rx receiver tonode rxnode",
    "tone": "tone subcarrier toneindex",
    "channel": "channel channels",
    "linear": "gain gains gainlinear lineargain powergain channelgain",
    "db": "gaindb gainsdb powergaindb channelgaindb",
    "loss_db": "pathloss pathlossdb loss lossdb",
    "dbm": "rssi rssidbm meanrssi meanrssidbm rssdbm rxdbm rxpowerdbm",
    "pdr": "pdr",
    "version": "version",
}
ROLES = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings.split()}
KINDS = {role: role for role in _SPELLINGS} | {
    **dict.fromkeys(("slot", "datetime", "date"), "time"),
    **dict.fromkeys(("linear", "db", "loss_db", "dbm", "snr_db"), "value"),
    **dict.fromkeys(("channel", "frequency"), "tone"),
}
"""Roles of one kind stand in for each other."""
WHOLE_HEADER, TIMED_HEADER = 4, 5
_TIME_UNITS = {
    **{"sec": "s", "secs": "s", "seconds": "s", "\u03bcs": "us", "utc": ""},
    **{"msec": "ms", "millis": "ms", "usec": "us", "micros": "us", "nsec": "ns", "nanos": "ns"},
    **{unit: unit for unit in stamps.UNITS},
}
_TIME_UNIT = f"(?P<unit>{'|'.join(_TIME_UNITS)})"
_TIME_WITH_UNIT = re.compile(rf"(timestamp|datetime|time|t){_TIME_UNIT}")

_NODE, _ID = "(node|mote|station|radio|device)?", "(id|name|mac|addr|address|index|idx|no|num|number)?"
_MEAN = "(mean|avg|average|median)?"
_CLOCK = "(unix|epoch|posix|utc|local|host|rx|recv|rel|relative|elapsed|sim|simulation)?"
_OTHER_SPELLINGS = {
    role: re.compile(pattern)
    for role, pattern in {
        "time": f"{_CLOCK}(timestamp|time|ts|epoch|elapsed){_CLOCK}{_TIME_UNIT}?",
        "from": f"{_NODE}{_ID}(from|src|source|tx|sender|sending|transmitter|transmitting){_NODE}{_ID}",
        "to": f"{_NODE}{_ID}(to|dst|dest|destination|rx|recv|receiver|receiving){_NODE}{_ID}",
        "channel": "(rf|radio)?(channel|chan|ch)(id|no|num|number|index|idx)?",
        "db": f"{_MEAN}(link|path|channel)?gain{_MEAN}db{_MEAN}",
        "loss_db": f"{_MEAN}(pathloss|attenuation){_MEAN}(db)?{_MEAN}",
        "dbm": f"{_MEAN}(rssi|rss|rxpower|receivedpower|signalstrength|signaldbm|dbm){_MEAN}(val|value)?(dbm?)?{_MEAN}",
    }.items()
}
_MOMENT = (
    "sys|system|wall|real|gps|ntp|os|pc|boot|up|current|abs|absolute|log|logged|event|sample|measurement|capture|record"
    "|packet|pkt|frame|arrival|receive|received|reception|tx|send|sent|node|device|gateway|gw|server|unix|utc|local"
)
_LAST_RESORTS = {
    role: re.compile(pattern)
    for role, pattern in {
        "time": rf"(({_MOMENT}){{1,2}}(time|clock|ts)|\w*timestamp|clock){_TIME_UNIT}?",
        "frequency": "(rf|radio|carrier|center|centre|channel|rx|tx)?(frequency|freq)([kmg]?hz)?",
        "snr_db": f"{_MEAN}(rx|link)?snr{_MEAN}(val|value)?(db)?{_MEAN}",
    }.items()
}
"""Logs often have these beside a better column of the same kind."""

_UNIT = (
    r"gain[ _]?\(?db\)?|(?:path[ _]?)?loss(?:[ _]?\(?db\)?)?|rssi(?:[ _]?\(?dbm\)?)?|snr(?:[ _]?\(?db\)?)?"
    r"|dbm|db|gain|linear"
)
_LEADING_UNIT = re.compile(rf"({_UNIT})[ _:]+(.+)", re.IGNORECASE)
_TRAILING_UNIT = re.compile(rf"(.+?)(?<![ _])[ _]*[ _(\[]({_UNIT})[)\]]?", re.IGNORECASE)
_TONE = re.compile(r"(.+?)(?<![ _,])(?:[ _,]*\(?tone[ _]?(\d+)\)?|\s*\[(\d+)\]|[:#@/](\d+))", re.IGNORECASE)
_ARROWS = ("<->", "\u2194", "->", "\u2192", ">", " to ", "_to_", "-", "\u2013", "_")


@dataclass(frozen=True)
class LinkColumn:
    links: tuple[Pair, ...]
    tone: str | None
    unit: str | None


def bare(name: str) -> str:
    return re.sub(r"[\W_]+", "", composed(name[:100]).casefold())


def standard_role(name: str) -> str | None:
    word = bare(name)
    if word not in ROLES and (match := _TIME_WITH_UNIT.fullmatch(word)):
        word = match[1]
    return ROLES.get(word)


def ordinary_role(name: str) -> str | None:
    """By a standard name, or by an ordinary spelling such as `senderId` or `rssiMean`."""
    return standard_role(name) or _matching(_OTHER_SPELLINGS, bare(name))


def role_of(name: str) -> str | None:
    return ordinary_role(name) or _matching(_LAST_RESORTS, bare(name))


def _matching(forms: dict[str, re.Pattern[str]], word: str) -> str | None:
    return next((role for role, form in forms.items() if form.fullmatch(word)), None)


def unit_named(text: str) -> str | None:
    """The unit of values that a word such as `dB` or `pathloss` stands for."""
    role = bare(text) if bare(text) in ("db", "dbm", "linear") else role_of(text)
    return role if role and KINDS[role] == "value" else None


def time_unit(name: str) -> int | None:
    """Nanoseconds in one unit of a column such as `time_ms`."""
    forms = _TIME_WITH_UNIT, _OTHER_SPELLINGS["time"], _LAST_RESORTS["time"]
    match = next(filter(None, (form.fullmatch(bare(name)) for form in forms)), None)
    return stamps.UNITS.get(_TIME_UNITS.get(match["unit"], "")) if match else None


def link_column(name: str) -> LinkColumn | None:
    """A name such as `a->b`, `a<->b` or `a->b[3] (dB)`."""
    if len(name) > 500 or standard_role(name) or (role_of(name) and ">" not in name):
        return None
    name, unit, tone = composed(name), None, None
    if match := _LEADING_UNIT.fullmatch(name):
        unit, name = match.groups()
    for _ in range(2):  # The tone and the unit come in either order.
        if not unit and (match := _TRAILING_UNIT.fullmatch(name)):
            name, unit = match.groups()
        # The colons of a hardware address are not a tone's.
        if not tone and name.count(":") <= 1 and (match := _TONE.fullmatch(name)):
            name, tone = match[1], match[2] or match[3] or match[4]
        elif not tone and (match := _TONE.fullmatch(name)) and not match[4]:
            name, tone = match[1], match[2] or match[3]
    arrow = next((arrow for arrow in _ARROWS if arrow in name), None)
    ends = [end.strip() for end in name.split(arrow)] if arrow else []
    if len(ends) != 2 or not all(ends) or not _names_nodes(ends, arrow):
        return None
    link = ends[0], ends[1]
    return LinkColumn((link, link[::-1]) if arrow in _ARROWS[:2] else (link,), tone, unit_named(unit or ""))


def _names_nodes(ends: Sequence[str], arrow: str | None) -> bool:
    """An underscore also joins plain words, as in `tx_count`, so there the ends must look like node names."""
    return arrow != "_" or all(len(end) == 1 or end[-1].isdigit() for end in ends)


def likeness(names: Sequence[str]) -> int:
    """How much a row looks like a header: WHOLE_HEADER if it has all that one needs, TIMED_HEADER with a time too."""
    kinds = {KINDS[role] for name in names[:200] if (role := role_of(name))}
    timed, needed = "time" in kinds, len(kinds & {"from", "to", "value"})
    if needed == 3:
        return WHOLE_HEADER + timed
    columns = [name for name in names[:200] if name and not role_of(name)]
    links = [name for name in columns if not re.fullmatch(r"[\d.,]+[eE]-\d+", name) and link_column(name)]
    if 2 * len(links) < len(columns) or not links:
        return timed + needed
    return TIMED_HEADER if timed else 3 * all(re.search("[>\u2192\u2194]", name) for name in columns)
