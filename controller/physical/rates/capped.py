"""Any rate model, for a sender that holds only a little data. On each tone:

    maximise  lambda * (min(rate, cap) + bonus * [rate >= cap]) - mu * power

The bonus is for emptying the queue, since the last part of a packet delays all of it.
"""

from typing import NamedTuple

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import entry
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.rates.levels import level_for, power_levels
from fadecast.controller.physical.rates.model import RateModel, bind_best

_ROUNDING = 1 + 1e-9


class Capped(NamedTuple):
    plain: RateModel
    levels: Floats
    load: Floats  # (2,) the cap and the bonus


def capped(plain: RateModel, network: Hypergraph, load: Floats) -> RateModel:
    """Its `best` returns the sum over the tones of the factor of lambda."""
    return plain._replace(best=bind_best(_best, Capped(plain, power_levels(network), load)))


@entry
def _best(
    model: Capped, sender: int, floor: Floats, mask: Floats, price: float, power_price: float, power: Floats
) -> float:
    cap, full, total = model.load[0], model.load[0] + model.load[1], 0.0
    snr = model.plain.threshold(cap) * _ROUNDING
    for f in range(len(floor)):
        power[f] = 0.0
        if mask[f] == 0:
            continue
        rate = min(
            model.plain.best(sender, floor[f : f + 1], mask[f : f + 1], price, power_price, power[f : f + 1]), cap
        )
        enough = level_for(model.levels, snr * floor[f])
        fits = 0 < enough <= mask[f] and model.plain.rate(enough, floor[f]) >= cap
        if fits and price * full - power_price * enough > price * rate - power_price * power[f]:
            power[f], rate = enough, full
        total += rate
    return total
