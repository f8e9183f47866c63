"""Each session's mean delay by Little's law, and the outer loop that keeps it under `delay_max`.

    delay      = E[backlog at the worst sink] / E[admitted rate]
    ln stretch += (1 - backlog / (E[rate] * AIM * delay_max)) / (SETTLING * delay_max)    in each slot

A policy multiplies what it holds back by the stretch. It is bounded, so a limit that cannot be met does no harm.
"""

import math
from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import kernel
from fadecast.controller.network.tables import kept

TOLERANCE = 1.15
"""The share of the limit past which it counts as missed."""
AIM = 0.82
"""The share of the limit that the loop aims at, since the delay swings about its mean."""
SETTLING = 3.0
"""The loop's time constant, in limits."""
FILLING = 12.0
"""A delay grows by at most one slot in this many, since all that goes into the queues is missed by the sinks."""
_FAR = 3.0
"""While the mean delay is this many times the limit, the loop goes as much faster. Nearer, that would overshoot."""
_SHORTEST, _LONGEST = 400.0, 20_000.0
"""Slots. A limit outside these counts as the nearer one, in the loop's speed and the means' memory."""
_MOST_RUNS = 100
"""A delay of more than this many times the run's length is no figure."""
_LEAST_STRETCH, _MOST_STRETCH = math.log(0.03), math.log(3.0)


class Delays(NamedTuple):
    backlog: Annotated[Floats, kept("sessions")]  # the mean
    rate: Annotated[Floats, kept("sessions")]  # likewise
    slots: Annotated[Floats, kept("sessions")]  # in those means
    log_stretch: Annotated[Floats, kept("sessions")]


@kernel
def follow_delay(state: Delays, m: int, backlog: float, admitted: float, limit: float) -> None:
    span = SETTLING * min(max(limit, _SHORTEST), _LONGEST)
    state.slots[m] += 1
    share = max(3 / (state.slots[m] + 2), 1 / span)
    state.backlog[m] += share * (backlog - state.backlog[m])
    state.rate[m] += share * (admitted - state.rate[m])
    if state.rate[m] > 1e-100:
        error = max(1 - backlog / (state.rate[m] * AIM * limit), -1.0)
        if min(backlog, state.backlog[m]) > _FAR * limit * state.rate[m]:
            error *= _FAR
        if error < 0 or state.slots[m] > max(span, FILLING * limit):  # The queues are still filling at first.
            state.log_stretch[m] = min(max(state.log_stretch[m] + error / span, _LEAST_STRETCH), _MOST_STRETCH)


def misses_limit(state: Delays, m: int, limit: float) -> bool:
    """Once the loop has had its time."""
    settled = state.slots[m] > SETTLING * min(max(limit, _SHORTEST), _LONGEST)
    return bool(settled and state.backlog[m] > TOLERANCE * limit * state.rate[m])


def littles_law(backlog: float, rate: float, slots: int) -> float | None:
    """The mean delay in slots. None if so little arrives that it would be far longer than the `slots` so far."""
    return backlog / rate if rate > 0 and backlog <= _MOST_RUNS * slots * rate else None
