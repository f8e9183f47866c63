"""Giving up a `rate_min` that cannot be carried.

A session below its minimum outbids all others (see `utility.rate_box`). If it still falls short, that starves them for
nothing. So it then shares by utility like the rest, until the network changes or it is time to try again.
"""

from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.network.tables import kept

_WINDOW = 600
"""Slots."""
_SHORTFALL = 0.95
_FIRST_RETRY, _RETRY_GROWTH, _LAST_RETRY = 600, 16, 200_000
"""Slots until a minimum is tried again. If it has been met before, the prices may only have swung too far."""


class Minimums(NamedTuple):
    slots: Annotated[Ints, kept("sessions")]  # in the present window
    shortfall: Annotated[Floats, kept("sessions")]  # their sum
    short_windows: Annotated[Ints, kept("sessions")]  # windows in a row that fell short
    waived: Annotated[Ints, kept("sessions")]  # slots for which the minimum is still given up
    retry_after: Annotated[Ints, kept("sessions")]  # slots, at the next failure; 0 until it has been met


@kernel
def judge_minimum(state: Minimums, m: int, admitted: float, least: float) -> None:
    """One slot in which the session could be served, and was meant to admit at least `least`."""
    state.waived[m] = max(state.waived[m] - 1, 0)
    state.slots[m] += 1
    state.shortfall[m] += _SHORTFALL * least - admitted
    if state.slots[m] == _WINDOW:
        state.short_windows[m] = state.short_windows[m] + 1 if state.shortfall[m] > 0 else 0
        state.slots[m], state.shortfall[m] = 0, 0.0
        if state.short_windows[m] == 2:
            state.waived[m] = state.retry_after[m] or _LAST_RETRY
            state.retry_after[m] = min(_RETRY_GROWTH * state.retry_after[m], _LAST_RETRY)
        elif least > 0 and state.short_windows[m] == 0:
            state.retry_after[m] = state.retry_after[m] or _FIRST_RETRY
