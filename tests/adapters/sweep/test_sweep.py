import csv
import json
import signal
import subprocess
import time

import pytest

from fadecast.adapters.experiment import workers
from fadecast.adapters.experiment.conditions import Conditions
from fadecast.adapters.experiment.recipe import Recipe
from fadecast.adapters.sweep import jobs
from fadecast.adapters.sweep.table import as_row
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.policies.options import Options
from tests.small import invoke, saved
from tools.command import FADECAST, ROOT

pytestmark = pytest.mark.timeout(600)  # With a cold cache, the workers compile three policies.
RUN = ("rayleigh", "--slots", 200)
GRID = ("paper8", *RUN, "--policy", "algorithm1,learned", "--step", "auto,0.15", "--window", "2,5", "--seeds", "0-1")


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def sweep(out, *arguments):
    return json.loads(invoke("sweep", *arguments, "--out", out, "--json"))


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep") / "local.csv"
    assert sweep(out, *GRID, "--jobs", 2)["ran"] == 10
    return out


def test_the_rows_are_the_grid_in_order_and_each_is_what_simulate_gives(table):
    settings = [("algorithm1", step, window) for step in ("", "0.15") for window in "25"] + [("learned", "", "")]
    found = rows(table)
    assert [(r["seed"], r["policy"], r["step"], r["window"]) for r in found] == [
        (n, *s) for n in "01" for s in settings
    ]
    alone = json.loads(invoke("simulate", "paper8", *RUN, "--seed", 1, "--window", 5, "--json"))
    assert (float(found[6]["utility"]), json.loads(found[6]["rates"])) == (alone["utility"], alone["delivered"])


def local_cluster(folder, workers):
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(folder),
    )


def test_dask_workers_in_another_folder_find_a_policy_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with local_cluster(tmp_path, 1) as cluster:
        monkeypatch.chdir(ROOT / "docs" / "examples")
        flags = "--policy", "max_weight.py", "--dask", cluster.scheduler_address
        assert sweep(tmp_path / "own.csv", "paper8", *RUN, *flags)["ran"] == 1
    assert all(json.loads(rows(tmp_path / "own.csv")[0]["rates"]).values())


def test_a_dask_cluster_gives_the_same_table(table, tmp_path, monkeypatch):
    with local_cluster(tmp_path, 2) as cluster:
        assert cluster.scheduler_address.startswith("tcp://127.0.0.1:")
        sweep(tmp_path / "dask.csv", *GRID, "--dask", cluster.scheduler_address)
        assert cluster.scheduler.task_prefixes["run"].state_counts["memory"] == 10
        monkeypatch.setattr(workers, "__name__", "fadecast_absent.jobs")
        lacking = ("--dask", cluster.scheduler_address, "--out", tmp_path / "none.csv")
        assert "install this Fadecast on the scheduler" in invoke("sweep", "paper8", *RUN, *lacking, refused=True)
    assert (tmp_path / "dask.csv").read_bytes() == table.read_bytes()


@pytest.mark.parametrize("address", ["tpc://127.0.0.1:1", "tcp://127.0.0.1:port"])
def test_a_malformed_address_is_refused(tmp_path, address):
    pytest.importorskip("distributed")
    assert address in invoke("sweep", "paper8", *RUN, "--dask", address, "--out", tmp_path / "sweep.csv", refused=True)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_keeps_its_rows_and_resumes(tmp_path, stop, in_process):
    out, arguments = tmp_path / "sweep.csv", ("paper8", *RUN, "--seeds")
    command = [*FADECAST, "sweep", *map(str, arguments), "0-999", "--jobs", "1", "--out", str(out)]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and not (out.exists() and len(rows(out)) > 2):
                time.sleep(0.01)
            process.send_signal(stop)
            _, errors = process.communicate(timeout=60)  # The pipe closes only once the worker has ended too.
        finally:
            process.kill()
    assert "Traceback" not in errors
    assert ("the same command resumes" in errors) == (stop == signal.SIGINT)
    kept = [row for row in rows(out) if row["key"]]
    assert 2 <= len(kept) < 1000
    last = max(int(row["seed"]) for row in kept) + 2
    counts = sweep(out, *arguments, f"0-{last}")
    assert (counts["resumed"], counts["rows"]) == (len(kept), last + 1)
    assert all(row in rows(out) for row in kept)


@pytest.mark.parametrize(
    ("damage", "ran"),
    [(lambda data: data[:-9], 1), (lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n"), 0)],
    ids=["cut short", "saved on Windows"],
)
def test_resuming_gives_the_same_table(table, tmp_path, in_process, damage, ran):
    out = tmp_path / "sweep.csv"
    out.write_bytes(damage(table.read_bytes()))
    assert sweep(out, *GRID)["ran"] == ran
    assert out.read_bytes() == table.read_bytes()


def test_an_edited_scenario_is_run_again_and_other_rows_stay(tmp_path, in_process):
    out, paper8 = tmp_path / "sweep.csv", load_scenario("paper8")
    sweep(out, "paper8", saved(paper8, tmp_path), *RUN)
    edited = saved(paper8.model_copy(update={"sessions": paper8.sessions[:1]}), tmp_path)
    assert sweep(out, edited, *RUN) == {"table": str(out), "rows": 2, "ran": 1, "resumed": 0, "others": 1}
    assert [list(json.loads(row["rates"])) for row in rows(out)] == [["s1", "s2"], ["s1"]]


def test_an_edited_policy_file_has_another_key(tmp_path):
    recipe = Recipe(load_scenario("paper8"), SourceRequest("rayleigh"), 10, "", Conditions())
    policy, options, keys = tmp_path / "mine.py", Options(), set()
    object.__setattr__(options, "policy", str(policy))  # The key never loads it.
    for text in ("step = 1", "step = 2", "step = 1"):
        policy.write_text(text)
        keys.add(jobs.Job("paper8", "rayleigh", recipe, options, 0, False).labels["key"])
    assert len(keys) == 2


def test_the_optimum_is_that_of_the_averaged_slots(tmp_path, in_process):
    sweep(tmp_path / "sweep.csv", "paper8", *RUN, "--average-from", 150, "--optimum")
    (row,) = rows(tmp_path / "sweep.csv")
    best = json.loads(invoke("optimum", "paper8", *RUN, "--from-slot", 150, "--no-boxes", "--json"))
    assert float(row["upper_bound"]) == best["upper"]
    assert 0 < float(row["efficiency"]) < 1


def test_formulas_stay_text(tmp_path, monkeypatch, in_process):
    monkeypatch.chdir(tmp_path)
    saved(load_scenario("paper8"), tmp_path, "=1+1,.toml")
    sweep("sweep.csv", "=1+1,.toml", *RUN)
    assert rows(tmp_path / "sweep.csv")[0]["scenario"] == "'=1+1,.toml"
    assert sweep("sweep.csv", "=1+1,.toml", *RUN)["ran"] == 0
    cells = as_row(a="+1", b=" @x", c="-2", d="\t=1\n", e=-2.5)
    assert list(cells.values()) == ["'+1", "' @x", "'-2", r"\t=1\n", "-2.5"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--seeds", "3-1"), "cannot read '3-1'"),
        (("--seeds", "1", "--seed", 2), "not both"),
        (("--policy", "best"), "policy is one of"),
        (("--policy", "learned", "--window", 5), "belong to algorithm1"),
        (("--seeds", "0-99999", "--window", "1,2"), "past the limit"),
        ((), "is not a table"),
    ],
)
def test_mistakes_leave_the_output_alone(tmp_path, flags, cause):
    out = tmp_path / "mine.csv"
    out.write_text("a,b\n1,2\n")
    assert cause in invoke("sweep", "paper8", *RUN, "--out", out, *flags, refused=True)
    assert out.read_text() == "a,b\n1,2\n"
