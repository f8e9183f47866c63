"""The best power for one hyperarc that nothing interferes with.

    maximise  sum_f  lambda * log2(1 + p_f * s_f) - mu * p_f    over 0 <= p_f <= mask_f

where s_f is the weakest receiver's gain over its noise and the SNR gap, by (3) and (5). The optimum fills each tone to
one level: p_f = clip(lambda / (mu ln 2) - 1 / s_f, 0, mask_f).
"""

import math

from controller.arrays import Floats
from controller.compiled import kernel

LN2 = math.log(2)


@kernel
def waterfill(floor: Floats, mask: Floats, capacity_price: float, power_price: float, power: Floats) -> float:
    """Fill `power` and return the rate. `floor` is 1 / s_f, and is infinite on a dead tone."""
    level = capacity_price / (power_price * LN2) if power_price > 0 else 1e300
    nats, product = 0.0, 1.0
    for f in range(len(floor)):
        power[f] = 0.0
        if level > floor[f]:
            power[f] = min(level - floor[f], mask[f])
            product *= 1 + power[f] / floor[f]
            if product > 1e100:  # One logarithm serves many tones.
                nats, product = nats + math.log(product), 1.0
    return (nats + math.log(product)) / LN2 if product > 1 else nats / LN2
