"""One hyperarc on its own, solved by hand. A capacity price of ln 2 makes the water level 1 / mu."""

import math

import numpy as np
import pytest

from tests.controller.physical.cases import network_of, slot_of
from tools.solver import Solver

LN2 = math.log(2)


def one_link(gains, power_price, **radio):
    network = network_of([(0, 1)], tones=len(gains), **radio)
    return Solver(network)(slot_of(network, {(0, 1): gains}, {(0, 1): LN2}, power_price))


@pytest.mark.parametrize(
    ("gains", "power_price", "radio", "power", "rate"),
    [
        ([1, 1 / 2, 1 / 8], 1 / 4, {}, [3, 2, 0], 3),
        ([1, 1 / 2], 1 / 4, {"tone_power_max": [1.0, 5.0]}, [1, 2], 2),
        ([1, 1 / 2], 1 / 8, {"snr_gap": 2.0, "tone_power_max": 9.0}, [6, 4], 3),
        ([1, 1 / 2], 1 / 8, {"noise": 2.0, "tone_power_max": 9.0}, [6, 4], 3),
        ([3, 0], 0.0, {}, [5, 0], 4),
        ([1e300, 1e300, 1e-300], 1.0, {}, [1, 1, 0], 600 * math.log2(10)),
    ],
    ids=["one level", "mask", "gap", "noise", "free power", "extreme gains"],
)
def test_one_link(gains, power_price, radio, power, rate):
    schedule = one_link(gains, power_price, **radio)
    assert schedule.power == pytest.approx(np.array([power]))
    assert schedule.rate == pytest.approx([rate])


@pytest.mark.parametrize(("gain", "power_price"), [(0.0, 0.0), (1e-300, 1.0), (0.9, 1.0)])
def test_a_link_above_the_water_stays_silent(gain, power_price):
    assert one_link([gain], power_price).size[0] == 0


@pytest.mark.parametrize(("max_receivers", "receivers", "power"), [(None, ("1", "2"), [2, 2]), (1, ("1",), [3, 2])])
def test_a_broadcast_serves_the_weakest_receiver_on_each_tone(max_receivers, receivers, power):
    network = network_of([(0, 1), (0, 2)], tones=2, max_receivers=max_receivers)
    gains, prices = {(0, 1): [1, 1 / 2], (0, 2): [1 / 2, 1]}, {(0, 1): LN2, (0, 1, 2): 2 * LN2}
    schedule = Solver(network)(slot_of(network, gains, prices, 1 / 4 if max_receivers else 1 / 2))
    assert network.hyperarc(schedule.hyperarc[0]) == ("0", receivers)
    assert schedule.power == pytest.approx(np.array([power]))
