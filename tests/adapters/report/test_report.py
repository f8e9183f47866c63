import base64
import json
import math
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from fadecast.adapters.experiment.conditions import Conditions
from fadecast.adapters.experiment.runner import Experiment, simulate
from fadecast.adapters.report import curves, maps, tradeoff
from fadecast.adapters.report.study import study
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network import thinning
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.small import RADIO, invoke, network, saved
from tools.rooms import room

SCRIPT, MATHS, ENTITY = "<script>alert(1)</script>", r"$\frac{$", '_"&amp;中'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


def line(sessions, **more):
    names = (SCRIPT, MATHS, ENTITY)
    links = [{"between": pair, "mean_gain": 1.0} for pair in (names[:2], names[1:])]
    parts = {"radio": RADIO, "nodes": [{"id": name} for name in names], "links": links}
    sessions = [{"source": SCRIPT, "sinks": [ENTITY], "rate_max": 9.0} | session for session in sessions]
    return parse_scenario(parts | {"sessions": sessions} | more)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    scenario = saved(line([{"id": SCRIPT, "rate_min": 8.0}, {"id": MATHS, "sinks": ["<b>"]}]), folder, "<i>.toml")
    run = (scenario, "rayleigh", "--slots", 400, "--average-from", 100, "--json")
    files = json.loads(invoke("report", *run, "--windows", "1,5", "--out", folder / "new"))
    return files, Page(files["page"]), json.loads(invoke("simulate", *run))


def test_the_page_holds_the_same_pictures_as_the_files_and_fetches_nothing(report):
    files, page, _ = report
    names = ["delivery", "convergence", "windows", "flows", "optimal-flows", "delay"]
    assert [Path(path).name for path in files["images"]] == [f"report-{name}.png" for name in names]
    addresses = [attributes[key] for _, attributes in page.tags for key in ("src", "href") if key in attributes]
    assert all(address.startswith("data:") for address in addresses)
    pictures = [base64.b64decode(attributes["src"].partition(",")[2]) for tag, attributes in page.tags if tag == "img"]
    assert pictures == [Path(path).read_bytes() for path in files["images"]]


def test_ids_stay_text(report):
    _, page, _ = report
    assert not {tag for tag, _ in page.tags} & {"script", "b", "i"}
    assert {SCRIPT, MATHS, ENTITY, "<i>.toml on rayleigh", f"{MATHS} cannot reach <b>."} <= set(page.texts)


def test_it_reports_the_run_that_simulate_makes_and_a_minimum_rate_that_cannot_be_carried(report):
    _, page, simulated = report
    assert f"{simulated['delivered'][SCRIPT]:.4g}" in page.texts
    assert any(text.startswith("The network cannot carry every rate_min") for text in page.texts)


def test_after_a_change_the_optimum_is_the_last_topologys():
    direct = {"between": [SCRIPT, ENTITY], "mean_gain": 20.0}
    scenario = line([{"id": "s"}], events=[{"at_slot": 300, "add": {"links": [direct]}}])
    found = study(Experiment(scenario, SourceRequest("rayleigh", slots=600).open(scenario)), Options(), [2])
    assert (found.since, found.changes, found.summary.first, found.samples) == (300, [300], 450, 150)
    assert found.best.rates["s"] > 4
    assert [period.efficiency is None for period in found.periods] == [True] * 10 + [False] * 10
    assert found.traces.trajectory.checkpoints[-1].best_tightened >= found.best.lower
    rates, backlog, _ = curves.delivery(found).axes
    assert rates.lines[0].get_ydata().tolist() == [period.delivered["s"] for period in found.periods]
    assert backlog.lines[0].get_xdata()[-1] == 600


@pytest.mark.long
def test_a_dense_network_is_judged_whole_and_traced_on_its_strongest_links(hasty, monkeypatch):
    monkeypatch.setattr(thinning, "MOST_DEGREE", 3)
    monkeypatch.setattr(thinning, "THINNED_DEGREE", 2)
    scenario = room(5, sessions=1, tones=1, modes="802.11a", tone_hz=20e6)
    found = study(Experiment(scenario, SourceRequest("rayleigh", slots=40).open(scenario)), Options(), [2])
    assert found.network.arcs == 5 * 4 > 5 * 3 >= found.traces.trajectory.instance.network.arcs
    assert found.traces.best.lower <= min(found.best.upper, found.traces.trajectory.checkpoints[-1].best_tightened)
    assert maps.optimal_maps(found.network, found.best).axes[-1].get_ylabel() == "virtual flow, Mbit/s"


def test_with_feedback_and_offers_it_is_the_run_that_simulate_makes():
    scenario = line([{"id": "s", "offered": True}], radio=RADIO | {"feedback": True})
    source, conditions = SourceRequest("rayleigh", slots=200).open(scenario), Conditions(error_db=2.0, offers=("0.1",))
    found = study(Experiment(scenario, source, conditions, 3), Options(), [2])
    alone = simulate(Engine(scenario, Options()), source.links, [np.array([*source])], 100, None, conditions, 3)
    assert found.summary.delivered == pytest.approx(alone.delivered)
    assert found.best.rates["s"] == pytest.approx(0.1)
    assert found.traces.best.rates["s"] > 0.5


def test_the_map_sizes_nodes_by_power_and_draws_only_real_flows():
    paper8 = Hypergraph(load_scenario("paper8"))
    virtual = np.zeros((4, paper8.arcs))
    virtual[0, :3] = 1, 0.5, 1e-6
    first, second, *_ = maps.flow_maps(paper8, virtual, np.arange(8.0, 16)).axes
    assert (len(first.patches), len(second.patches)) == (2, 0)
    radii = np.sqrt(first.collections[1].get_sizes())
    assert radii / radii[0] == pytest.approx(np.arange(8, 16) / 8)
    assert first.collections[1].get_offsets()[0].tolist() == [20, 150]


def test_without_positions_the_layout_follows_the_hops():
    places = maps.layout(Hypergraph(network("ab bc cd", [])))
    assert [math.dist(places[0], place) for place in places] == pytest.approx([0, 1, 2, 3], abs=0.1)


def test_mistakes_leave_every_file_as_it_was(tmp_path):
    scenario, old = saved(line([{"id": "s"}]), tmp_path), tmp_path / "old.html"
    old.write_text("old")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for flags, cause in (
        (("--out", scenario), "is an input"),
        (("--out", old, "--average-from", 99), "nothing to average"),
        (("--out", old, "--windows", "0"), "--window is a whole number"),
        (("--out", old, "--windows", "a"), "cannot read 'a'"),
        (("--out", tmp_path / "absent" / "page.html"), "No such file"),
    ):
        assert cause in invoke("report", scenario, "rayleigh", "--slots", 50, *flags, refused=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_longer_delay_buys_efficiency():
    scenario = line([{"id": "m", "delay_max": 3}])
    source = SourceRequest("rayleigh", slots=2000).open(scenario)
    found = study(Experiment(scenario, source), Options(policy="learned"), [])
    (section,) = tradeoff.section(Experiment(scenario, source), found, lambda _, slots: slots)
    delays, shares = section.figure.axes[0].lines[0].get_data()
    assert len(delays) >= 3 and delays[-1] > 1.5 * delays[0] and shares[0] < shares[-1] < 105
