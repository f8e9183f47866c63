"""The one exception that stands for a user's mistake."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A scenario, trace, message or option is wrong. The message names the place and the cause."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A clause that offers the nearest of `choices`, or "" when none is near."""
    nearest = get_close_matches(word, list(choices), n=1)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""
