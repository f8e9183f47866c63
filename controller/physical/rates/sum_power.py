"""Sum-power waterfilling: Shannon's rate under `slot_power_max`, a limit on a node's power over all of its tones."""

import math
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import entry, kernel
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.rates.model import RateModel, bind_best
from fadecast.controller.physical.rates.waterfilling import depth, rate_of, shannon, water_level

_HALVINGS = 30


class SlotLimit(NamedTuple):
    most: Floats  # (nodes,) infinite where there is none
    capacity_price: Floats  # (channels,) a channel is one tone of one hyperarc
    power_price: Floats  # (channels,)


def slot_limit(network: Hypergraph, channels: int) -> SlotLimit:
    return SlotLimit(network.node_setting("slot_power_max"), np.zeros(channels), np.zeros(channels))


def limited_shannon(network: Hypergraph) -> RateModel | None:
    limit = slot_limit(network, network.tones)
    return shannon(network)._replace(best=bind_best(_best, limit)) if np.isfinite(limit.most).any() else None


@entry
def _best(
    limit: SlotLimit, sender: int, floor: Floats, mask: Floats, price: float, power_price: float, power: Floats
) -> float:
    for f in range(len(floor)):
        limit.capacity_price[f], limit.power_price[f] = price, power_price
    waterfill_within(limit, sender, floor, mask, power)
    return rate_of(power, floor)


@kernel
def waterfill_within(limit: SlotLimit, i: int, floor: Floats, mask: Floats, power: Floats) -> None:
    """Waterfill each channel at its own prices, plus the least surcharge on power that keeps node i in its limit."""
    most, enough = limit.most[i], 0.0
    if _spend(limit, 0.0, floor, mask, power) <= most:
        return
    for n in range(len(floor)):
        enough = max(enough, water_level(limit.capacity_price[n], floor[n] + most / len(floor)))
    too_little = enough * 1e-30
    for _ in range(_HALVINGS):
        surcharge = math.sqrt(too_little) * math.sqrt(enough)
        over = _spend(limit, surcharge, floor, mask, power) > most
        too_little, enough = (surcharge, enough) if over else (too_little, surcharge)
    share = min(most / _spend(limit, too_little, floor, mask, power), 1.0)
    for n in range(len(floor)):
        power[n] *= share


@kernel
def _spend(limit: SlotLimit, surcharge: float, floor: Floats, mask: Floats, power: Floats) -> float:
    spent = 0.0
    for n in range(len(floor)):
        power[n] = depth(water_level(limit.capacity_price[n], limit.power_price[n] + surcharge), floor[n], mask[n])
        spent += power[n]
    return spent
