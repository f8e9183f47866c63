"""For policies in plain Python, which fill the schedule themselves."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fadecast.controller.model.schedule import NONE, Schedule, empty_schedule
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.layer import Layer, empty_hyperarcs


def unpriced_layer(network: Hypergraph, most: int) -> Layer:
    """It has room for `most` transmissions, and no hyperarc has a price, so there is nothing to allocate."""
    schedule, last = empty_schedule(network, most), np.zeros(network.arcs, bool)
    return Layer(empty_hyperarcs(network, 0, 0), lambda channel, power_price, rough: None, schedule, last)


def add_transmission(
    schedule: Schedule, sender: int, arcs: Sequence[int], power: ArrayLike, rate: float, rates: ArrayLike
) -> int:
    """It sends nothing yet. `rates` is used only where tones are packets. Returns its row."""
    n = int(schedule.size[0])
    schedule.size[0], schedule.sender[n], schedule.hyperarc[n] = n + 1, sender, NONE
    schedule.arcs[n], schedule.power[n], schedule.send[n] = NONE, power, 0.0
    schedule.arcs[n, : len(arcs)] = arcs
    schedule.rate[n] = schedule.goodput[n] = rate
    if schedule.rates.shape[1]:
        schedule.rates[n] = rates
    return n
