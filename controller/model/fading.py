"""Each link's usual gain, lasting changes in it, and how long a fade lasts.

With g the sum over the tones, u = g / (g + usual) - 1/2 is a signal that no outlier can sway, and `usual` follows the
gain at which its mean is 0. A running mean over tau slots keeps the share rho = T / (T + 2 tau) of its variance, so
the integrated autocorrelation time is T = 2 tau rho / (1 - rho). A link that stays far from its usual gain for several
times T has *jumped*.
"""

from typing import Annotated, NamedTuple

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.network.tables import kept, scratch

_FAST, _SLOW = 32, 4000
"""Slots."""
_STILL = 1.5e-3
"""The variance of u under which a channel does not fade. Rayleigh's is about 0.07 on one tone, and 0.004 on 16."""
_FAR = 30.0
"""A factor from the usual gain."""
_JUMP_AFTER, _JUMP_FADES, _LONGEST_WAIT = 24, 4, 1500
"""Slots, and times T, up to this many slots in all."""
_MANY = 0.25
"""The share of the links whose jumps make it a new channel."""
_YOUNG = 200
"""Slots at the start, in which one link's great jump shows that what was learnt is worthless."""


class Fading(NamedTuple):
    usual: Annotated[Floats, kept("arcs")]
    samples: Annotated[Ints, kept("arcs")]  # in that
    far: Annotated[Ints, kept("arcs")]  # recent slots far from it, less thrice those that were near
    fast: Annotated[Floats, kept("arcs")]  # the running mean of u
    squares: Annotated[Floats, kept(3)]  # the mean squares of u and of `fast`, and the slots in them
    jumps: Annotated[Floats, kept(1)]  # of late, as a share of the links
    jumped: Annotated[Flags, scratch("arcs")]  # in this slot
    new_channel: Annotated[Flags, scratch(1)]  # likewise


@kernel
def follow_fading(state: Fading, gains: Floats) -> None:
    """Update the usual gains and the mean squares, and write `jumped` and `new_channel` for this slot."""
    wait = min(_JUMP_AFTER + _JUMP_FADES * coherence_slots(state), _LONGEST_WAIT)
    whole, smooth, heard, jumps, wild = 0.0, 0.0, 0, 0, False
    for arc in range(len(state.usual)):
        gain, state.jumped[arc] = 0.0, False
        for f in range(gains.shape[1]):
            gain += min(gains[arc, f], 1e300)
        if gain == 0:
            continue
        usual, heard = state.usual[arc] if state.samples[arc] else gain, heard + 1
        near = usual < _FAR * gain and gain < _FAR * usual
        state.far[arc] = max(state.far[arc] - 3, 0) if near else state.far[arc] + 1
        if state.far[arc] > wait:
            wild |= usual > _FAR**3 * gain
            usual, state.samples[arc], state.far[arc], state.jumped[arc], jumps = gain, 0, 0, True, jumps + 1
        u = gain / (gain + usual) - 0.5 if near else 0.0
        state.samples[arc] = min(state.samples[arc] + near, _SLOW)
        state.usual[arc] = usual * (1 + min(8 / (state.samples[arc] + 1), 1.5) * u)
        state.samples[arc] = max(state.samples[arc], 1)
        state.fast[arc] += (u - state.fast[arc]) * (1 / _FAST)
        whole, smooth = whole + u * u, smooth + state.fast[arc] ** 2
    state.new_channel[0] = False
    if heard:
        state.squares[2] = min(state.squares[2] + 1, _SLOW)
        share = min(2 / state.squares[2], 1.0)
        state.squares[0] += share * (whole / heard - state.squares[0])
        state.squares[1] += share * (smooth / heard - state.squares[1])
        state.jumps[0] = state.jumps[0] * (1 - 1 / (4 * wait)) * (state.jumps[0] > 1e-9) + jumps / heard
        if state.jumps[0] > _MANY or (wild and state.squares[2] < _YOUNG):
            state.new_channel[0], state.jumps[0] = True, 0.0


@kernel
def coherence_slots(state: Fading) -> float:
    """T: 1 for independent slots, and also for a channel that stands still."""
    rho = min(state.squares[1] / state.squares[0], 0.99) if state.squares[0] > _STILL else 0.0
    return float(max(2 * _FAST * rho / (1 - rho), 1.0))
