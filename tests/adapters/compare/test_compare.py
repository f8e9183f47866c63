import json
from pathlib import Path

import numpy as np
import pytest

from fadecast.adapters.cli import compare, grid
from fadecast.controller.policies.options import POLICIES
from tests.small import invoke, network, saved, steady

RUN = ("paper8", "rayleigh", "--slots", 200)


@pytest.fixture(autouse=True)
def in_a_new_folder(in_process, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def test_each_figure_is_the_audit_of_a_simulation_beside_the_optimum_of_its_slots():
    found = json.loads(invoke("compare", *RUN, "--policy", "Learned,algorithm1", "--seeds", "3,4", "--json"))
    assert (list(found["policies"]), found["first"]) == (["learned", "algorithm1"], 100)
    invoke("simulate", *RUN, "--seed", 4, "--policy", "learned", "--out", "run.jsonl")
    audit = json.loads(invoke("audit", *RUN, "run.jsonl", "--seed", 4, "--average-from", 100, "--looks", 5, "--json"))
    best = json.loads(invoke("optimum", *RUN, "--seed", 4, "--from-slot", 100, "--no-boxes", "--json"))
    learned = found["policies"]["learned"]
    run = learned["runs"][1]
    assert all(run[key] == audit[key] for key in ("faults", "utility", "delivered", "power", "mean_delays"))
    assert found["optimum"]["runs"][1]["upper"] == best["upper"]
    assert run["efficiency"] == pytest.approx(np.exp((audit["utility"] - best["upper"]) / 2))
    least, most = sorted(run["efficiency"] for run in learned["runs"])
    assert learned["efficiency"] == pytest.approx({"median": (least + most) / 2, "least": least, "most": most})
    page = Path(found["page"]).read_text()
    assert f"({least:.1%} to {most:.1%})" in page and page.count("<img") == len(found["images"]) == 3


def test_a_trace_runs_once_and_a_sink_that_no_gain_reaches_counts_for_no_one(tmp_path):
    scenario = network("ab bc", [("a", "bc", {"id": r"<b>$\frac{$"})], tone_hz=1e6, slot_seconds=0.01)
    _, links, gains = steady(scenario, np.ones(400))
    gains[:, 2:] = 0
    np.savez("trace.npz", links=links, gains=gains)
    text = invoke("compare", saved(scenario, tmp_path), "trace.npz", "--policy", "learned", "--out", "folder")
    titles, optimum, learned = (line.split() for line in text.splitlines()[:3])
    assert {"Mbit/s", "ms"} < set(titles) and optimum[:4] == ["optimum", "100.0%", "0.693", "2"]
    assert 90 < float(learned[1].rstrip("%")) <= 100
    assert "One run each" in text and "cannot reach c" in text
    assert "<b>" not in Path("folder/compare.html").read_text()


def test_without_matplotlib_there_is_still_a_table_of_every_policy(monkeypatch, tmp_path):
    monkeypatch.setattr(compare, "find_spec", lambda _: None)
    found = json.loads(invoke("compare", *RUN, "--seed", 0, "--json"))
    assert (tuple(found["policies"]), found["seeds"], found["page"]) == (POLICIES, [0], None)
    assert list(tmp_path.iterdir()) == []
    assert "needs the extra" in invoke("compare", *RUN, "--out", "page.html", refused=True)


def test_a_policy_file_keeps_its_name():
    assert grid._policy("MaxWeight.py") == ["MaxWeight.py"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--policy", "best"), "best"),
        (("--average-from", 200), "nothing to average"),
        (("--seeds", "0-1000"), "limits"),
    ],
)
def test_mistakes_leave_the_last_page_alone(flags, cause):
    Path("compare.html").write_text("mine")
    assert cause in invoke("compare", *RUN, *flags, refused=True)
    assert Path("compare.html").read_text() == "mine"
