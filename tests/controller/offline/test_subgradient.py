"""The running averages (24), their violation (25) and the dual function (16), for both of the paper's methods."""

import math

import numpy as np
import pytest

from fadecast.controller.network.tables import make
from fadecast.controller.offline.bounds.optimum import impossible_minimums, optimum
from fadecast.controller.offline.bounds.physical.radio import Radio
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.subgradient import synchronous as method_module
from fadecast.controller.offline.subgradient.lagrangian import dual_function, tightened_dual, violation
from fadecast.controller.offline.subgradient.synchronous import synchronous
from fadecast.controller.offline.subgradient.trajectory import Trajectory, follow
from fadecast.controller.policies.algorithm1.algorithm1 import Multipliers, Usage, Variables
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.controller.offline.test_optimum import paper8
from tests.small import network, steady


@pytest.fixture(autouse=True)
def short_warm_up(monkeypatch):
    monkeypatch.setattr(method_module, "WARM_UP", 2_000)


def one_link(**session):
    """Its masks are a's empty one, a to b, b's empty one, and b to a. Every box on a flow is 2."""
    return Instance(*steady(network("ab", [("a", "b", session)], power_cost=0.5)))


def run(method, problem, iterations, step=None, window=None):
    scenario, links, gains = problem
    instance = Instance(*problem)
    if method == "synchronous":
        return synchronous(instance, iterations, 4, step)
    slots = gains[np.random.default_rng(0).integers(len(gains), size=iterations)]
    engine = Engine(scenario, Options(step=step, window=window))
    return follow(engine, links, slots, Trajectory(instance, iterations, Radio(instance)))


def test_the_dual_function_by_hand():
    instance = one_link()
    prices = make(Multipliers, instance.network)
    prices.flow[0, 0], prices.cut[0, 1], prices.link[1], prices.capacity[1], prices.power[0] = 4, 3.5, 2.5, 2, 1
    power = 2 / math.log(2) - 1
    parts = {
        "19a": math.log(1 / 4) - 1,
        "19b": 2 * (3.5 - 2.5),
        "19c": 2 * (4 - 3.5),
        "19d": 2 * (2.5 - 2),
        "19e": 1 - 0.5,
        "19f": 2 * math.log2(1 + power) - power,
    }
    assert dual_function(instance, Radio(instance), prices) == pytest.approx(sum(parts.values()))
    at_the_mask = 4 * 2 - 3
    assert tightened_dual(instance, Radio(instance), prices) == pytest.approx(parts["19a"] + parts["19e"] + at_the_mask)


def test_the_violation_by_hand():
    instance = one_link()
    y, usage = make(Variables, instance.network), make(Usage, instance.network)
    y.rate[0], y.virtual[0, 0], y.broadcast[0, 1], y.capacity[1], usage.capacity[1] = 15, 14, 12, 9, 5
    usage.power[:], y.power[:] = (6, 0), (1, 7)
    assert violation(instance, y, usage) == pytest.approx(math.hypot(1, 2, 3, 4, 5))


def test_any_multipliers_bound_the_optimum():
    (problem, best), random = paper8(), np.random.default_rng(0)
    instance = Instance(*problem)
    radio = Radio(instance)
    for size in np.geomspace(0.01, 10, 20):
        prices = Multipliers(*(random.exponential(size, part.shape) for part in make(Multipliers, instance.network)))
        assert min(dual_function(instance, radio, prices), tightened_dual(instance, radio, prices)) >= best.lower


@pytest.mark.parametrize("method", ["synchronous", "algorithm1"])
def test_the_first_two_iterations_as_printed(method):
    """At zero prices a is at its box, 5. That makes nu = 0.1 * 5, so next a = 1 / nu = 2 and x is at its box, 2."""
    trajectory = run(method, steady(network("ab", [("a", "b", {"rate_max": 5.0})])), 2, step=0.1)
    assert trajectory.averages.rate == pytest.approx([3.5])
    assert trajectory.averages.virtual[0] == pytest.approx([1, 0])
    first, second = trajectory.checkpoints
    assert (first.utility, first.violation) == pytest.approx((math.log(5), 5))
    assert (second.utility, second.violation) == pytest.approx((math.log(3.5), math.hypot(2.5, 1)))
    assert first.dual == pytest.approx(math.log(2) - 1 + 0.5 * 2)


@pytest.mark.parametrize("method", ["synchronous", "algorithm1"])
def test_as_printed_a_small_step_converges(method):
    problem = steady(network("ab bc", [("a", "c", {"rate_max": 2.0})], power_cost=0.1), (0.5, 1.0, 2.0))
    best, checkpoints = optimum(*problem), run(method, problem, 12_000, step=0.02, window=2).checkpoints
    assert checkpoints[-1].utility == pytest.approx(best.lower, abs=0.03)
    assert best.lower <= checkpoints[-1].best_dual <= best.upper + 0.3 < checkpoints[0].dual
    assert checkpoints[-1].violation < min(0.02, checkpoints[10].violation / 4)


@pytest.mark.parametrize(("method", "slack"), [("synchronous", 0.02), ("algorithm1", 0.15)])
def test_self_tuned_on_the_papers_network(method, slack):
    problem, best = paper8()
    checkpoints = run(method, problem, 6_000).checkpoints
    duals, last = [checkpoint.dual for checkpoint in checkpoints], checkpoints[-1]
    assert [checkpoint.best_dual for checkpoint in checkpoints] == np.minimum.accumulate(duals).tolist()
    assert last.best_dual >= best.lower
    assert best.lower <= last.best_tightened <= best.upper + slack
    assert last.utility == pytest.approx(best.lower, abs=slack)
    assert last.violation < 0.03


@pytest.mark.parametrize(("alpha", "shape"), [(0.5, "linear"), (2, "quadratic")])
def test_the_synchronous_method_takes_other_utilities_and_costs(alpha, shape):
    sessions = [("a", "c", {"alpha": alpha, "weight": 2.0}), ("b", "a", {"alpha": alpha})]
    problem = steady(network("ab bc", sessions, power_cost=0.3, cost_shape=shape), np.linspace(0.2, 3, 20))
    best, trajectory = optimum(*problem), run("synchronous", problem, 2000)
    assert trajectory.averages.rate == pytest.approx(list(best.rates.values()), rel=0.05)


@pytest.mark.parametrize(("rate_min", "sessions"), [(0.001, []), (1.9, []), (2.1, ["s1"])])
def test_impossible_minimums(rate_min, sessions):
    assert impossible_minimums(one_link(rate_min=rate_min)) == sessions
