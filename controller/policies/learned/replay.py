"""The latest channel samples, which the learned policy replays."""

from typing import Annotated, NamedTuple

import fadecast.controller.policies.learned.constants as c
from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.model.channel import Channel
from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.tables import kept

_GREATEST_GAIN = 1e300
_GOLDEN = 0.6180339887498949


class Replay(NamedTuple):
    gains: Annotated[Floats, kept("samples", "rows", "tones")]  # a ring
    spread: Annotated[Floats, kept("samples", "arcs", "uncertain_tones")]  # none without feedback
    since: Annotated[Ints, kept(1)]  # slots since the ring last moved on
    known: Annotated[Ints, kept("rows")]  # how many of the latest samples count for each row
    ring: Annotated[Ints, kept(2)]  # its size, and where the latest sample is
    phase: Annotated[Floats, kept(1)]


def samples_kept(network: Hypergraph) -> int:
    """A power of two, so that a topology change seldom alters it."""
    room = c.MOST_GAINS // max(len(network.links) * network.tones, 1)
    return min(1 << max(room, c.FEWEST_SAMPLES).bit_length() - 1, c.MOST_SAMPLES)


def fit_ring(replay: Replay) -> None:
    """A ring that has changed its size starts empty."""
    if replay.ring[0] != len(replay.gains):
        replay.ring[:], replay.known[:] = (len(replay.gains), 0), 0


@kernel
def remember(replay: Replay, slot: SlotView, stride: int, sample: Channel) -> None:
    """Make this slot's gains the `sample`, and keep them. Each sample that is kept stands for `stride` slots."""
    channel, fading, size = slot.channel, slot.fading, replay.ring[0]
    replay.since[0] = (replay.since[0] + 1) * (replay.since[0] + 1 < stride)
    new = replay.since[0] == 0
    latest = replay.ring[1] = (replay.ring[1] + new) & (size - 1)
    for row in range(len(channel.gains)):
        is_arc = row < len(fading.usual)
        upper_bound = c.OUTLIER * fading.usual[row] if is_arc else _GREATEST_GAIN
        for f in range(channel.gains.shape[1]):
            replay.gains[latest, row, f] = sample.gains[row, f] = min(channel.gains[row, f], upper_bound)
        stale = is_arc and (slot.reach.silence[row] >= c.STALE_AFTER or fading.jumped[row])
        replay.known[row] = 1 if stale or fading.new_channel[0] else min(max(replay.known[row] + new, 1), size)
    for arc in range(len(channel.spread)):
        for f in range(channel.gains.shape[1]):
            replay.spread[latest, arc, f] = sample.spread[arc, f] = channel.spread[arc, f]


@kernel
def recall(replay: Replay, sample: Channel) -> None:
    """Fill `sample` from the past. The golden ratio spreads successive ones evenly, with no random numbers."""
    phase = replay.phase[0] = (replay.phase[0] + _GOLDEN) % 1.0
    for row in range(len(replay.known)):
        at = (replay.ring[1] - int(phase * replay.known[row])) & (replay.ring[0] - 1)
        for f in range(sample.gains.shape[1]):
            sample.gains[row, f] = replay.gains[at, row, f]
        if row < len(sample.spread):
            for f in range(sample.gains.shape[1]):
                sample.spread[row, f] = max(replay.spread[at, row, f], c.LEAST_SPREAD)
