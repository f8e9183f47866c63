"""The hyperarcs that are worth a thought in this slot: the *candidates*.

A hyperarc is never faster than a subset of its receivers, and never disturbs less. So it matters only if it pays more
than all of those subsets. Where transmissions conflict or not, it must also outweigh them: its *weight* is the
lambda * rate - mu * power that it would add to (19f) with the air to itself.
"""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel, unsigned
from fadecast.controller.model.channel import Channel
from fadecast.controller.model.schedule import NONE
from fadecast.controller.physical.layer import Hyperarcs
from fadecast.controller.physical.radio import Radio, adapt, address, measure, weight_of


class Candidates(NamedTuple):
    shortlist: Ints  # that of the `Hyperarcs`
    first: Ints  # (nodes + 1,) where each sender's begin
    sender: Ints  # (room,)
    hyperarc: Ints  # (room,)
    receivers: Ints  # (room,)
    price: Floats  # (room,)
    weight: Floats  # (room,)


def empty_candidates(hyperarcs: Hyperarcs) -> Candidates:
    room = len(hyperarcs.price)
    sender, hyperarc, receivers = np.zeros((3, room), np.int64)
    price, weight = np.zeros((2, room))
    return Candidates(hyperarcs.shortlist, np.zeros_like(hyperarcs.first), sender, hyperarc, receivers, price, weight)


@kernel
def list_candidates(found: Candidates, radio: Radio, channel: Channel, power_price: Floats, stacked: bool) -> None:
    """If a sender's hyperarcs can be `stacked` on one tone, one may go beside its subset, so any price will do."""
    hyperarcs, count = radio.hyperarcs, 0
    for i in range(len(power_price)):
        live, start, end = _live_receivers(radio, hyperarcs, i, channel, power_price[i]), count, count
        # Each is written, and only a good one is counted: a branch that cannot be predicted would cost more.
        if live:
            for h in range(unsigned(hyperarcs.first[i]), unsigned(hyperarcs.first[i + 1])):
                found.hyperarc[unsigned(end)] = h
                end += (hyperarcs.price[h] > 0) & (hyperarcs.receivers[h] & ~live == 0)
        for listed in range(unsigned(start), unsigned(end)):
            h, c = unsigned(found.hyperarc[listed]), unsigned(count)
            receivers, price = hyperarcs.receivers[h], hyperarcs.price[h]
            found.sender[c], found.hyperarc[c], found.receivers[c], found.price[c] = i, h, receivers, price
            count += stacked | _beats_subsets(found, found.price, start, count, receivers, price)
        found.first[i + 1] = count


@kernel
def weigh(found: Candidates, radio: Radio, power_price: Floats) -> None:
    """Keep only the candidates that outweigh their subsets."""
    count = listed = 0
    for i in range(len(power_price)):
        start = count
        for c in range(listed, found.first[i + 1]):
            receivers, price = found.receivers[c], found.price[c]
            address(radio, i, found.hyperarc[c])
            weight = weight_of(radio, adapt(radio, i, price, power_price[i]), price, power_price[i])
            if weight > 0 and _beats_subsets(found, found.weight, start, count, receivers, weight):
                found.sender[count], found.hyperarc[count], found.receivers[count] = i, found.hyperarc[c], receivers
                found.price[count], found.weight[count] = price, weight
                count += 1
        listed, found.first[i + 1] = found.first[i + 1], count


@kernel
def heaviest_within(found: Candidates, i: int, receivers: int) -> int:
    """Sender i's heaviest candidate that keeps to these receivers, or NONE."""
    best, weight = NONE, 0.0
    if not receivers:
        return best
    for c in range(found.first[i], found.first[i + 1]):
        if found.receivers[c] & ~receivers == 0 and found.weight[c] > weight:
            best, weight = c, found.weight[c]
    return best


@kernel
def _live_receivers(radio: Radio, hyperarcs: Hyperarcs, i: int, channel: Channel, power_price: float) -> int:
    """Measure i's shortlist. Returns the set of those that would get any power at i's highest price."""
    top, live = 0.0, 0
    for h in range(unsigned(hyperarcs.first[i]), unsigned(hyperarcs.first[i + 1])):
        top = max(top, hyperarcs.price[h])
    if top <= 0:
        return live
    for bit in range(hyperarcs.shortlist.shape[1]):
        arc = hyperarcs.shortlist[i, bit]
        if arc != NONE:
            live |= (measure(radio, channel, arc) * power_price * radio.rates.snr_per_bit < top) << bit
    return live


@kernel
def _beats_subsets(found: Candidates, values: Floats, start: int, end: int, receivers: int, value: float) -> bool:
    beaten = False
    for c in range(unsigned(start), unsigned(end)):
        beaten |= (found.receivers[c] & ~receivers == 0) & (values[c] >= value)
    return not beaten
