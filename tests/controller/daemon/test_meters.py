import math
from statistics import fmean

import numpy as np
import pytest

from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.controller.daemon.meters import SAMPLE_SLOTS, Flows, Latency, radio_figures
from fadecast.controller.model.measurement import MessageFields
from fadecast.controller.network.reading import parse_change
from fadecast.controller.runtime.engine import Engine
from tests.controller.daemon.streams import GAINS, LINKS, PAPER8, decided, paper8_with


def test_percentiles_are_recent_and_the_histogram_is_of_all_time():
    latency = Latency(deadline=0.5)
    assert latency.report()["p50"] is None
    for seconds in [2.0] * 10 + [1e-3] * 2000 + [1e-2] * 48:
        latency.add(seconds)
    report = latency.report()
    assert [report[key] for key in ("p50", "p90", "p99", "max")] == [1e-3, 1e-3, 1e-2, 1e-2]
    within = dict(zip(report["bounds"], report["cumulative"], strict=True))
    assert (within[5e-4], within[1e-3], within[1.0], report["count"], latency.misses) == (0, 2000, 2048, 2058, 10)
    assert report["sum"] == pytest.approx(22.48)


def test_rates_and_powers_are_the_means_of_the_latest_decisions():
    engine, slots = Engine(PAPER8), []
    flows = Flows(engine)
    for first in range(0, 2000, 250):
        slots += decided(GAINS[first : first + 250], engine)
        flows.mark()
    report, latest = flows.report(), slots[1000:]
    assert report["window"] == 1000
    assert report["admitted"]["s1"] == pytest.approx(sum(slot["admit"]["s1"] for slot in latest) / 1000)
    spent = sum(sum(tx["power"]) for slot in latest for tx in slot["transmissions"] if tx["from"] == "2")
    assert report["power"]["2"] == pytest.approx(spent / 1000)
    assert report["delivered"]["s1"] == min(report["delivered_by_sink"]["s1"].values()) > 0
    costs = sum(10 * power**2 for power in report["power"].values())
    assert report["utility"] == pytest.approx(sum(map(math.log, report["delivered"].values())) - costs)
    assert report["unmet_minimum"] == []


def test_a_new_session_is_averaged_over_its_own_life_even_under_an_old_name():
    engine = Engine(PAPER8)
    flows = Flows(engine)
    list(engine.run(LINKS, GAINS[:1500]))
    again = {"id": "s1", "source": 1, "sinks": [8], "rate_min": 50, "rate_max": 60}
    for change in ({"remove": {"sessions": ["s1"]}}, {"add": {"sessions": [again]}}):
        engine.change(parse_change(change))
        flows.follow_change()
    slots = decided(GAINS[1500:1600], engine)
    report = flows.report()
    assert report["admitted"]["s1"] == pytest.approx(sum(slot["admit"]["s1"] for slot in slots) / 100)
    assert report["unmet_minimum"] == []


def test_a_session_that_is_cut_off_or_asks_too_much_is_named():
    engine = Engine(PAPER8)
    flows = Flows(engine)
    greedy = {"id": "greedy", "source": 1, "sinks": [8], "rate_min": 50, "rate_max": 60}
    lonely = {"id": "lonely", "source": 1, "sinks": ["absent"], "rate_max": 1, "weight": 1e6}
    engine.change(parse_change({"add": {"sessions": [greedy, lonely]}}))
    flows.follow_change()
    list(engine.run(LINKS, GAINS[:1000]))
    report = flows.report()
    assert "greedy" in report["unmet_minimum"]
    assert report["left_out"] == {"lonely": ["absent"]}
    assert report["utility"] > -1e6


def test_the_delay_is_the_mean_backlog_over_the_rate_and_offers_are_accounted_for():
    engine, backlogs = Engine(paper8_with(offered=True)), []
    flows = Flows(engine)
    for seq, row in enumerate(GAINS, 1):
        engine.step(LINKS, row, fields=MessageFields(offered={"s1": 2.0}))
        backlogs.append(engine.status()["backlog"]["s2"])
        if seq % SAMPLE_SLOTS == 0:
            flows.sample()
    report = flows.report()
    exact = max(fmean(b[sink] for b in backlogs) / rate for sink, rate in report["delivered_by_sink"]["s2"].items())
    assert report["delay"]["s2"] == pytest.approx(exact, rel=0.03)
    assert report["offered"] == {"s1": 2.0}
    assert report["waiting"]["s1"] == pytest.approx(len(GAINS) * (2.0 - report["admitted"]["s1"]))


def test_a_session_with_nothing_to_send_is_not_starved():
    engine = Engine(paper8_with(offered=True))
    flows = Flows(engine)
    list(engine.run(LINKS, GAINS))
    report = flows.report()
    assert (report["unmet_minimum"], report["delay"]["s1"]) == ([], None) and report["utility"] > -5


def test_a_deaf_sink_and_its_session_show_0():
    engine = Engine(paper8_with(feedback=True))
    flows, radios = Flows(engine), ClosedLoop(engine, ThresholdMedium(LINKS))
    hears = np.array([[to != "6"] for _, to in LINKS])
    for seq, row in enumerate(np.tile(GAINS, (2, 1, 1))):
        radios.step(row * hears if seq > 500 else row, row)
    report, figures = flows.report(), radio_figures(engine)
    assert report["delivered"]["s1"] == report["delivered_by_sink"]["s1"]["6"] == 0
    assert report["delivered_by_sink"]["s1"]["4"] > 0.05 and report["utility"] < -20
    assert report["reasons"][0].startswith("s1 cannot reach 6") and "deaf" in report["reasons"][0]
    assert {link["to"] for link in figures["by_link"] if link["deaf"]} == {"6"}
    assert not figures["awaiting_reports"]


def test_radios_that_never_report_are_noticed():
    engine = Engine(paper8_with(feedback=True))
    decided(GAINS[:600], engine)
    assert radio_figures(engine)["awaiting_reports"]
