"""Topology changes, partitions and extreme gains."""

import copy

import numpy as np
import pytest

from fadecast.adapters.experiment.runner import simulate
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.reading import parse_change, parse_scenario
from fadecast.controller.offline.bounds.optimum import optimum
from fadecast.controller.offline.bounds.problem.samples import topology_at
from fadecast.controller.policies.options import SELF_TUNING, Options
from fadecast.controller.runtime.engine import Engine
from tests.networks import decided, efficiency, outcome, paper8, rayleigh

LINKS, GAINS = rayleigh(paper8(), 12_000)
AT_SEVEN = [link for link in paper8().as_map()["links"] if "7" in link["between"]]
every_mode = pytest.mark.parametrize("options", [{}, {"policy": "learned"}, {"step": 0.01}], ids=str)
policies = pytest.mark.parametrize("policy", SELF_TUNING)


def started(slots, scenario=None, **options):
    engine = Engine(scenario or paper8(), Options(**options))
    list(engine.run(LINKS, GAINS[:slots]))
    return engine


def change(engine, **parts):
    engine.change(parse_change(parts))


def without_epochs(slots):
    return [slot | {"epoch": None} for slot in slots]


@every_mode
def test_slots_one_by_one_are_decided_as_in_a_block(options):
    stepped = Engine(paper8(), Options(**options))
    assert [stepped.step(LINKS, gains).merged() for gains in GAINS[:300]] == decided(
        started(0, **options), LINKS, GAINS[:300]
    )


@every_mode
@pytest.mark.parametrize("feedback", [False, True])
def test_planning_ahead_changes_no_decision(options, feedback):
    table = paper8().as_map()
    scenario = parse_scenario(table | {"radio": table["radio"] | {"feedback": feedback}})
    eager, lazy = (Engine(scenario, Options(**options)) for _ in range(2))
    for t, gains in enumerate(GAINS[:200]):
        if t == 100:
            for engine in (eager, lazy):
                change(engine, remove={"links": [["2", "4"]]})
        if t == 150:
            lazy = copy.deepcopy(lazy)
        assert eager.step(LINKS, gains).merged() == lazy.step(LINKS, gains).merged()
        eager.plan_ahead()
        eager.plan_ahead()


@every_mode
def test_a_change_that_changes_nothing_leaves_every_decision_the_same(options):
    plain, changed, table = started(777, **options), started(777, **options), paper8().as_map()
    change(changed)
    change(changed, add={key: table[key][::-1] for key in ("nodes", "links", "sessions")})
    change(changed, remove={"nodes": ["7"]}, add={"nodes": [{"id": "7"}], "links": AT_SEVEN})
    before, after = (decided(engine, LINKS, GAINS[777:1500]) for engine in (plain, changed))
    assert without_epochs(after) == without_epochs(before)
    assert after[0]["epoch"] == 3


@every_mode
def test_the_order_of_a_file_and_of_the_links_does_not_matter(options):
    table = paper8().as_map()
    backwards = parse_scenario(table | {key: table[key][::-1] for key in ("nodes", "links", "sessions")})
    expected = decided(started(0, **options), LINKS, GAINS[:300])
    assert decided(started(0, backwards, **options), LINKS[::-1], GAINS[:300, ::-1]) == expected


def test_multipliers_keep_their_identity_and_new_ones_start_from_their_neighbours():
    engine = started(3000)
    engine.plan_ahead()
    before = engine.iterates(multipliers=True)["multipliers"]
    first_of_all = {"nodes": [{"id": "0"}], "links": [{"between": ["0", end]} for end in "13"]}
    change(engine, add=first_of_all | {"sessions": [{"id": "a", "source": "0", "sinks": ["5"], "rate_max": 1}]})
    after = engine.iterates(multipliers=True)["multipliers"]
    for name in ("nu", "eta", "xi", "lambda"):
        assert before[name]
        assert all(entry in after[name] for entry in before[name])
    assert after["mu"] == before["mu"] | {"0": pytest.approx((before["mu"]["1"] + before["mu"]["3"]) / 2)}


@policies
@pytest.mark.parametrize("link", [["2", "4"], ["2", "3"], ["4", "5"], ["6", "8"]])
def test_admitted_rates_hardly_move_across_a_change(policy, link):
    engine = started(3_800, policy=policy)
    before = decided(engine, LINKS, GAINS[3_800:4_000])[-20:]
    change(engine, remove={"links": [link]})
    after = decided(engine, LINKS, GAINS[4_000:4_020])
    for session in ("s1", "s2"):
        old, new = (np.mean([slot["admit"][session] for slot in slots]) for slots in (before, after))
        assert new == pytest.approx(old, rel=0.25)


def test_learned_is_near_the_new_optimum_at_once_after_losing_a_link():
    lost = {"remove": {"links": [["2", "4"]]}}
    best = optimum(paper8().after(parse_change(lost)), LINKS, GAINS[5_000:6_000]).upper
    got = outcome(paper8(events=[lost | {"at_slot": 5_000}]), LINKS, GAINS[:6_000], 5_000, policy="learned")
    assert efficiency(got, best) > 0.9


@policies
@pytest.mark.parametrize("told", [True, False])
def test_recovery_after_a_long_partition_is_as_quick_as_after_a_short_one(policy, told):
    def recovered(length):
        engine, cut = started(4_000, policy=policy), rayleigh(paper8(), length, seed=1)[1]
        if told:
            change(engine, remove={"links": [link["between"] for link in AT_SEVEN]})
        else:
            cut[:, ["7" in link for link in LINKS]] = 0
        before = engine.status()["delivered"]["s2"]["1"]
        list(engine.run(LINKS, cut))
        totals = engine.status()
        assert totals["left_out"] == {"s2": ["7"]}
        assert totals["delivered"]["s2"]["1"] - before > 0.1 * length
        change(engine, add={"links": AT_SEVEN})
        list(engine.run(LINKS, GAINS[10_000:]))
        return (engine.status()["delivered"]["s2"]["7"] - totals["delivered"]["s2"]["7"]) / 2_000

    assert recovered(50_000) > 0.9 * recovered(500) > 0.15


def test_a_session_waits_for_its_absent_source_and_then_gets_its_share():
    newcomer = {"id": "s3", "source": "9", "sinks": ["5"], "rate_max": 5}
    arrival = {"nodes": [{"id": "9"}], "links": [{"between": ["9", "1"], "mean_gain": 0.01}]}
    scenario = paper8(sessions=[*paper8().as_map()["sessions"], newcomer], events=[{"at_slot": 4_000, "add": arrival}])
    links, gains = rayleigh(scenario, 12_000)
    best = optimum(topology_at(scenario, 4_000), links, gains[-1_000:]).upper
    for policy in SELF_TUNING:
        assert outcome(scenario, links, gains[:4_000], policy=policy).admitted["s3"] == 0
        assert efficiency(outcome(scenario, links, gains, 8_000, policy=policy), best) > 0.92


@policies
def test_a_channel_that_is_unmeasured_at_first(policy):
    gains = GAINS.copy()
    gains[:1_000] = 0
    assert efficiency(outcome(paper8(), LINKS, gains, 7_000, policy=policy), -3.357) > 0.96


@every_mode
def test_extreme_gains_leave_the_state_finite(options):
    random = np.random.default_rng(0)
    for gains in (random.choice([0, 1e-300, 1e300, 0.004], GAINS[:1_000].shape), GAINS[:1_000] * 0 + 1e300):
        for engine in (started(0, **options), started(500, **options)):
            summary = simulate(engine, LINKS, [gains, GAINS[:1_000] * 1e-297, GAINS[:500]])
            assert np.isfinite(summary.utility)
            assert all(np.isfinite(array).all() for array in engine.snapshot().arrays.values())


@policies
@pytest.mark.parametrize("spike", [1e300, 1e-300])
def test_a_few_absurd_slots_do_no_lasting_harm(policy, spike):
    gains = GAINS.copy()
    gains[2_000:2_005] = spike
    assert efficiency(outcome(paper8(), LINKS, gains, 7_000, policy=policy), -3.357) > 0.88


def test_an_invalid_change_is_not_applied_in_part():
    engine = started(10)
    with pytest.raises(InputError, match="unknown node '99'"):
        change(engine, remove={"sessions": ["s1"]}, add={"links": [{"between": ["1", "99"]}]})
    assert (engine.scenario, engine.epoch) == (paper8(), 0)


def test_an_event_fires_once_whatever_the_labels_do():
    engine = Engine(paper8(events=[{"at_slot": 5, "remove": {"sessions": ["s2"]}}]))
    assert [engine.step(LINKS, GAINS[0], label).epoch for label in (0, 4, 90, 0, 5, 90)] == [0, 0, 1, 1, 1, 1]
    assert not engine.dropped


@every_mode
def test_everything_can_go_and_come_back(options):
    engine, table = started(100, **options), paper8().as_map()
    change(engine, remove={"nodes": list("12345678"), "sessions": ["s1", "s2"]})
    assert decided(engine, LINKS, GAINS[:5])[-1]["transmissions"] == []
    change(engine, add={key: table[key] for key in ("nodes", "links", "sessions")})
    assert any(slot["send"] for slot in decided(engine, LINKS, GAINS[:500]))
