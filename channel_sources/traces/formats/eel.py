"""EMANE's emulation event log: `time nem:A pathloss nem:B,dB[,reverse dB] ...`."""

import re
from dataclasses import replace

from fadecast.channel_sources.names import some
from fadecast.channel_sources.source import SECOND, USUAL_SLOT
from fadecast.channel_sources.traces.file import CUT_OFF, TraceFile
from fadecast.channel_sources.traces.measurements import EVERY_TONE, Measurements
from fadecast.channel_sources.traces.stamps import LATEST, Clock
from fadecast.channel_sources.traces.trace import Trace
from fadecast.channel_sources.traces.values import Gains
from fadecast.controller.basics.errors import InputError

_SENTENCE = re.compile(r"^[ \t]*[-+.\d]\S{0,40}[ \t]+nem:\S{1,200}[ \t]+[a-z]", re.IGNORECASE | re.MULTILINE)
_CUT_ENTRY = re.compile(r"n(e(m(:[-\d.,]*)?)?)?")
_KEYWORDS_NAMED = 20
_INITIALLY = -LATEST


def recognises(text: str) -> bool:
    return bool(_SENTENCE.search(text))


def read(file: TraceFile) -> Trace:
    found, clock, losses = Measurements(file, timed=True), Clock(file, unit=SECOND), Gains(file, "loss_db")
    others: set[str] = set()
    first = LATEST
    for line in file.lines():
        words = re.sub(r" ?, ?", ",", " ".join(line.partition("#")[0].lower().split())).split()
        try:
            if len(words) >= 3 and words[2] == "pathloss":
                for link, gain in _entries(words, losses, file):
                    time = _INITIALLY if words[0] in ("-inf", "-infinity") else clock.read(words[0])
                    first = first if time == _INITIALLY else min(first, time)
                    found.add(time, link, EVERY_TONE, gain)
                file.doubt_if_short()
            elif words:
                _pass_over(words, file, others, begun=found.begun)
        except InputError:
            if not (file.unended and (len(words) < 3 or _CUT_ENTRY.fullmatch(words[-1]))):
                raise
            file.warn(CUT_OFF)
    if others:
        file.assume(f"its {some(sorted(others))} events are not used")
    losses.review()
    trace = found.trace("EMANE EEL", None, if_repeated=None)
    return _with_initial_conditions(file, trace, first) if trace.first == _INITIALLY else trace


def _with_initial_conditions(file: TraceFile, trace: Trace, first: int) -> Trace:
    """What holds from -Inf is a slot just before `first`, the first time that is a number."""
    file.assume("the events at -Inf are the initial conditions")
    first, start = (0, 0) if trace.count == 1 else (first, first - USUAL_SLOT)
    return replace(
        trace,
        samples=lambda: ((max(time, start), gains) for time, gains in trace.samples()),
        first=first,
        last=max(first, trace.last),
    )


def _entries(words: list[str], losses: Gains, file: TraceFile) -> list[tuple[tuple[str, str], float]]:
    sender, entries = _node(words[1]), []
    if len(words) == 3:
        file.warn("a pathloss line with no entries was skipped")
    for entry in words[3:]:
        name, *values = entry.split(",")
        receiver, gains = _node(name), [gain for gain in map(losses.read, values) if gain is not None]
        if len(gains) != len(values) or len(values) not in (1, 2):
            raise InputError(f"{entry!r:.60} should be nem:ID,dB or nem:ID,dB,reverse dB")
        if 1.0 in gains:
            file.warn("a path loss of 0 dB was read as written: a gain of 1")
        entries += [((sender, receiver), gains[0]), ((receiver, sender), gains[-1])]
    return entries


def _node(word: str) -> str:
    if not (match := re.fullmatch(r"nem:0*(\d{1,20})", word)):
        raise InputError(f"{word!r:.60} should be nem:ID, with a number for ID")
    return match[1]


def _pass_over(words: list[str], file: TraceFile, others: set[str], begun: bool) -> None:
    """A line that is no path loss: another kind of event, a title, or a mistake."""
    if len(words) < 3 or not re.match(r"[-+.\d]", words[0]) or ":" in words[2]:
        if begun or "pathloss" in words[:2]:
            raise InputError("the line should be `time nem:ID keyword ...`")
        file.warn("a line above the first event was skipped")
    elif len(words) == 3 and file.unended:
        file.warn(CUT_OFF)
    elif words[2].startswith("path") or "loss" in words[2]:
        file.warn("a keyword that is like `pathloss`, but is not that, was skipped")
    elif len(others) < _KEYWORDS_NAMED:
        others.add(words[2])
