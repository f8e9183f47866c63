"""Modes, power levels and `tones_at_once`: every schedule can be sent, and small ones are the best of all choices."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadecast.controller.model.feasibility import Feasibility
from tests.controller.physical.cases import extreme_slot, network_of, networks, random_slot, slot_of
from tools.solver import Solver

MODES = [
    {"snr_db": 0, "rate": 0.5},
    {"snr_db": 9, "rate": 1.0},
    {"snr_db": 7, "rate": 2.0},
    {"snr_db": 15, "rate": 3.0},
]
LEVELS = [0.1, 1.0, 5.0]
randoms = st.integers(0, 2**32).map(np.random.default_rng)


def decision(network, schedule):
    sent = []
    for i, arcs, power, rates, rate in zip(
        schedule.sender, schedule.arcs, schedule.power, schedule.rates, schedule.rate, strict=True
    ):
        sender, to = network.named(i, arcs)
        sent.append({"from": sender, "to": list(to), "power": power.tolist(), "rate": rate})
        sent[-1] |= {"rates": rates.tolist()} if len(rates) else {}
    return {"admit": {}, "transmissions": sent, "send": []}


def faults(network, slot, schedule):
    return list(Feasibility(network.scenario, network.links).faults(slot.gains, decision(network, schedule)))


@settings(max_examples=150)
@given(
    networks(
        12,
        ["primary", "secondary", "sinr"],
        modes=st.sampled_from([None, MODES]),
        power_levels=st.sampled_from([None, LEVELS]),
        tones_at_once=st.sampled_from([None, 1]),
        feedback=st.booleans(),
    ),
    randoms,
    st.sampled_from([random_slot, random_slot, extreme_slot]),
)
def test_every_schedule_can_be_sent(network, random, make_slot):
    solver = Solver(network)
    for rough in (False, True):
        slot = make_slot(network, random)
        schedule = solver(slot, rough)
        assert faults(network, slot, schedule) == []
        assert np.isfinite([schedule.rate, schedule.goodput]).all()


@pytest.mark.parametrize("modes", [None, MODES])
@pytest.mark.parametrize("at_once", [None, 1, 2])
def test_one_broadcast_takes_the_best_of_all_powers(modes, at_once):
    mask, random = [5.0, 1.0, 5.0], np.random.default_rng(0)
    radio = {"tones": 3, "tone_power_max": mask, "modes": modes, "power_levels": LEVELS, "tones_at_once": at_once}
    network = network_of([(0, 1), (0, 2)], **radio)
    solver, powers = Solver(network), np.array(list(itertools.product([0, *LEVELS], repeat=3)))
    powers = powers[(powers <= mask).all(axis=1) & ((powers > 0).sum(axis=1) <= (at_once or 3))]
    for gains, price in zip(random.exponential(8, (30, 2, 3)), random.uniform(0.1, 8, 30), strict=True):
        snr = powers * gains.min(axis=0)
        rates = np.max([m["rate"] * (snr >= 10 ** (m["snr_db"] / 10)) for m in modes], 0) if modes else np.log2(1 + snr)
        slot = slot_of(network, {(0, 1): gains[0], (0, 2): gains[1]}, {(0, 1, 2): price})
        assert solver.weight(slot) == pytest.approx((price * rates - powers).sum(axis=1).max())


def test_a_mode_gets_just_the_power_that_it_needs():
    network = network_of([(0, 1)], modes=MODES)
    schedule = Solver(network)(slot_of(network, {(0, 1): 2.0}, {(0, 1): 10}))
    assert (schedule.power[0, 0], schedule.rates[0, 0]) == (pytest.approx(10**0.7 / 2), 2.0)


def test_neighbours_send_at_once_on_different_tones():
    network = network_of([(0, 1), (1, 2), (2, 3)], tones=2, tones_at_once=1)
    slot = slot_of(network, {(0, 1): [9, 8], (2, 3): [9, 1]}, {(0, 1): 1, (2, 3): 1.5}, 0.0)
    schedule = Solver(network)(slot)
    assert dict(zip(schedule.sender.tolist(), schedule.power.tolist(), strict=True)) == {0: [0, 5], 2: [5, 0]}


def test_under_sinr_two_modes_share_a_tone_by_raising_their_powers():
    network = network_of([(0, 1), (2, 3)], unusable=[(1, 2), (0, 3)], interference="sinr", modes=MODES[:1])
    gains = {(0, 1): 1, (2, 3): 1, (2, 1): 0.25, (0, 3): 0.25}
    schedule = Solver(network)(slot_of(network, gains, {(0, 1): 30, (2, 3): 30}))
    assert schedule.power.ravel() == pytest.approx([4 / 3, 4 / 3], rel=0.02)


@pytest.mark.parametrize("spread", [0.02, 0.2, 0.6])
def test_the_margin_gives_nearly_the_most_expected_goodput(spread):
    network = network_of([(0, 1)], feedback=True)
    solver, slot = Solver(network), slot_of(network, {(0, 1): 4.0}, {(0, 1): 2})
    solver.channel.spread[:] = spread
    power, gain = np.meshgrid(np.linspace(0, 5, 400), 4 * np.exp(np.linspace(-3, 3, 2000)))
    expected = 2 * np.log2(1 + power * gain) / (1 + (gain / 4) ** (1 / spread)) - power
    assert solver.weight(slot) == pytest.approx(expected.max(), rel=0.01)


def test_huge_gains_beside_ordinary_ones_give_no_fault_under_sinr():
    links = [(0, 1), (1, 2), (2, 3), (3, 4), (0, 2)]
    network = network_of(links, interference="sinr", modes=MODES, power_levels=LEVELS, tones=2)
    solver, random = Solver(network), np.random.default_rng(0)
    for slot in (random_slot(network, random) for _ in range(100)):
        slot.gains[random.random(slot.gains.shape) < 0.3] = 1e300
        assert faults(network, slot, solver(slot)) == []
