"""`tones_at_once`: any rate model, held to the tones on which it would earn most."""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import entry
from fadecast.controller.physical.rates.model import Best, RateModel, bind_best


class FewTones(NamedTuple):
    rank_by: Best
    best: Best
    most: int
    score: Floats  # (tones,)
    allowed: Floats  # (tones,) the mask on the chosen tones


def few_tones(model: RateModel, plain: RateModel, most: int, tones: int) -> RateModel:
    """`plain` is the model without any margin, which is all that ranking the tones needs."""
    return model._replace(best=bind_best(_best, FewTones(plain.best, model.best, most, *np.zeros((2, tones)))))


@entry
def _best(
    tables: FewTones, sender: int, floor: Floats, mask: Floats, price: float, power_price: float, power: Floats
) -> float:
    score, allowed, usual, alike = tables.score, tables.allowed, 0.0, True
    for f in range(len(floor)):
        alike &= mask[f] == 0 or usual == 0 or mask[f] == usual
        usual = max(usual, mask[f])
    for f in range(len(floor)):
        allowed[f] = 0.0
        if alike or mask[f] == 0:  # Under one mask, a lower floor always earns more.
            score[f] = (mask[f] > 0) / floor[f]
        else:
            rate = tables.rank_by(sender, floor[f : f + 1], mask[f : f + 1], price, power_price, power[f : f + 1])
            score[f] = price * rate - power_price * power[f]
    for _ in range(tables.most):
        top = 0
        for f in range(len(floor)):
            top = f if score[f] > score[top] else top
        allowed[top], score[top] = mask[top], -1.0
    return tables.best(sender, floor, allowed, price, power_price, power)
