"""`fadecast simulate`, and its figures beside the outside audit's."""

import json
import math

import numpy as np
import pytest

from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.support import audit, built_in, shared
from tools.command import fadecast
from tools.judging import audited

LOSS = '\n[[events]]\nat_slot = 5000\nremove = { links = [["2", "4"]] }\n'


@pytest.fixture(scope="module")
def grenoble():
    scenario = load_scenario("grenoble10")
    source = SourceRequest(str(shared("traces/k7/grenoble.k7.gz"))).open(scenario)
    links = Hypergraph(scenario).links
    rows = [row for row, link in enumerate(source.links) if link in links]
    return tuple(source.links[row] for row in rows), np.array([gains[rows] for gains in source])


def run(tmp_path, scenario, source, first, *flags):
    """The audit's report on a run, once it has found no fault and agrees with `simulate`."""
    gains, out = tmp_path / "gains.npz", tmp_path / "out.jsonl"
    fadecast("convert", *source, gains, "--scenario", scenario)
    said = fadecast("simulate", scenario, gains, "--out", out, "--average-from", first, "--json", *flags)
    said, report = json.loads(said.stdout), audit(scenario, gains, out, first)
    assert report["faults"] == 0
    assert said["last_delay_slots"] == pytest.approx(report["delay_slots"], rel=0.15)
    assert said["over_budget"] == report["over_budget"] == []
    assert said["delivered"] == pytest.approx(report["delivered"], rel=0.02)
    assert {node: power for node, power in said["power"].items() if power} == pytest.approx(report["power"])
    return report


@pytest.mark.parametrize(
    ("flags", "first", "slots", "least", "delay"),
    [
        (["--policy", "learned"], 0, 1_000, 0.90, 200),
        (["--policy", "learned"], 1_000, 5_000, 0.98, 150),
        pytest.param(["--policy", "algorithm1"], 10_000, 20_000, 0.97, 2_500, marks=pytest.mark.long),
    ],
)
def test_paper8(tmp_path, flags, first, slots, least, delay):
    report = run(tmp_path, built_in("paper8"), ["rayleigh", "--slots", slots], first, *flags)
    assert math.exp((report["utility"] + 3.357) / 2) > least
    assert report["delay_slots"] < delay


@pytest.mark.parametrize("policy", ["algorithm1", "learned"])
@pytest.mark.long
def test_grenoble10(grenoble, policy):
    """By the product's own audit, which is tested against the outside one and is ten times quicker."""
    scenario = load_scenario("grenoble10")
    verdict = audited(scenario, *grenoble, Engine(scenario, Options(policy=policy)).run(*grenoble), 10_000)
    assert verdict.faults == 0
    assert verdict.efficiency(3.655) > 0.95
    assert verdict.delay < 1_000


@pytest.mark.long
def test_the_printed_method_across_a_change(tmp_path):
    (scenario := tmp_path / "net.toml").write_text(built_in("paper8").read_text() + LOSS)
    assert min(run(tmp_path, scenario, ["rayleigh", "--slots", 8_000], 0, "--step", 0.01)["delivered"].values()) > 0


def test_prices_go_on_every_nth_line_and_change_no_decision(tmp_path):
    plain, priced = tmp_path / "plain.jsonl", tmp_path / "priced.jsonl"
    shown = fadecast("simulate", "paper8", "rayleigh", "--slots", 30, "--out", plain).stdout
    fadecast("simulate", "paper8", "rayleigh", "--slots", 30, "--out", priced, "--prices", 10)
    plain, priced = ([json.loads(line) for line in path.read_text().splitlines()] for path in (plain, priced))
    assert [line["slot"] for line in priced if line.pop("prices", None)] == [0, 10, 20]
    assert priced == plain
    assert "delivered" in shown


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["paper9", "rayleigh"], "did you mean 'paper8'"),
        (["paper8", "rayleigh", "--policy", "learned", "--step", 1], "belong to algorithm1"),
        (["paper8", "rayleigh", "--window", 0], "--window is a whole number"),
        (["paper8", "rayleigh", "--prices", 5], "name one with --out"),
    ],
)
def test_a_mistake_is_explained(arguments, cause):
    assert cause in fadecast("simulate", *arguments, status=2).stderr
