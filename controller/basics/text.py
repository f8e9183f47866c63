"""Text as people's editors save it, and names as people type them."""

import codecs
from collections import defaultdict
from collections.abc import Iterable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY = "cp1252"


def encoding_of(start: bytes) -> str:
    """The encoding of a file that begins with these bytes. `LEGACY` is a guess, which the caller should report."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2], start[1:400:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    if even.count(0) > len(even) / 2:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return LEGACY
    return "utf-8"


def case_warnings(kind: str, names: Iterable[str]) -> list[str]:
    """One warning if any of the names, of "nodes" for instance, differ only in letter case."""
    spellings = defaultdict(list)
    for name in sorted(set(names)):
        spellings[name.casefold()].append(name)
    if not (alike := [group for group in spellings.values() if len(group) > 1]):
        return []
    more = f", as do {len(alike) - 1:,} more pair(s)" if alike[1:] else ""
    return [f"the {kind} {alike[0][0]!r} and {alike[0][1]!r} differ only in letter case{more}; they are kept apart"]


def printable(text: str) -> str:
    """A user's text with its control characters escaped, so that it cannot steer a terminal."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)
