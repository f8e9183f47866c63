"""Hyperarcs found by search, checked on networks that are small enough to list them all."""

import math

import numpy as np
import pytest

from fadecast.controller.offline.bounds import optimum as solver
from fadecast.controller.offline.bounds.optimum import optimum
from fadecast.controller.offline.bounds.physical import clique_bound, receivers, senders
from fadecast.controller.offline.bounds.physical.dense import DenseRadio
from fadecast.controller.offline.bounds.physical.radio import Radio
from fadecast.controller.offline.bounds.problem.instance import Instance
from tests.controller.offline.test_optimum import check_point
from tests.small import faded, network, steady
from tools.rooms import room

RADIOS = [
    pytest.param({}, id="room"),
    pytest.param({"sinks": 5, "tones": 1}, id="one tone"),
    pytest.param({"sinks": 5, "tones": 3}, id="five sinks"),
    pytest.param({"sinks": 4, "max_receivers": 2}, id="max_receivers"),
    pytest.param({"degree": 4, "sinks": 3}, id="secondary"),
    pytest.param({"interference": "primary", "sinks": 3}, id="primary"),
    pytest.param({"modes": "802.11a", "power_levels": [1e-4, 1e-3], "sinks": 3}, id="modes"),
    pytest.param({"tones": 6, "tones_at_once": 1}, id="one tone at a time"),
]


def weights(settings):
    """At random prices: the heaviest schedule's weight, the search's bound on it, and what its own schedule weighs."""
    instance, random = Instance(*faded(room(8, **settings), 6)), np.random.default_rng(0)
    flow_price, power_price = random.random(instance.at_sink.shape), random.uniform(200, 2000, 8)
    listed, searched = Radio(instance), DenseRadio(instance)
    exact, bound = (r.dual_weight(flow_price, power_price, math.inf, lambda: None) for r in (listed, searched))
    response = searched.respond(flow_price, power_price, np.arange(6), rough=False)
    return exact, bound, (-(flow_price * response.inflow).sum() - power_price @ response.power) / 6


@pytest.mark.parametrize("settings", RADIOS)
def test_the_search_finds_the_weight_of_all_subsets(settings):
    exact, bound, scheduled = weights(settings)
    assert exact * (1 - 1e-9) <= bound <= exact * 1.001
    assert exact * (0.9 if "tones_at_once" in settings else 0.99) <= scheduled <= exact * (1 + 1e-9)


@pytest.mark.parametrize("interference", ["primary", "secondary"])
@pytest.mark.parametrize(
    ("module", "limit"), [(receivers, "_BRANCHES"), (receivers, "_LEAST_ROOM"), (clique_bound, "_INTEGER_COLUMNS")]
)
def test_a_search_that_is_cut_short_still_bounds_it(monkeypatch, module, limit, interference):
    monkeypatch.setattr(receivers, "_ROOM", 0)
    monkeypatch.setattr(module, limit, 1)
    exact, bound, scheduled = weights({"sinks": 5, "tones": 3, "interference": interference})
    assert 0.9 * exact <= scheduled <= exact * (1 + 1e-9) <= bound * (1 + 2e-9) <= 1.6 * exact


@pytest.mark.parametrize("degree", [3, 5, 6])
def test_the_search_over_senders_is_exact_or_else_a_bound(monkeypatch, degree):
    monkeypatch.setattr(clique_bound, "_CROWDED", 0)
    monkeypatch.setattr(clique_bound, "is_sparse", lambda scenario: False)
    exact, bound, _ = weights({"degree": degree, "sinks": 3})
    assert bound == pytest.approx(exact)
    for module, limit, value in ((clique_bound, "_SEARCH_WORK", 150), (senders, "_GROUP", 3)):
        with monkeypatch.context() as patch:
            patch.setattr(module, limit, value)
            assert exact < weights({"degree": degree, "sinks": 3})[1] < 4 * exact


def test_a_room_is_bracketed_around_its_exact_optimum(hasty, monkeypatch):
    problem = faded(room(6, sessions=2), 20)
    exact = optimum(*problem)
    monkeypatch.setattr(solver, "is_sparse", lambda scenario: False)
    best = optimum(*problem)
    assert exact.lower - 0.05 <= best.lower <= exact.upper
    assert exact.lower <= best.upper <= exact.upper + 0.02
    check_point(problem[0], best)


def test_a_hub_reaches_more_sinks_than_any_table_could_list(hasty):
    leaves = "abcdefghijklmnopqrst"
    best = optimum(*steady(network(" ".join(f"H{leaf}" for leaf in leaves), [("H", leaves)])))
    assert math.log(2) - 0.05 <= best.lower <= math.log(2) <= best.upper + 1e-9 <= math.log(2) + 0.02
    assert len(max(best.broadcasts, key=lambda z: z["rate"])["to"]) == 20


def test_routing_keeps_the_links_that_coding_uses(hasty, caplog):
    leaves = "abcdefghijklmnopqrst"
    problem = steady(network(" ".join(f"H{leaf}" for leaf in leaves) + " tX", [("H", "X")]))
    routed = optimum(*problem, routing=True)
    assert -0.01 <= routed.lower <= 1e-9 <= routed.upper + 2e-9 <= 0.02
    assert "routing alone lists every subset" in caplog.text
    assert "the upper bound is that with coding" in routed.notes[-1]
