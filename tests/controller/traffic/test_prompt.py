"""Light traffic arrives within its limit, at little power, on any radio and network."""

import copy

import numpy as np
import pytest

import fadecast
from fadecast.adapters.audit.run import Run
from fadecast.adapters.experiment.conditions import Conditions
from fadecast.adapters.experiment.runner import Experiment
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.policies.options import POLICIES, Options
from fadecast.controller.runtime.engine import Engine
from fadecast.controller.runtime.status import traffic
from tests.networks import rayleigh
from tests.support import shared
from tools.bench_prompt import figures, walking
from tools.judging import audited

WIFI8, PAPER8, MOTES10 = (load_scenario(name).as_map() for name in ("wifi8", "paper8", "motes10"))
policies = pytest.mark.parametrize("policy", ["algorithm1", "learned"])


def offered(table, limit, sessions=None, **radio):
    sessions = [session | {"offered": True, "delay_max": limit} for session in sessions or table["sessions"]]
    return parse_scenario(table | {"sessions": sessions, "radio": table["radio"] | radio})


def network(links, gain, radio, *sessions):
    nodes = [{"id": str(name)} for name in sorted({end for link in links for end in link})]
    return {
        "radio": radio,
        "nodes": nodes,
        "links": [{"between": [str(a), str(b)], "mean_gain": gain} for a, b in links],
        "sessions": [
            {"id": f"s{m}", "source": str(source), "sinks": list(map(str, sinks)), "rate_max": 50.0}
            for m, (source, *sinks) in enumerate(sessions)
        ],
    }


def line(hops, gain, radio):
    return network([(i, i + 1) for i in range(hops)], gain, radio, (0, hops))


def hub(*sessions):
    return network([(0, leaf) for leaf in range(1, 21)], 0.02, PAPER8["radio"], *sessions)


def run(scenario, rate, size=None, policy="algorithm1", slots=4_000, first=1_500, source="rayleigh", **fading):
    """The summary of a run in which the audit finds no fault."""
    late = (2, 1.0) if scenario.radio.feedback else (0, 0.0)
    channel = SourceRequest(str(source), slots=slots, **fading).open(scenario)
    experiment = Experiment(scenario, channel, Conditions(*late, (str(rate),), (), (str(size),) if size else ()))
    decided = []
    summary = experiment.run(Engine(scenario, Options(policy=policy)), first, decided.append)
    assert audited(scenario, channel.links, np.array(list(channel)), decided, first).faults == 0
    return summary


def assert_met(summary, limit):
    assert summary.packet_delays and not summary.unmet_delay_max
    for found in summary.packet_delays.values():
        assert found.mean <= limit and found.p95 <= 3 * limit


@pytest.mark.long
def test_a_session_whose_data_spreads_through_the_network_goes_to_the_policy():
    scenario = offered(load_scenario("combination13").as_map(), None)
    summary = run(scenario, 1.0, policy="learned", slots=8_000, first=4_000, doppler=10.0)
    assert summary.delivered["s1"] > 0.8 and summary.mean_delay_slots < 2_000


@pytest.mark.parametrize(
    ("mbit", "limit", "delay", "milliwatts"),
    [(0.2, 10, 10, 5), (1, 10, 10, 13), (5, 20, 20, 70), (1, 300, 300, 1.5), (1, None, 40, 7)],
)
def test_walking(mbit, limit, delay, milliwatts):
    mean, p95, power = figures(walking(mbit, limit, 10_000))
    assert mean <= delay and p95 <= 3 * delay and power <= milliwatts


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 2])
def test_a_longer_limit_never_costs_more_power(seed):
    powers = [figures(walking(1, limit, 12_000, seed))[2] for limit in (5, 10, 30, 100, 300, 1_000)]
    assert powers == sorted(powers, reverse=True)


@pytest.mark.parametrize(
    ("scenario", "rate", "size", "limit"),
    [
        pytest.param(offered(PAPER8, 12), 0.13, 0.3, 12, id="Shannon"),
        pytest.param(offered(PAPER8, 15, interference="sinr"), 0.13, 0.3, 15, id="SINR"),
        pytest.param(offered(PAPER8, 15, interference="primary", modes="lte"), 0.13, 0.3, 15, id="LTE"),
        pytest.param(offered(PAPER8, 20, power_levels=[0.1, 1, 5]), 0.05, 0.3, 20, id="levels"),
        pytest.param(offered(PAPER8, 15, power_cost=0, node_power_max=0.1), 0.1, 0.3, 15, id="budget"),
        pytest.param(offered(line(10, 4e-10, WIFI8["radio"]), 50), 0.25, 0.48, 50, id="ten hops"),
        pytest.param(offered(line(4, 1e-9, MOTES10["radio"]), 20), 0.03, 0.05, 20, id="TSCH"),
        pytest.param(offered(hub((1, 2), (3, 4, 5), (6, 7)), 10), 0.1, 0.3, 10, id="hub"),
        pytest.param(offered(hub(range(21)), 10), 0.1, 0.3, 10, id="broadcast"),
        pytest.param(offered(line(3, 4e-10, WIFI8["radio"]), 100), 1e-4, None, 100, id="trickle"),
    ],
)
def test_a_limit_is_met_on_any_radio_and_network(scenario, rate, size, limit):
    assert_met(run(scenario, rate, size), limit)


def test_readings_cross_the_grenoble_trace():
    assert_met(run(offered(MOTES10, 15), 0.0005, 0.02, source=shared("traces/k7/grenoble.k7.gz")), 15)


@policies
def test_a_hub_of_twenty_delivers_a_steady_trickle(policy):
    summary = run(load_scenario(shared("cases/star20.toml")), 0.02, policy=policy)
    assert list(summary.delivered.values()) == pytest.approx([0.02] * 3, rel=0.02)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("limit", [None, 10])
def test_the_first_packet_after_a_start_or_a_silence_takes_a_slot_a_hop(policy, limit):
    controller = fadecast.Controller(offered(line(2, 1e-8, WIFI8["radio"]), limit).as_map(), policy=policy)
    links, arrived = (("0", "1"), ("1", "0"), ("1", "2"), ("2", "1")), []
    for t in range(3_010):
        slot = controller.step(links, [[1e-8]] * 4, offered={"s0": 0.04 * (t % 3_000 == 0)})
        arrived += [(t, send["amount"]) for send in slot.send if "2" in send["to"]]
    assert arrived == [(1, 0.04), (3_001, 0.04)]


@policies
@pytest.mark.long
def test_an_urgent_session_meets_its_limit_and_leaves_endless_ones_most_of_their_rate(policy):
    endless = WIFI8 | {"radio": WIFI8["radio"] | {"feedback": True}}
    urgent = {"id": "u", "source": "2", "sinks": ["6"], "rate_max": 5.0, "offered": True, "delay_max": 10}
    alone, beside = parse_scenario(endless), parse_scenario(endless | {"sessions": [*WIFI8["sessions"], urgent]})
    channel = SourceRequest("rayleigh", slots=7_000, doppler=10).open(alone)
    before = Experiment(alone, channel, Conditions(2, 1.0)).run(Engine(alone, Options(policy=policy)), 3_000)
    after = run(beside, 0.05, 0.48, policy, 7_000, 3_000, doppler=10)
    assert_met(after, 10)
    assert all(after.delivered[name] > 0.8 * rate for name, rate in before.delivered.items())


@policies
def test_a_heavy_load_with_no_limit_is_carried_near_the_optimum(policy):
    """At this load the optimum's power costs 0.40, and prompt delivery alone would pay about 0.7."""
    summary = run(offered(PAPER8, None), 0.22, 0.3, policy, 8_000, 4_000)
    assert summary.delivered == pytest.approx(summary.offered, rel=0.05)
    assert 10 * sum(power**2 for power in summary.power.values()) < 0.58


@policies
def test_it_is_prompt_again_after_an_overload(policy):
    scenario = offered(PAPER8, 15)
    (links, gains), engine = rayleigh(scenario, 6_000), Engine(scenario, Options(policy=policy))
    list(engine.run(links, gains[:600], {"s1": np.full(600, 1.0), "s2": np.full(600, 0.02)}))
    assert engine.slot_state.offers.heavy.heavy.tolist() == [True, False]
    list(engine.run(links, gains[600:], dict.fromkeys(("s1", "s2"), np.full(5_400, 0.02))))
    assert traffic(engine.slot_state)["waiting"] == {"s1": 0, "s2": 0}
    assert max(max(sinks.values()) for sinks in engine.status()["backlog"].values()) < 30 * 0.02


def test_a_limit_of_less_than_a_slot_a_hop_is_named():
    scenario = offered(line(4, 4e-10, WIFI8["radio"]), 2)
    (links, gains), engine = rayleigh(scenario, 1_000), Engine(scenario)
    list(engine.run(links, gains, {"s0": np.full(1_000, 0.05)}))
    assert traffic(engine.slot_state)["unmet_delay"] == ["s0"]
    assert engine.status()["delivered"]["s0"]["4"] > 49


def test_a_resumed_engine_decides_alike():
    scenario = offered(PAPER8, 20)
    (links, gains), engine, resumed = rayleigh(scenario, 600), Engine(scenario), Engine(scenario)
    offers = {"s1": 0.3 * np.random.default_rng(0).poisson(0.2, 300), "s2": np.full(300, 0.05)}
    list(engine.run(links, gains[:300], offers))
    resumed.restore(copy.deepcopy(engine.snapshot()))
    (ours,), (theirs,) = (one.run(links, gains[300:], offers) for one in (engine, resumed))
    assert [ours.merged(t) for t in range(300)] == [theirs.merged(t) for t in range(300)]


@pytest.mark.parametrize(
    "radio",
    [
        {},
        {"feedback": True, "modes": "lte"},
        {"interference": "sinr", "slot_power_max": 1.0, "power_cost": 0},
        {"tones_at_once": 1, "power_levels": [0.1, 5.0], "cost_shape": "linear"},
    ],
)
@pytest.mark.parametrize("limit", [None, 1])
def test_wild_gains_offers_and_changes_leave_a_finite_state_and_no_fault(radio, limit):
    events = [{"at_slot": 300, "remove": {"nodes": ["4"]}}, {"at_slot": 500, "add": {"nodes": [{"id": "4"}]}}]
    scenario, random = offered(PAPER8 | {"events": events}, limit, **radio), np.random.default_rng(0)
    links, gains = rayleigh(load_scenario("paper8"), 700)
    gains = gains * random.choice([0, 1e-300, 1e12, 1, 1, 1], gains.shape) * (np.arange(700) > 20)[:, None, None]
    offers = {"s1": random.choice([0, 0, 1e-300, 1e-9, 0.3], 700), "s2": 1e12 * (np.arange(700) == 100)}
    engine, decided = Engine(scenario), []
    for part in np.split(np.arange(700), 14):
        decided += engine.run(links, gains[part], {name: amounts[part] for name, amounts in offers.items()})
        assert [name for name, array in engine.snapshot().arrays.items() if not np.isfinite(array).all()] == []
    run = Run(scenario, links, 0)
    for slot in (piece.merged(t) for piece in decided for t in range(piece.slots)):
        run.add(slot["slot"], gains[slot["slot"]], slot)
    assert run.first_faults == [] and engine.status()["admitted"]["s1"] > 1
