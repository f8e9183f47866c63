import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.conflict import conflict_layer
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.controller.physical.cases import (
    assert_feasible,
    capacities,
    entry_of,
    extreme_slot,
    network_of,
    networks,
    random_slot,
    slot_of,
)
from tests.networks import paper8, rayleigh
from tools.judging import audited
from tools.solver import Solver

randoms = st.integers(0, 2**32).map(np.random.default_rng)
sinr_networks = networks(
    14,
    ["sinr"],
    self_gain=st.sampled_from([1e9, 1e9, 0.0, 0.1]),
    broadcast_penalty=st.sampled_from([1e9, 1e9, 0.0, 0.2, 1.0]),
    slot_power_max=st.sampled_from([None, 0.2, 3.0]),
)
SECONDARY_OPTIMUM = -3.357
"""Of paper8."""
SHAPES = {
    "two pairs": [(0, 1), (2, 3)],
    "both ways": [(0, 1), (1, 0)],
    "relay": [(0, 1), (1, 2)],
    "two senders to one": [(0, 2), (1, 2)],
    "one sender to two": [(0, 1), (0, 2)],
    "broadcast beside a pair": [(0, 1, 2), (3, 4)],
    "three pairs": [(0, 1), (2, 3), (4, 5)],
    "chain": [(0, 1), (1, 2), (2, 3)],
    "broadcast and its parts": [(0, 1), (0, 2), (0, 1, 2)],
    "broadcast beside two pairs": [(0, 1, 2), (3, 4), (5, 6)],
}


def objective(network, slot, hyperarcs, power):
    cost = slot.power_price[network.subsets.sender[hyperarcs]]
    return capacities(network, slot, hyperarcs, power) @ slot.capacity_price[hyperarcs] - power.sum(axis=-1) @ cost


def small_case(hyperarcs, random, tones=1, **radio):
    """Everyone hears everyone, from far below the wanted signals to above them."""
    links = sorted({tuple(sorted((i, j))) for i, *to in hyperarcs for j in to})
    pairs = list(itertools.permutations(range(max(map(max, links)) + 1), 2))
    network = network_of(links, interferers=pairs, interference="sinr", tones=tones, **radio)
    snr, cross = 10 ** random.uniform(0, 3), 10 ** random.uniform(-2.5, 0.3)
    gains = {pair: snr * random.exponential(1 if tuple(sorted(pair)) in links else cross, tones) for pair in pairs}
    prices = {hyperarc: random.uniform(0.5, 2) for hyperarc in hyperarcs}
    return network, slot_of(network, gains, prices, 10 ** random.uniform(-2, 0.3, len(network.nodes)))


def grid_search(network, slot, points):
    """Over every priced hyperarc's power on every tone, on a grid that is fine both near 0 and near the mask."""
    hyperarcs, limit = np.flatnonzero(slot.capacity_price), network.node_setting("slot_power_max")
    top = min(network.tone_power_max.max(), limit.max())
    axis = np.union1d(np.linspace(0, top, points // 2), np.geomspace(top / 1e3, top, points // 2))
    grid = np.stack(np.meshgrid(*[axis] * (len(hyperarcs) * network.tones)), -1)
    grid = grid.reshape(-1, len(hyperarcs), network.tones)
    spent = grid.sum(axis=2) @ np.eye(len(limit))[network.subsets.sender[hyperarcs]]
    return objective(network, slot, hyperarcs, grid[(spent <= limit * (1 + 1e-12)).all(axis=1)]).max()


@pytest.mark.parametrize(
    "radio", [{}, {"self_gain": 0.3, "broadcast_penalty": 0.1, "snr_gap": 2.0}], ids=["usual", "mild"]
)
@pytest.mark.parametrize("shape", SHAPES)
def test_small_cases_come_within_a_percent_of_a_grid_search(shape, radio):
    random = np.random.default_rng(0)
    for _ in range(6):
        network, slot = small_case(SHAPES[shape], random, **radio)
        assert Solver(network).weight(slot) >= 0.99 * grid_search(network, slot, 150 if len(SHAPES[shape]) == 2 else 40)


@pytest.mark.parametrize("shape", ["two pairs", "relay", "one sender to two"])
def test_a_limit_across_two_tones_comes_within_a_percent_of_a_grid_search(shape):
    random = np.random.default_rng(0)
    for _ in range(6):
        network, slot = small_case(SHAPES[shape], random, tones=2, slot_power_max=1.0)
        assert Solver(network).weight(slot) >= 0.99 * grid_search(network, slot, 20)


@settings(max_examples=150)
@given(sinr_networks, randoms, st.booleans())
def test_the_result_is_feasible_and_never_worse_than_its_start(network, random, rough):
    solver, slot = Solver(network), random_slot(network, random)
    schedule, start = solver(slot, rough), Solver(network, model=conflict_layer)(slot, rough)
    assert_feasible(network, slot, schedule)
    assert schedule.rate == pytest.approx(capacities(network, slot, schedule.hyperarc, schedule.power))
    start = objective(network, slot, start.hyperarc, start.power)
    assert objective(network, slot, schedule.hyperarc, schedule.power) >= start - 1e-6


@given(networks(8, ["secondary"]), randoms)
def test_it_is_never_worse_than_the_secondary_model(network, random):
    scenario, slot = network.scenario, random_slot(network, random)
    radio = scenario.radio.model_copy(update={"interference": "sinr"})
    sinr = Hypergraph(scenario.model_copy(update={"radio": radio}))
    overheard = random.exponential(4, (len(sinr.links) - sinr.arcs, sinr.tones))
    heard = slot._replace(gains=np.concatenate([slot.gains, overheard]))
    assert Solver(sinr).weight(heard) >= Solver(network).weight(slot) - 1e-6


@settings(max_examples=150)
@given(sinr_networks, randoms)
def test_extreme_gains_and_prices_give_a_schedule_that_can_be_sent(network, random):
    solver = Solver(network)
    for rough in (False, True):
        slot = extreme_slot(network, random)
        assert_feasible(network, slot, solver(slot, rough))


@given(sinr_networks, randoms)
def test_memory_is_all_that_the_layer_keeps(network, random):
    used, fresh, slot = Solver(network, "search"), Solver(network, "search"), random_slot(network, random)
    used(random_slot(network, random))
    fresh.layer.last[:] = used.layer.last
    used(extreme_slot(network, random), rough=True)
    for one, other in zip(used(slot), fresh(slot), strict=True):
        assert np.array_equal(one, other)


def test_a_relay_receives_on_one_tone_and_sends_on_the_other():
    network = network_of([(0, 1), (1, 2)], interference="sinr", tones=2)
    schedule = Solver(network)(slot_of(network, {(0, 1): [3, 1], (1, 2): [1, 3]}, {(0, 1): 1, (1, 2): 1}, 0.0))
    assert schedule.hyperarc.tolist() == [entry_of(network, 0, 1), entry_of(network, 1, 2)]
    assert schedule.power.tolist() == [[5, 0], [0, 5]]
    assert schedule.rate == pytest.approx([4, 4])


def test_a_link_that_the_scenario_lacks_interferes():
    network = network_of([(0, 1), (2, 3)], interferers=[(2, 1)], interference="sinr")
    schedule = Solver(network)(slot_of(network, {(0, 1): 6, (2, 3): 3, (2, 1): 0.2}, {(0, 1): 1, (2, 3): 1}, 0.0))
    assert schedule.rate == pytest.approx([np.log2(1 + 30 / 2), np.log2(1 + 15)])


def test_a_node_can_have_a_limit_of_its_own():
    network = network_of([(0, 1), (2, 3)], nodes={0: {"slot_power_max": 2.0}}, interference="sinr", tones=2)
    gains = {(0, 1): [1, 0.5], (2, 3): [1, 0.5]}
    schedule = Solver(network)(slot_of(network, gains, {(0, 1): 1, (2, 3): 1}, 0.0))
    assert schedule.power == pytest.approx(np.array([[1.5, 0.5], [5, 5]]), rel=1e-5)


def test_learned_beats_the_optimum_of_the_secondary_model():
    """In this process, which has compiled the SINR layer already."""
    scenario = paper8({"interference": "sinr"})
    links, gains = rayleigh(scenario, 5000)
    verdict = audited(scenario, links, gains, Engine(scenario, Options(policy="learned")).run(links, gains), 1000)
    assert verdict.faults == 0
    assert verdict.utility > SECONDARY_OPTIMUM
