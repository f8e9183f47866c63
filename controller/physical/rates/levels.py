"""Shannon's rate at a few power levels. The objective is concave, so the best is next to the waterfilling power."""

import math
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import entry, kernel
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.rates.model import RateModel, bind_best
from fadecast.controller.physical.rates.waterfilling import bits, depth, shannon, water_level


class Levels(NamedTuple):
    levels: Floats


def power_levels(network: Hypergraph) -> Floats:
    """Rising, and empty if any power will do."""
    return np.array(network.scenario.radio.power_levels or (), np.float64)


def highest_powers(network: Hypergraph) -> Floats:
    """On each tone: the mask, or the highest level within it."""
    levels, mask = power_levels(network), network.tone_power_max
    return np.append(0.0, levels)[np.searchsorted(levels, mask, "right")] if len(levels) else mask


def levelled_shannon(network: Hypergraph) -> RateModel | None:
    levels = power_levels(network)
    return shannon(network)._replace(best=bind_best(_best, Levels(levels))) if len(levels) else None


@kernel
def level_for(levels: Floats, power: float) -> float:
    """The least allowed power that is at least this one, or infinity."""
    for level in levels:
        if level >= power:
            return float(level)
    return math.inf if len(levels) else power


@entry
def _best(
    table: Levels, sender: int, floor: Floats, mask: Floats, price: float, power_price: float, power: Floats
) -> float:
    total, levels = 0.0, table.levels
    for f in range(len(floor)):
        ideal, above = depth(water_level(price, power_price), floor[f], mask[f]), 0
        while above < len(levels) and levels[above] < ideal:
            above += 1
        heaviest = rate = power[f] = 0.0
        for level in levels[max(above - 1, 0) : above + 1]:
            carried = bits(level, floor[f]) if level <= mask[f] else 0.0
            if price * carried - power_price * level > heaviest:
                heaviest, rate, power[f] = price * carried - power_price * level, carried, level
        total += rate
    return total
