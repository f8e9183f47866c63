"""Finding out that a link has become better than its reports once showed, such as after interference has ended.

Frames that all arrive say nothing about how much more would. So a link whose shift is below its best so far makes a
*trial* after a long run with no loss: one frame is sent as if its gain were higher. If that arrives, the link's offset
rises to match, and the next trial is twice as bold. The first loss ends the trials, so each run costs one frame.

A link that is not used gets no reports. Its offset drifts up to that of the links in use, until it is tried again.
"""

import math
from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.estimation.calibration import Calibration
from fadecast.controller.network.tables import kept

_DECIBEL = math.log(10) / 10
_LONG_RUN, _SHORT_RUN, _SHORT_RUN_SLOTS = 80, 20, 800
"""Frames with no loss before a trial, or fewer of them that took this many slots."""
_FIRST_BOOST, _MOST_BOOST = 1 * _DECIBEL, 8 * _DECIBEL
_WORSE = 0.7 * _DECIBEL
"""How far below its best a link's shift must be."""
_UNLIKELY, _LIKELY = -3.0, 2.0
"""Margins in units of the spread. A trial that arrives below the first moves the offset to give it the second."""
_LOST_REPORT = 200
"""Slots, after which a trial with no report is given up."""
_IDLE_AFTER, _DRIFT_SLOTS = 300, 600
"""Slots with no frame before an offset drifts, and the drift's time constant."""
_IDLE_VARIANCE = 0.1
"""That such an offset reaches, so that a few losses bring it down again."""
_USUAL_FORGETTING, _BEST_FORGETTING = 0.02, 0.01
"""For each frame that arrives."""


class Recovery(NamedTuple):
    run: Annotated[Ints, kept("arcs")]  # frames in a row that arrived whole
    run_start: Annotated[Ints, kept("arcs")]  # the seq of the first
    boost: Annotated[Floats, kept("arcs")]  # of the trial that is due or under way, as a logarithm; or 0
    trial: Annotated[Ints, kept("arcs")]  # the seq of that trial plus 1, or 0 until it is sent
    best_shift: Annotated[Floats, kept("arcs")]
    usual_offset: Annotated[Floats, kept(1)]  # of the links in use


@kernel
def boost_of(state: Recovery, arc: int, seq: int) -> float:
    """The factor on the gain that the policy is shown."""
    if state.boost[arc] == 0:
        return 1.0
    if state.trial[arc] and seq - state.trial[arc] > _LOST_REPORT:
        state.boost[arc], state.trial[arc], state.run[arc] = 0.0, 0, 0
    return 1.0 if state.trial[arc] else math.exp(state.boost[arc])


@kernel
def note_sent(state: Recovery, arc: int, seq: int) -> None:
    if state.boost[arc] and not state.trial[arc]:
        state.trial[arc] = seq + 1


@kernel
def note_report(
    state: Recovery, model: Calibration, arc: int, seq: int, whole: bool, margin: float, spread: float
) -> None:
    """Write the link's run, its next trial and its offset. `margin` is the frame's least, with the shift, as of now.

    `spread` is the frame's greatest. A stale link's is wide, so its trial may arrive by luck.
    """
    shift = model.weights[0] + model.offset[arc]
    if state.trial[arc] == seq + 1:
        state.trial[arc] = 0
        if whole and margin < _UNLIKELY * spread:
            model.offset[arc] += min(_LIKELY * spread - margin, state.boost[arc])
        worse = model.weights[0] + model.offset[arc] < state.best_shift[arc] - _WORSE
        bolder = whole and worse and (state.boost[arc] < _MOST_BOOST or margin < 0)
        state.boost[arc], state.run[arc] = min(2 * state.boost[arc], _MOST_BOOST) * bolder, 0
    elif whole:
        state.run_start[arc] = state.run_start[arc] if state.run[arc] else seq
        state.run[arc] += 1
        state.best_shift[arc] += _BEST_FORGETTING * max(shift - state.best_shift[arc], 0.0)
        state.usual_offset[0] += _USUAL_FORGETTING * (model.offset[arc] - state.usual_offset[0])
        needed = _SHORT_RUN if seq - state.run_start[arc] > _SHORT_RUN_SLOTS else _LONG_RUN
        if state.run[arc] >= needed and not state.boost[arc] and shift < state.best_shift[arc] - _WORSE:
            state.boost[arc] = _FIRST_BOOST
    else:
        state.run[arc] = 0


@kernel
def drift_if_idle(state: Recovery, model: Calibration, arc: int, idle_slots: int) -> None:
    """Write the offset of a link that has not been used for these slots. What it gains is uncertain."""
    gap = state.usual_offset[0] - model.offset[arc]
    if idle_slots > _IDLE_AFTER and gap > _WORSE:
        model.offset[arc] += gap / _DRIFT_SLOTS
        if model.offset_variance[arc] < _IDLE_VARIANCE:
            model.offset_variance[arc] += _IDLE_VARIANCE / _DRIFT_SLOTS
