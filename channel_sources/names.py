"""Node names: their order, their spelling in messages, and the checks on a list of links."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Real

from fadecast.channel_sources import limits
from fadecast.controller.basics.arrays import Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.limits import ID_LENGTH


def natural(name: str) -> tuple[list[str | int], str]:
    """A sort key under which "2" comes before "10"."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", name))], name


def nodes_of(links: Iterable[Pair]) -> list[str]:
    return sorted({end for link in links for end in link}, key=natural)


def some(names: Sequence[str], most: int = 6) -> str:
    """The first few names, quoted so that none can steer a terminal."""
    shown = ", ".join(f"{name[:60]!r}" for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def composed(text: str) -> str:
    """With each accent spelt in one way, as scenarios and the wire spell it."""
    return unicodedata.normalize("NFC", text)


def node_name(value: object) -> str:
    if isinstance(value, Real) and not isinstance(value, bool):
        value = str(value).removesuffix(".0")
    elif isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    value = composed(value) if isinstance(value, str) else value
    if not isinstance(value, str) or not 0 < len(value) <= ID_LENGTH or re.search("[\ud800-\udfff]", value):
        raise InputError(f"{value!r:.60} is no node name: that is a number, or text of 1 to {ID_LENGTH} characters")
    return str(value)


def kept_apart(sender: str, receiver: str) -> Pair:
    """The names of a sender and a receiver that are numbered apart."""
    return node_name(f"tx{sender}"), node_name(f"rx{receiver}")


def checked_links(rows: Sequence[Sequence[object]]) -> tuple[Pair, ...]:
    """Directed links from rows of (from, to)."""
    if not 0 < len(rows) <= limits.LINKS:
        raise InputError(f"there are {len(rows):,} links; a source has 1 to {limits.LINKS:,}")
    if any(isinstance(row, str) or len(row) != 2 for row in rows):
        raise InputError("each link is a pair of node names: from, to")
    links = tuple((node_name(row[0]), node_name(row[1])) for row in rows)
    (sender, receiver), count = Counter(links).most_common(1)[0]
    if count > 1:
        raise InputError(f"the link from {sender!r} to {receiver!r} is listed {count} times; keep one")
    return links
