import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.conflict.ordering import narrow_order
from fadecast.controller.physical.conflict.sweep import plan_sweep
from tests.controller.physical.cases import (
    assert_feasible,
    capacities,
    conflict,
    ends_of,
    extreme_slot,
    network_of,
    networks,
    random_slot,
    slot_of,
)
from tools.matching import hyperarc_weights, solve_with_highs
from tools.meshes import mesh
from tools.solver import Solver

randoms = st.integers(0, 2**32).map(np.random.default_rng)
MODELS = ["primary", "secondary"]


def brute_force(network, slot):
    """The heaviest of all matchings."""
    weight = hyperarc_weights(network, slot)

    def best(choices):
        return max(
            (
                own + best([other for other in choices[n + 1 :] if not conflict(network, ends, other[1])])
                for n, (own, ends) in enumerate(choices)
            ),
            default=0.0,
        )

    return best([(weight[h], ends_of(network, h)) for h in np.flatnonzero(weight > 0)])


@settings(max_examples=120)
@given(networks(7), randoms)
def test_the_schedule_is_the_heaviest_of_all_matchings(network, random):
    solver, slot = Solver(network), random_slot(network, random)
    schedule, best = solver(slot), brute_force(network, slot)
    assert_feasible(network, slot, schedule)
    assert schedule.rate == pytest.approx(capacities(network, slot, schedule.hyperarc, schedule.power))
    assert solver.weight(slot) == pytest.approx(best)
    assert solve_with_highs(network, slot, prune=True).weight == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("interference", MODELS)
@pytest.mark.parametrize(("nodes", "degree", "scheduler"), [(12, 4, "auto"), (12, 8, "auto"), (16, 6, "exact")])
def test_a_dozen_nodes_are_solved_exactly(nodes, degree, scheduler, interference):
    network, random = Hypergraph(mesh(nodes, degree, noise=0.1, interference=interference)), np.random.default_rng(1)
    solver = Solver(network, scheduler)
    for slot in (random_slot(network, random) for _ in range(3)):
        assert solver.weight(slot) == pytest.approx(solve_with_highs(network, slot, prune=True).weight, rel=1e-5)


@given(networks(30), randoms, st.sampled_from(["auto", "search"]), st.sampled_from([random_slot, extreme_slot]))
def test_every_schedule_can_be_sent(network, random, scheduler, make_slot):
    solver = Solver(network, scheduler)
    for rough in (False, True, False, False):
        slot = make_slot(network, random)
        assert_feasible(network, slot, solver(slot, rough))


@pytest.mark.parametrize("interference", MODELS)
def test_a_front_wider_than_a_word_gives_no_conflict(interference):
    random = np.random.default_rng(0)
    links = {tuple(sorted(pair)) for _ in range(4) for pair in random.permutation(400).reshape(-1, 2).tolist()}
    network = network_of(sorted(links), interference=interference)
    solver, slot = Solver(network), random_slot(network, random)
    assert plan_sweep(network, narrow_order(network.near), interference == "primary").keeps.shape[1] > 1
    assert len(solver(slot).rate) > 40
    assert_feasible(network, slot, solver(slot))


@pytest.mark.parametrize("interference", MODELS)
def test_the_search_comes_near_the_optimum(interference):
    network, random = Hypergraph(mesh(40, 5, noise=0.5, interference=interference)), np.random.default_rng(2)
    solver, slots = Solver(network, "search"), [random_slot(network, random) for _ in range(5)]
    shares = [solver.weight(slot) / solve_with_highs(network, slot, prune=True).weight for slot in slots]
    assert np.mean(shares) >= 0.99 and min(shares) >= 0.95 and max(shares) <= 1 + 1e-5


def test_exchanges_mend_a_beam_that_is_too_narrow(monkeypatch):
    monkeypatch.setattr("fadecast.controller.physical.conflict.matching.WORK_A_NODE", 0)
    network, random = Hypergraph(mesh(40, 5, noise=1e-3)), np.random.default_rng(5)
    solver, slots = Solver(network, "search"), [random_slot(network, random) for _ in range(4)]
    rough, mended = (sum(solver.weight(slot, rough) for slot in slots) for rough in (True, False))
    best = sum(solve_with_highs(network, slot, prune=True).weight for slot in slots)
    assert best - mended < (best - rough) / 2


def test_memory_is_all_that_a_layer_keeps():
    network, random = Hypergraph(mesh(150, noise=0.5)), np.random.default_rng(3)
    used = Solver(network)
    for slot in (random_slot(network, random) for _ in range(6)):
        fresh = Solver(network)
        fresh.layer.last[:] = used.layer.last
        used(random_slot(network, random), rough=True)
        for one, other in zip(used(slot), fresh(slot), strict=True):
            assert np.array_equal(one, other)


def test_the_search_is_never_worse_than_its_warm_start():
    network, random = Hypergraph(mesh(300, 8, noise=0.5)), np.random.default_rng(4)
    solver, slot = Solver(network), random_slot(network, random)
    assert (np.diff([solver.weight(slot) for _ in range(5)]) >= -1e-9).all()


@given(networks(20), randoms)
def test_any_memory_is_safe(network, random):
    solver, slot = Solver(network, "search"), random_slot(network, random)
    solver.layer.last[:] = random.random(network.arcs) < 0.5
    assert_feasible(network, slot, solver(slot))


@pytest.mark.parametrize(("interference", "senders"), [("primary", [0, 2]), ("secondary", [2])])
def test_an_unusable_link_still_interferes(interference, senders):
    network = network_of([(0, 1), (2, 3)], unusable=[(1, 2)], interference=interference)
    schedule = Solver(network)(slot_of(network, {(0, 1): 5, (2, 3): 6}, {(0, 1): 1, (2, 3): 1}))
    assert network.subsets.sender[schedule.hyperarc].tolist() == senders


def test_a_network_without_links_stays_silent():
    network = network_of([], nodes={2: {}})
    assert Solver(network)(slot_of(network, {}, {})).size[0] == 0


def test_the_exact_scheduler_refuses_what_it_cannot_hold():
    with pytest.raises(InputError, match="too large for the exact scheduler"):
        Solver(Hypergraph(mesh(400, 8)), "exact")
