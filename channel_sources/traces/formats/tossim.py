"""TOSSIM's topology files: `gain FROM TO DB` and `noise NODE DBM VARIANCE` lines. They are one slot."""

import re
from dataclasses import replace

from fadecast.channel_sources.traces.file import CUT_OFF, TraceFile
from fadecast.channel_sources.traces.measurements import EVERY_TONE, Measurements
from fadecast.channel_sources.traces.trace import Trace
from fadecast.channel_sources.traces.values import Gains, exact
from fadecast.controller.basics.errors import InputError

_LINE = re.compile(r"(gain \S+|noise) \S+ [-+\u2212]?\d", re.IGNORECASE)
_SHAPES = {"gain": "gain FROM TO DB", "noise": "noise NODE DBM VARIANCE"}


def recognises(text: str) -> bool:
    """Two such lines, or nothing else: a title alone may look like one."""
    lines = text[:20_000].strip().splitlines()
    return sum(bool(_LINE.match(" ".join(_words(line)))) for line in lines) >= max(1, min(2, len(lines)))


def read(file: TraceFile) -> Trace:
    found, gains = Measurements(file, timed=False), Gains(file, "db")
    noise: dict[str, float] = {}
    for line in file.lines():
        keyword, *words = _words(line) or [""]
        keyword = keyword.lower()
        if keyword == "gain" and len(words) == 3 and exact(words[2]) is not None:
            found.add(0, (words[0], words[1]), EVERY_TONE, gains.read(words[2]) or 0.0)
            file.doubt_if_short()
        elif keyword == "noise" and len(words) in (2, 3) and (dbm := exact(words[1])) is not None:
            if not -200 <= dbm <= 0:
                raise InputError(f"the noise {words[1]!r:.40} is outside -200 to 0 dBm")
            noise[found.node(words[0])] = float(dbm)
            file.assume("`fadecast init` takes each node's noise floor; the variance is not used")
        elif keyword and file.unended:
            file.warn(CUT_OFF)
        elif keyword in _SHAPES and (found.begun or noise or "".join(words[:1]).isdigit()):
            raise InputError(f"the line should be `{_SHAPES[keyword]}`")
        elif keyword:
            file.warn("a line that is neither a gain nor a noise was skipped")
    gains.review()
    return replace(found.trace("TOSSIM topology", None), noise_dbm=noise)


def _words(line: str) -> list[str]:
    """As TOSSIM's tools write them, or as a spreadsheet saves them again."""
    text = re.sub('[";]', " ", re.split("[#%]|//", line)[0])
    return (text.replace(",", " ") if re.match(r"\s*\w+\s*,", text) else text).split()
