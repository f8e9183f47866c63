"""The baselines: as good as their kind can be, and possible on every radio."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.controller.network.reading import parse_change, parse_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.networks import decided, efficiency, outcome, paper8, rayleigh, small
from tools.judging import audited

LINKS, GAINS = rayleigh(paper8(), 4_000)
MODES = [{"snr_db": -3.0, "rate": 0.5}, {"snr_db": 1.0, "rate": 1.0}, {"snr_db": 6.0, "rate": 2.0}]
baselines = pytest.mark.parametrize("policy", ["backpressure", "routing"])


def steady(scenario, slots, **gains):
    links = tuple(pair for link in scenario.links for pair in (link.between, link.between[::-1]))
    return links, np.tile([[gains.get("".join(sorted(link)), 4.0)] for link in links], (slots, 1, 1))


@pytest.mark.parametrize(("policy", "least"), [("backpressure", 0.88), ("routing", 0.4)])
def test_efficiency_on_paper8(policy, least):
    assert efficiency(outcome(paper8(), LINKS, GAINS, 1_000, policy=policy), -3.357) > least


def test_routing_is_optimal_on_a_steady_line_and_shuns_a_weak_short_cut():
    scenario = small("ab bc ac", "a>c")
    got = outcome(scenario, *steady(scenario, 800, ac=0.05), 300, policy="routing")
    best = minimize_scalar(lambda p: 0.2 * p**2 - math.log(math.log2(1 + 8 * p) / 2), bounds=(0.01, 10))
    assert got.utility == pytest.approx(-best.fun, abs=0.03)


def test_routing_keeps_one_tree_and_one_power_a_hop_between_plans():
    slots = decided(Engine(paper8(), Options(policy="routing")), LINKS, GAINS[:1_000])[700:]
    powers, parents = {}, {}
    for slot in slots:
        for tx, send in zip(slot["transmissions"], slot["send"], strict=True):
            powers.setdefault((send["session"], tx["from"]), set()).update(filter(None, tx["power"]))
            for child in tx["to"]:
                parents.setdefault((send["session"], child), set()).add(tx["from"])
    assert {len(found) for found in (*powers.values(), *parents.values())} == {1}


@baselines
def test_units_do_not_matter(policy):
    scale = 2.0**-20
    radio = {"noise": 0.004 * scale**2, "tone_power_max": 5 * scale, "node_power_max": 5 * scale}
    rescaled = paper8(radio | {"power_cost": 10 / scale**2})
    plain = outcome(paper8(), LINKS, GAINS[:250], policy=policy)
    assert outcome(rescaled, LINKS, GAINS[:250] * scale, policy=policy).admitted == pytest.approx(plain.admitted, 0.02)


@baselines
def test_budgets_hold_when_power_is_free(policy):
    scenario = small("ab bc", "a>c", power_cost=0.0, node_power_max=0.5, tone_power_max=1e4)
    got = outcome(scenario, *rayleigh(scenario, 3_000), 1_000, policy=policy)
    assert not got.over_budget
    assert min(got.power["a"], got.power["b"]) > 0.4


@baselines
@pytest.mark.parametrize(
    "radio",
    [
        {"interference": "primary", "max_receivers": 1},
        {"interference": "sinr", "slot_power_max": 4.0},
        {"modes": MODES, "power_levels": [0.2, 1.0, 3.0], "tones_at_once": 1},
        {"modes": MODES, "feedback": True},
    ],
    ids=lambda radio: ",".join(radio),
)
def test_the_audit_finds_no_fault_across_a_change(policy, radio):
    table = small("ab bc cd de bd ef", "a>ce", "f>d", tones=2, **radio).as_map()
    scenario = parse_scenario(table | {"events": [{"at_slot": 150, "remove": {"links": [["b", "d"]]}}]})
    (links, gains), engine = rayleigh(scenario, 400), Engine(scenario, Options(policy=policy))
    run = (
        ClosedLoop(engine, ThresholdMedium(links), error_db=2.0).run(gains)
        if "feedback" in radio
        else engine.run(links, gains)
    )
    verdict = audited(scenario, links, gains, run, 200)
    assert verdict.faults == 0
    assert min(verdict.delivered.values()) > 0.05


@baselines
def test_what_is_offered_is_delivered_and_then_it_falls_silent(policy):
    table = small("ab bc", "a>c").as_map()
    scenario = parse_scenario(table | {"sessions": [table["sessions"][0] | {"offered": True}]})
    (links, gains), engine = rayleigh(scenario, 2_000), Engine(scenario, Options(policy=policy))
    *_, run = engine.run(links, gains, {"a": 0.3 * (np.arange(2_000) < 300)})
    assert engine.status()["delivered"]["a"]["c"] == pytest.approx(90)
    assert not run.choices.size[-200:].any()


@baselines
def test_a_restored_state_decides_the_same(policy):
    scenario = small("ab bc ac cd", "a>bd")
    (links, gains), options = rayleigh(scenario, 400), Options(policy=policy)
    first, second = Engine(scenario, options), Engine(scenario, options)
    decided(first, links, gains[:100])
    first.change(parse_change({"remove": {"links": [["a", "c"]]}}))
    decided(first, links, gains[100:200])
    second.restore(first.snapshot())
    assert decided(second, links, gains[200:]) == decided(first, links, gains[200:])


@baselines
def test_it_goes_round_a_link_that_falls_silent(policy):
    scenario = small("ab bd ac cd", "a>d")
    links, gains = steady(scenario, 1_500, ac=1.0, cd=1.0)
    gains[300:, [set(link) == {"b", "d"} for link in links]] = 0
    assert outcome(scenario, links, gains, 1_000, policy=policy).delivered["a"] > 0.5


@baselines
def test_it_waits_for_the_first_gains_and_outlasts_the_last_node(policy):
    scenario = small("ab bc", "a>c")
    (links, gains), engine = steady(scenario, 200), Engine(scenario, Options(policy=policy))
    gains[:50] = 0
    decided(engine, links, gains)
    assert engine.status()["delivered"]["a"]["c"] > 50
    engine.change(parse_change({"remove": {"nodes": list("abc")}}))
    assert engine.step(links, gains[-1]).admit() == {"a": 0}


def test_routing_plans_again_when_a_link_fades_for_good():
    scenario = small("ab bd ac cd", "a>d")
    links, gains = steady(scenario, 2_200, ac=2.0, cd=2.0)
    gains[1_030:, [set(link) == {"b", "d"} for link in links]] = 0.01
    assert outcome(scenario, links, gains, 1_900, policy="routing").delivered["a"] > 0.7


@pytest.mark.parametrize(
    "change",
    [
        {"add": {"links": [{"between": ["a", "f"]}, {"between": ["b", "e"]}]}},
        {"remove": {"links": [["a", "b"]]}},
        {"add": {"nodes": [{"id": "0"}], "links": [{"between": ["0", "a"]}]}},
    ],
    ids=["new conflicts", "a hop lost", "all renumbered"],
)
def test_routing_goes_on_without_a_fault_until_its_next_plan_is_due(change):
    table = small("ab bc de ef", "a>c", "d>f").as_map()
    scenario = parse_scenario(table | {"events": [change | {"at_slot": 600}]})
    links, gains = steady(small("ab bc de ef af be 0a", "a>c"), 615)
    engine = Engine(scenario, Options(policy="routing"))
    before, after = engine.run(links, gains)
    assert engine.slot_state.policy.state.renewal.pending[0]
    assert audited(scenario, links, gains, [before, after], 0).faults == 0
    assert any(send["to"] == ["f"] for t in range(after.slots) for send in after.send(t))


def test_with_longer_slots_a_plan_is_due_after_fewer_of_them():
    def first_admission(seconds):
        slots = decided(Engine(paper8({"slot_seconds": seconds}), Options(policy="routing")), LINKS, GAINS[:100])
        return next(slot["slot"] for slot in slots if any(slot["admit"].values()))

    assert first_admission(0.01) == math.ceil(first_admission(0.001) / 10) > 1
