"""One slot's transmissions, as the stages of the slot pass them on."""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.network.hypergraph import Hypergraph

NONE = -1
"""In place of an index: no arc, node, session or hyperarc."""


class Schedule(NamedTuple):
    """One slot's transmissions, in the first `size[0]` rows."""

    size: Ints  # (1,)
    sender: Ints  # (most,)
    hyperarc: Ints  # (most,) its place in `Hyperarcs`
    arcs: Ints  # (most, degree) those to its receivers in rising order, and then NONE
    power: Floats  # (most, tones)
    rates: Floats  # (most, tones); no columns unless tones are packets
    rate: Floats  # (most,)
    goodput: Floats  # (most,) what the rate is expected to be worth, in units of the hyperarc's price
    chance: Floats  # (most, tones, degree) that each receiver gets each tone; empty without feedback
    send: Floats  # (most, sessions) how the policy shares the rate


def empty_schedule(network: Hypergraph, most: int, tones: int | None = None) -> Schedule:
    radio, tones = network.scenario.radio, tones or network.tones
    sender, hyperarc = np.zeros((2, most), np.int64)
    return Schedule(
        size=np.zeros(1, np.int64),
        sender=sender,
        hyperarc=hyperarc,
        arcs=np.full((most, network.degree), NONE),
        power=np.zeros((most, tones)),
        rates=np.zeros((most, tones if radio.modes or radio.feedback else 0)),
        rate=np.zeros(most),
        goodput=np.zeros(most),
        chance=np.zeros((most, tones, network.degree * radio.feedback)),
        send=np.zeros((most, len(network.sessions))),
    )


@kernel
def open_row(schedule: Schedule, i: int) -> int:
    """Add a transmission of sender i with no receivers yet."""
    n = schedule.size[0]
    schedule.size[0], schedule.sender[n], schedule.rate[n], schedule.goodput[n] = n + 1, i, 0.0, 0.0
    for place in range(schedule.arcs.shape[1]):
        schedule.arcs[n, place] = NONE
    for f in range(schedule.power.shape[1]):
        schedule.power[n, f] = 0.0
    for f in range(schedule.rates.shape[1]):
        schedule.rates[n, f] = 0.0
    return int(n)


@kernel
def add_receiver(arcs: Ints, count: int, arc: int) -> None:
    """Insert an arc among the first `count`, which are in rising order."""
    while count and arcs[count - 1] > arc:
        arcs[count], count = arcs[count - 1], count - 1
    arcs[count] = arc


@kernel
def spent(schedule: Schedule, n: int) -> float:
    """The power of transmission n, over all tones."""
    total = 0.0
    for f in range(schedule.power.shape[1]):
        total += schedule.power[n, f]
    return total
