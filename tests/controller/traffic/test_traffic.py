"""Offered traffic, delay limits, and minimum rates that cannot be carried."""

from itertools import islice

import numpy as np
import pytest

from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.conditions import Conditions
from fadecast.adapters.experiment.runner import simulate
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from fadecast.controller.runtime.status import traffic
from fadecast.controller.traffic.delay import littles_law
from tests.networks import rayleigh
from tools.judging import audited

LINKS, GAINS = rayleigh(load_scenario("paper8"), 12_000)
policies = pytest.mark.parametrize("policy", ["algorithm1", "learned"])


def edited(*sessions, name="paper8", **radio):
    table = load_scenario(name).as_map()
    sessions = [session | edit for session, edit in zip(table["sessions"], sessions, strict=True)]
    return parse_scenario(table | {"sessions": sessions, "radio": table["radio"] | radio})


def rates(engine, gains, offered=None):
    """Each session's delivered rate and mean delay over these slots."""

    def least(kind, choose):
        return np.array([choose(sinks.values()) for sinks in engine.status()[kind].values()])

    before, backlogs = least("delivered", min), []
    for part in np.array_split(gains, 20):
        list(engine.run(LINKS, part, offered and {m: np.full(len(part), rate) for m, rate in offered.items()}))
        backlogs.append(least("backlog", max))
    delivered = (least("delivered", min) - before) / len(gains)
    return delivered, np.mean(backlogs, axis=0) / np.maximum(delivered, 1e-9)


@policies
@pytest.mark.parametrize(("name", "radio", "load"), [("paper8", {}, 0.1), ("wifi8", {"feedback": True}, 0.2)])
def test_all_of_the_bursts_arrive_and_then_the_network_is_silent(policy, name, radio, load):
    scenario = edited({"offered": True}, {"offered": True}, name=name, **radio)
    (links, gains), engine = rayleigh(scenario, 5_000), Engine(scenario, Options(policy=policy))
    offered = {
        m: 500 * load * (np.arange(5_000) % 500 == at) * (np.arange(5_000) < 2_500) for m, at in (("s1", 0), ("s2", 90))
    }
    (run,) = (
        ClosedLoop(engine, ThresholdMedium(links), 0, 1).run(gains, offered)
        if radio
        else engine.run(links, gains, offered)
    )
    verdict = audited(scenario, links, gains, [run])
    assert verdict.faults == 0
    assert [5_000 * rate for rate in verdict.delivered.values()] == pytest.approx([2_500 * load] * 2, rel=1e-5)
    assert (run.choices.admit.cumsum(axis=0) <= np.array([*offered.values()]).T.cumsum(axis=0) * (1 + 1e-12)).all()
    assert not run.choices.size[4_090:].any()


@policies
def test_nothing_is_sent_when_nothing_is_offered(policy):
    (run,) = Engine(edited({"offered": True}, {"offered": True}), Options(policy=policy)).run(LINKS, GAINS[:200])
    assert not run.choices.size.any() and not run.choices.admit.any()


@policies
def test_overload_is_shared_by_utility_and_a_light_session_leaves_room(policy):
    engine = Engine(edited({"offered": True}, {"offered": True}), Options(policy=policy))
    rates(engine, GAINS[:3_000], {"s1": 1.0, "s2": 2.0})
    assert rates(engine, GAINS[3_000:6_000], {"s1": 1.0, "s2": 2.0})[0] == pytest.approx([0.269, 0.255], rel=0.08)
    assert traffic(engine.slot_state)["waiting"] == pytest.approx({"s1": 6_000 * 0.73, "s2": 6_000 * 1.74}, rel=0.03)
    engine = Engine(edited({}, {"offered": True}), Options(policy=policy))
    rates(engine, GAINS[:4_000], {"s2": 0.03})
    heavy, light = rates(engine, GAINS[4_000:10_000], {"s2": 0.03})[0]
    assert heavy > 0.31 and light == pytest.approx(0.03, rel=0.1)


def test_sessions_with_different_limits_share_a_network():
    engine = Engine(edited({"delay_max": 60}, {"delay_max": 400}), Options(policy="learned"))
    rates(engine, GAINS[:6_000])
    delivered, delay = rates(engine, GAINS[6_000:])
    assert 0.7 * 60 < delay[0] <= 60 and 0.7 * 400 < delay[1] <= 400
    assert delivered.min() > 0.24
    assert traffic(engine.slot_state)["unmet_delay"] == []


@policies
def test_a_limit_that_cannot_be_met_is_named_and_does_no_harm(policy):
    engine = Engine(edited({"delay_max": 2}, {}), Options(policy=policy))
    rates(engine, GAINS[:4_000])
    delivered, delay = rates(engine, GAINS[4_000:8_000])
    assert traffic(engine.slot_state)["unmet_delay"] == ["s1"]
    assert delivered.min() > 0.19 and delay[0] < 0.7 * delay[1]


@pytest.mark.parametrize(("doppler", "slots"), [(None, (1, 2)), (100, (3, 15)), (10, (30, 150))])
def test_it_measures_how_long_a_fade_lasts(doppler, slots):
    engine = Engine(load_scenario("paper8"))
    source = SourceRequest("rayleigh", doppler=doppler).open(engine.scenario)
    list(engine.run(source.links, list(islice(source, 3_000))))
    assert slots[0] <= engine.slot_state.slot.coherence[0] <= slots[1]


@policies
def test_a_minimum_that_cannot_be_carried_does_not_starve_the_others(policy):
    engine = Engine(edited({"rate_min": 5}, {}), Options(policy=policy))
    rates(engine, GAINS[:7_000])
    assert rates(engine, GAINS[7_000:])[0].min() > 0.22
    assert traffic(engine.slot_state)["waived_minimum"] == ["s1"]


def test_a_link_that_is_not_listed_can_hold_its_gain():
    holding, plain = Engine(edited({}, {}, unlisted="hold")), Engine(edited({}, {}))
    gains = np.zeros_like(GAINS[0])
    for t in range(300):
        rows = [(2 * t + n) % len(LINKS) for n in range(2)]
        gains[rows] = GAINS[t, rows]
        assert holding.step([LINKS[row] for row in rows], gains[rows]).merged() == plain.step(LINKS, gains).merged()


@policies
def test_feedback_with_exact_gains_adds_little_delay(policy):
    def delay(**radio):
        engine = Engine(edited({}, {}, **radio), Options(policy=policy))
        return simulate(engine, LINKS, [GAINS[:6_000]], 3_000).mean_delay_slots

    assert delay(feedback=True) < 1.3 * delay()


@pytest.mark.long
def test_a_long_limit_is_never_much_worse_than_none_while_it_settles():
    source = SourceRequest("rayleigh", doppler=1).open(load_scenario("paper8"))
    gains = np.array(list(islice(source, 40_000)))

    def utility(slots, **limit):
        return simulate(Engine(edited(limit, limit), Options(policy="learned")), source.links, [gains[:slots]]).utility

    for slots in (10_000, 40_000):
        assert np.exp((utility(slots, delay_max=10_000) - utility(slots)) / 2) > 0.9


def test_a_trickle_of_rounding_gives_no_delay():
    assert [littles_law(50.0, rate, 20_000) for rate in (0.25, 1e-11, 0.0)] == [200, None, None]


def test_a_limit_that_does_not_bind_costs_nothing_on_a_lossy_link():
    def delivered(**limit):
        sessions = [{"id": "s", "source": "1", "sinks": ["2"], "rate_max": 5.0} | limit]
        engine = Engine(
            parse_scenario(edited({}, {}, feedback=True).as_map() | {"sessions": sessions}), Options(policy="learned")
        )
        return simulate(engine, LINKS, [GAINS[:6_000]], 3_000, conditions=Conditions(age=3)).delivered["s"]

    assert delivered(delay_max=1_000) > 0.97 * delivered()
