"""The one exception that stands for a user's mistake."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A scenario, trace, message or option is wrong. The message names the place and the cause."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A clause that offers the nearest of `choices`, or "" when none is near."""
    nearest = get_close_matches(word, list(choices), n=1)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def needs_extra(what: str, extra: str) -> str:
    """How to get an optional dependency. Fadecast is not on PyPI, so its name alone would fetch something else."""
    return f"{what} needs the extra `{extra}`: run pip install '.[{extra}]' in a clone of Fadecast"
