"""Mixes of features do not collapse, and their figures are true."""

import json

import numpy as np
import pytest

from fadecast.adapters.experiment.conditions import Conditions
from fadecast.adapters.experiment.runner import simulate
from fadecast.adapters.monitor.wording import shortfalls
from fadecast.controller.daemon.meters import Flows
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.networks import outcome, rayleigh
from tests.small import invoke
from tests.support import shared
from tools.judging import as_toml
from tools.soundness import complaints

PAPER8, MOTES10, WIFI8 = (load_scenario(name).as_map() for name in ("paper8", "motes10", "wifi8"))
policies = pytest.mark.parametrize("policy", ["algorithm1", "learned"])


def line(radio, gains, **session):
    """From node 0 to all others."""
    nodes = [str(n) for n in range(len(gains) + 1)]
    return {
        "radio": radio,
        "nodes": [{"id": name} for name in nodes],
        "links": [{"between": nodes[n : n + 2], "mean_gain": gain} for n, gain in enumerate(gains)],
        "sessions": [{"id": "s", "source": "0", "sinks": nodes[1:], "rate_max": 5.0} | session],
    }


def both_judges(tmp_path, table, *flags):
    (path := tmp_path / "net.toml").write_text(as_toml(table))
    run, out = (path, "rayleigh", "--slots", 3_000, "--average-from", 2_000), tmp_path / "run.jsonl"
    ours = json.loads(invoke("simulate", *run, "--out", out, "--policy", "learned", "--json", *flags))
    return ours, json.loads(invoke("audit", *run, out, "--json"))


@pytest.mark.long
@pytest.mark.parametrize("seed", [*range(36), 79, 107, 3006, 3037, 5016, 5049, 7003])
def test_a_mix_is_sound(seed):
    assert complaints(seed) == {"algorithm1": [], "learned": []}


@policies
def test_eight_motes_share_their_sink_equally(policy):
    names = [str(n) for n in range(1, 9)]
    table = {
        "radio": MOTES10["radio"],
        "nodes": [{"id": name} for name in ("0", *names)],
        "links": [{"between": ["0", name], "mean_gain": 1e-7} for name in names],
        "sessions": [{"id": name, "source": name, "sinks": ["0"], "rate_max": 5.0} for name in names],
    }
    scenario = parse_scenario(table)
    delivered = outcome(scenario, *rayleigh(scenario, 4_000), 2_000, policy=policy).delivered
    assert list(delivered.values()) == pytest.approx([0.125 / 8] * 8, rel=0.1)


@pytest.mark.long
def test_a_broadcast_on_stale_gains_has_a_steady_backlog():
    flags = "rayleigh", "--age", 1, "--error-db", 3, "--average-from", 10_000, "--json"
    got = json.loads(invoke("simulate", shared("cases/broadcast-stale.toml"), *flags))
    assert got["delivered"]["s0"] > 0.26 and got["last_delay_slots"] < 1_500


def test_a_sink_is_not_owed_what_it_missed(tmp_path):
    table = line(PAPER8["radio"], [0.05, 0.05], delay_max=200)
    last = table["links"][-1]
    table["events"] = [
        {"at_slot": 300, "remove": {"links": [last["between"]]}},
        {"at_slot": 1_000, "add": {"links": [last]}},
    ]
    for figures in both_judges(tmp_path, table):
        assert figures["mean_delays"]["s"] < 200
        assert list(figures["missed"]["s"]) == ["2"] and figures["missed"]["s"]["2"] > 700 * figures["delivered"]["s"]
    assert "of s, 2 missed" in invoke("simulate", tmp_path / "net.toml", "rayleigh", "--slots", 1_200)


def test_both_judges_leave_out_a_sink_that_is_too_weak_to_reach(tmp_path):
    ours, audit = both_judges(tmp_path, line(WIFI8["radio"], [1e-9, 1e-14]))
    assert ours["left_out"] == audit["left_out"] == {"s": ["2"]}
    assert audit["delivered"] == pytest.approx(ours["delivered"], rel=0.02) and audit["delivered"]["s"] > 1


@pytest.mark.parametrize(
    ("session", "offer", "cause"),
    [
        ({"offered": True}, 20.0, "the rest waits at the source"),
        ({"offered": True, "rate_max": 0.01}, 0.1, "its rate_max holds it back"),
        ({"alpha": 0, "weight": 1e-6}, 0.0, "cost more than its utility"),
    ],
)
def test_a_starved_session_is_named_with_its_cause(session, offer, cause, tmp_path):
    table = line(PAPER8["radio"] | {"cost_shape": "linear"}, [0.05], **session)
    ours, _ = both_judges(tmp_path, table, *(["--offer", offer] if offer else []))
    assert cause in ours["starved"]["s"] and ours["starved"]["s"] in ours["notes"]

    engine = Engine(scenario := parse_scenario(table), Options(policy="learned"))
    (links, gains), flows = rayleigh(scenario, 4_000), Flows(engine)
    for part in np.split(gains, 20):
        list(engine.run(links, part, {"s": np.full(len(part), offer)}))
        flows.mark()
    assert any(cause in sentence for sentence in shortfalls(flows.report()))


def test_a_node_at_its_budget_batches_its_prompt_data():
    """Haste would spend the hub's budget on frames that are almost empty."""
    names = [str(n) for n in range(1, 5)]
    table = {
        "radio": MOTES10["radio"] | {"node_power_max": 1e-5},
        "nodes": [{"id": name} for name in ("0", *names)],
        "links": [{"between": ["0", name], "mean_gain": 1e-9} for name in names],
        "sessions": [{"id": name, "source": "0", "sinks": [name], "rate_max": 5.0, "offered": True} for name in names],
    }
    scenario = parse_scenario(table)
    links, gains = rayleigh(scenario, 4_000)
    got = simulate(Engine(scenario), links, [gains], 2_000, conditions=Conditions(offers=("0.001",)))
    assert min(got.delivered.values()) > 0.0009 and got.mean_delay_slots < 200 and not got.over_budget


def test_an_overloaded_source_admits_little_more_than_it_sends():
    table = line(PAPER8["radio"] | {"node_power_max": 0.02}, [0.02], offered=True, delay_max=5_000)
    scenario = parse_scenario(table)
    links, gains = rayleigh(scenario, 2_000)
    got = simulate(Engine(scenario), links, [gains], conditions=Conditions(offers=("3",)))
    assert got.admitted["s"] < 1 and got.waiting["s"] > 4_000
