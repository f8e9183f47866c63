"""`simulate`, `sweep` and `compare` with late and noisy gains, arriving data, and limits."""

import json

import numpy as np
import pytest

from fadecast.adapters.experiment.conditions import Arrivals, Conditions
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.reading import load_scenario
from tests.small import invoke
from tools.judging import as_toml

UNITS = {"tone_hz": 20e6, "slot_seconds": 0.002}
LEARNED = "--policy", "learned"


@pytest.fixture
def paper8(tmp_path):
    def saved(s1=(), s2=(), **radio):
        scenario = load_scenario("paper8").as_map()
        scenario["radio"] |= radio
        for session, keys in zip(scenario["sessions"], (s1, s2), strict=True):
            session.update(keys)
        (path := tmp_path / "net.toml").write_text(as_toml(scenario))
        return path

    return saved


def said(*arguments):
    return json.loads(invoke(*arguments, "--json"))


@pytest.mark.parametrize(
    ("radio", "flags"),
    [({}, LEARNED), ({}, ()), ({"feedback": True}, (*LEARNED, "--age", 2, "--error-db", 1))],
)
def test_rates_and_mean_delays_are_the_audit_s(paper8, tmp_path, radio, flags):
    run, out = (paper8(**radio), "rayleigh", "--slots", 3072, "--average-from", 1024), tmp_path / "out.jsonl"
    ours, audit = said("simulate", *run, "--out", out, *flags), said("audit", *run, out, "--looks", 8)
    assert ours["delivered"] == pytest.approx(audit["delivered"], rel=0.02)
    assert ours["mean_delays"] == pytest.approx(audit["mean_delays"], rel=0.1)
    assert min(ours["mean_delays"].values()) < ours["delay_slots"] < max(ours["mean_delays"].values())
    assert any(link["loss"] > 0.05 for link in ours["links"]) == bool(radio)
    assert ("is a model" in ours["basis"]) != bool(radio)


def test_light_traffic_is_delivered_and_heavy_traffic_waits(paper8):
    run = "simulate", paper8({"offered": True}, {"offered": True}, **UNITS), "rayleigh", *LEARNED, "--slots", 2500
    run += "--offer", "2 Mbit/s", "--offer", "s2=1", "--average-from", 1500
    got = said(*run)
    assert got["offered"] == pytest.approx({"s1": 0.1, "s2": 1})
    assert got["delivered"]["s1"] == pytest.approx(0.1, rel=0.1)
    assert got["waiting"]["s1"] < 20 and got["waiting"]["s2"] > 1200
    assert all(words in invoke(*run) for words in ("20 Mbit/s", " ms", "waiting at the source", " kbit"))


def test_bursts_have_their_mean_however_the_slots_are_cut(paper8):
    scenario = load_scenario(paper8({"offered": True}, **UNITS))
    whole, pieces = (Arrivals(Conditions(offers=("0.5",), bursts=("s1=40ms",)), scenario, 0) for _ in range(2))
    amounts = whole.next(20_000)["s1"]
    assert np.array_equal(amounts, np.concatenate([pieces.next(count)["s1"] for count in (7, 19_993)]))
    assert amounts.mean() == pytest.approx(0.5, rel=0.1) and amounts[amounts > 0].min() == 10


def test_unmet_limits_and_missing_arrivals_are_named(paper8, caplog):
    scenario = paper8({"delay_max": "4 ms", "rate_min": 3}, {"offered": True}, **UNITS)
    notes = said("simulate", scenario, "rayleigh", "--slots", 500)["notes"]
    assert notes[:2] == ["s1 got less than its rate_min of 60 Mbit/s", "s1 does not meet its delay_max of 4 ms"]
    assert "as far as its steps allow" in notes[2]
    assert "'s2' has offered = true but no arrivals" in caplog.text


@pytest.mark.parametrize(("fading", "pays"), [((), False), (("--doppler", 10), True)])
def test_slow_fading_suggests_a_longer_delay(fading, pays):
    assert (
        "a longer delay would pay" in invoke("simulate", "paper8", "rayleigh", *LEARNED, "--slots", 1500, *fading)
    ) == pays


def test_a_link_that_comes_after_the_last_slot_is_named(tmp_path):
    trace, scenario = tmp_path / "late.csv", tmp_path / "late.toml"
    trace.write_text("slot,from,to,rssi\n0,a,b,-60\n0,b,a,-60\n2500,b,c,-60\n2500,c,b,-60\n2600,a,b,-60\n")
    invoke("init", trace, "--out", scenario)
    assert "from b to c is not heard until slot 2,500" in invoke("simulate", scenario, trace, "--slots", 300)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"age": 1}, "--age needs feedback = true"),
        ({"error_db": float("nan")}, "--error-db is nan"),
        ({"offers": ("s2=1",)}, "needs offered = true in the session 's2'"),
        ({"offers": ("S1=1",)}, "it has 's1', 's2'"),
        ({"offers": ("1", "2")}, "twice"),
        ({"offers": ("-1",)}, "at least 0"),
        ({"offers": ("2 Mbit/s",)}, "needs tone_hz"),
        ({"offers": ("1",), "bursts": ("0.1",)}, "at least one slot"),
        ({"bursts": ("10",)}, "give it with --offer"),
        ({"packets": ("10",)}, "--packet-size needs the session's mean rate"),
        ({"offers": ("1",), "bursts": ("10",), "packets": ("1",)}, "give one"),
        ({"offers": ("1",), "packets": ("0",)}, "too small"),
        ({"offers": ("1",), "packets": ("5 kb",)}, "bits or bytes"),
    ],
)
def test_a_mistake_is_explained(paper8, flags, cause):
    with pytest.raises(InputError, match=cause):
        Conditions(**flags).check(load_scenario(paper8({"offered": True})))


def test_a_sweep_s_rows_follow_the_conditions(paper8, tmp_path, in_process):
    run, out = (paper8(feedback=True), "rayleigh", *LEARNED, "--slots", 300), tmp_path / "table.csv"
    assert [said("sweep", *run, "--out", out, "--error-db", db)["ran"] for db in (0, 3, 3)] == [1, 1, 0]
    assert str(said("simulate", *run, "--error-db", 3)["utility"]) in out.read_text()


def test_compare_gives_the_optimum_no_more_than_is_offered(paper8, monkeypatch, in_process):
    monkeypatch.setattr("fadecast.adapters.cli.compare.find_spec", lambda name: None)
    got = said("compare", paper8({"offered": True}), "rayleigh", *LEARNED, "--slots", 400, "--seed", 0, "--offer", 0.05)
    assert got["optimum"]["runs"][0]["rates"]["s1"] == pytest.approx(0.05, rel=0.01)
    assert got["policies"]["learned"]["runs"][0]["admitted"]["s1"] == pytest.approx(0.05, rel=0.3)


def test_radios_may_measure_only_what_they_hear(paper8, tmp_path):
    flags, out = ("rayleigh", "--doppler", 10, "--slots", 600), tmp_path / "out.jsonl"
    assert "needs feedback = true" in invoke("simulate", paper8(), *flags, "--measure", "heard", refused=True)
    run = paper8(feedback=True), *flags
    got = said("simulate", *run, *LEARNED, "--measure", "heard", "--age", 2, "--out", out)
    assert min(got["delivered"].values()) > 0.05 and "frames that they decoded" in got["basis"]
    assert said("audit", *run, out)["faults"] == 0
    first = json.loads(out.read_text().splitlines()[0])
    assert first["transmissions"] and all(sent["rate"] > 0 and sent["to"] for sent in first["transmissions"])

    invoke("sweep", *run, *LEARNED, "--measure", "heard", "--age", 2, "--jobs", 1, "--out", tmp_path / "sweep.csv")
    assert f"{got['utility']:.3f}"[:-1] in (tmp_path / "sweep.csv").read_text()
