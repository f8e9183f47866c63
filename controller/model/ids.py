"""Node ids as programs give them: 1, 1.0 and "1" are one node, and so are both spellings of an accent."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain

import numpy as np

from fadecast.controller.basics.arrays import Pair

_WHOLE = re.compile(r"([0-9]+)[.,]0+(e\+00)?")


def spelled(value: object) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    return unicodedata.normalize("NFC", text)


class Spelling:
    """Gives an id as the scenario spells it. A name that it has is never read as another."""

    def __init__(self, known: Iterable[str]) -> None:
        self.known = frozenset(known)

    @cached_property
    def _own(self) -> dict[str, str]:
        """Made late, since a daemon needs a new spelling in the pause of each change, and few ids are misspelt."""
        return {_plain(name): name for name in sorted(self.known)}

    def __call__(self, value: object) -> str:
        name = value if type(value) is str and value in self.known else spelled(value)
        return name if name in self.known else self._own.get(_plain(name), name)


def matched(links: tuple[Pair, ...], nodes: Iterable[str]) -> tuple[Pair, ...]:
    """The links with their ends as the scenario spells them. A name that it has is never read as another."""
    names, known = set(chain.from_iterable(links)), set(nodes)
    if names <= known:
        return links
    own = {_plain(node): node for node in sorted(known - names)}
    renamed = {name: new for name in names - known if (new := own.get(_plain(name), _plain(name))) not in names}
    return tuple((renamed.get(a, a), renamed.get(b, b)) for a, b in links) if renamed else links


def none_known(links: Sequence[Pair], nodes: Iterable[str]) -> str:
    """The warning for a source whose links are all strange to the scenario."""
    return (
        f"none of the source's {len(links):,} links is in the scenario, so nothing can be sent: "
        f"its first is {links[0][0]!r} to {links[0][1]!r}, and the scenario's nodes are {list(nodes)!r:.100}"
    )


def _plain(name: str) -> str:
    return whole[1] if (whole := _WHOLE.fullmatch(name)) else spelled(name)
