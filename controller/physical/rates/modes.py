"""A table of modes, each with a rate and the SNR that it needs.

    maximise  lambda * rate_m - mu * p    over the modes m, with p the least allowed power >= snr_m * floor

on each tone alone. Only a mode that is faster than all with a lower threshold can win.
"""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import bind, entry
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.rates.levels import level_for, power_levels
from fadecast.controller.physical.rates.model import RateModel, bind_best

_ROUNDING = 1 + 1e-12


class Modes(NamedTuple):
    snr: Floats  # (modes,) rising
    rate: Floats  # (modes,) rising
    levels: Floats


def modes(network: Hypergraph) -> RateModel | None:
    if not (listed := network.scenario.radio.modes):
        return None
    useful = {(m.snr_db, m.rate) for m in listed if not any(o.rate >= m.rate and o.snr_db < m.snr_db for o in listed)}
    snr_db, rate = np.array([*dict(sorted(useful)).items()]).T.copy()
    table = Modes(10 ** (snr_db / 10), rate, power_levels(network))
    return RateModel(
        best=bind_best(_best, table),
        rate=bind(_rate, table, 0.0, 0.0),
        threshold=bind(_threshold, table, 0.0),
        snr_per_bit=float((table.snr / table.rate).min()),
        least_snr=float(table.snr[0]),
    )


@entry
def _best(
    table: Modes, sender: int, floor: Floats, mask: Floats, price: float, power_price: float, power: Floats
) -> float:
    total = 0.0
    for f in range(len(floor)):
        heaviest = rate = power[f] = 0.0
        if mask[f] == 0:  # With `tones_at_once`, most tones are closed.
            continue
        for m in range(len(table.snr)):
            needed = level_for(table.levels, table.snr[m] * floor[f])
            if not 0 < needed <= mask[f]:
                break
            if price * table.rate[m] - power_price * needed > heaviest:
                heaviest, rate, power[f] = price * table.rate[m] - power_price * needed, table.rate[m], needed
        total += rate
    return total


@entry
def _rate(table: Modes, power: float, floor: float) -> float:
    rate = 0.0
    if power > 0:
        for m in range(len(table.snr)):
            if table.snr[m] * floor <= power * _ROUNDING:
                rate = table.rate[m]
    return rate


@entry
def _threshold(table: Modes, rate: float) -> float:
    m = 0
    while m + 1 < len(table.snr) and table.rate[m] * _ROUNDING < rate:
        m += 1
    return float(table.snr[m])
