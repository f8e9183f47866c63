"""The closed loop, against radios whose gains are late and noisy."""

import functools
from itertools import islice

import numpy as np
import pytest

from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.estimation.feedback import link_figures
from fadecast.controller.model.measurement import MessageFields
from fadecast.controller.network.reading import parse_change
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from fadecast.controller.runtime.status import causes
from tests.networks import paper8, rayleigh, small
from tools.judging import audited

PAPER8, OPTIMUM = paper8({"feedback": True}), -3.357
LINKS, GAINS = rayleigh(PAPER8, 9_000)
policies = pytest.mark.parametrize("policy", ["algorithm1", "learned"])


@functools.cache
def walking():
    return np.array(list(islice(SourceRequest("rayleigh", doppler=10).open(PAPER8), 8_000)))


class Link:
    """Radios that see `gains` exactly, with a `true` channel of their own. `post` may delay, repeat or drop reports."""

    def __init__(self, scenario=PAPER8, links=LINKS, policy="learned", post=lambda report: [1]):
        self.engine, self._post = Engine(scenario, Options(policy=policy)), post
        self._radios, self._links = ClosedLoop(self.engine, ThresholdMedium(links)), links

    def run(self, gains, true=None):
        """What each sink got, by the engine's account, in a slot."""
        before, due = self.engine.status()["delivered"], self._radios.reports
        for seen, real in zip(gains, gains if true is None else true, strict=True):
            seq = self._radios.step(real, seen).seq
            fresh = [report for report in due[seq + 1] if report[0] == seq]
            due[seq + 1] = [report for report in due[seq + 1] if report[0] != seq]
            for report in fresh:
                for lateness in self._post(report):
                    due[seq + lateness].append(report)
        after = self.engine.status()["delivered"]
        return {(m, t): (after[m][t] - before[m][t]) / len(gains) for m in after for t in after[m]}


def deafened(node, gains):
    return gains * np.array([to != node for _, to in LINKS])[:, None]


@pytest.mark.parametrize(("policy", "least", "delay"), [("learned", 0.62, 1_000), ("algorithm1", 0.55, 4_000)])
def test_data_arrives_at_walking_speed_and_the_account_is_the_audit_s(policy, least, delay):
    engine = Engine(PAPER8, Options(policy=policy))
    run = list(ClosedLoop(engine, ThresholdMedium(LINKS), age=2, error_db=1).run(walking()))
    verdict, whole = audited(PAPER8, LINKS, walking(), run, 4_000), audited(PAPER8, LINKS, walking(), run)
    assert verdict.faults == 0
    assert verdict.efficiency(OPTIMUM) > least and verdict.delay < delay
    for session, sinks in engine.status()["delivered"].items():
        assert min(sinks.values()) / 8_000 == pytest.approx(
            whole.delivered[session], rel=0.03 if policy == "learned" else 0.05
        )


def test_exact_gains_need_hardly_any_margin():
    link = Link()
    link.run(GAINS[:3_000])
    assert min(link.run(GAINS[3_000:6_000]).values()) > 0.24


@pytest.mark.parametrize("reciprocal", [True, False])
def test_it_learns_whether_the_two_directions_fade_together(reciprocal):
    gains = GAINS[:3_000].copy()
    if not reciprocal:
        gains[:, [a < b for a, b in LINKS]] = GAINS[3_000:6_000, [a < b for a, b in LINKS]]
    engine = Engine(PAPER8, Options(policy="learned"))
    list(ClosedLoop(engine, ThresholdMedium(LINKS), error_db=2).run(gains))
    weight = engine.slot_state.feedback.calibration.weights[4]
    assert weight == pytest.approx(0.4 * reciprocal, abs=0.12)


@pytest.mark.parametrize("bias_db", [-6, 6, 15])
def test_a_bias_in_the_gains_is_learnt(bias_db):
    link, seen = Link(), GAINS * 10 ** (bias_db / 10)
    link.run(seen[:4_000], GAINS[:4_000])
    assert min(link.run(seen[4_000:6_000], GAINS[4_000:6_000]).values()) > 0.22


@policies
def test_a_deaf_relay_is_left_out_and_used_again_when_it_recovers(policy):
    link = Link(policy=policy)
    link.run(GAINS[:3_000])
    link.run(GAINS[3_000:4_000], deafened("2", GAINS[3_000:4_000]))
    got = link.run(GAINS[4_000:6_000], deafened("2", GAINS[4_000:6_000]))
    assert min(got["s1", "4"], got["s1", "6"]) > (0.18 if policy == "learned" else 0.15)
    figures = link_figures(link.engine.network, link.engine.slot_state.feedback)
    assert {figure["to"] for figure in figures if figure["deaf"]} == {"2"}
    link.run(GAINS[6_000:7_500])
    assert min(link.run(GAINS[7_500:]).values()) > 0.21
    assert not any(figure["deaf"] for figure in link_figures(link.engine.network, link.engine.slot_state.feedback))


def test_a_deaf_sink_gets_nothing_and_the_others_go_on():
    link = Link()
    link.run(GAINS[:2_000], deafened("6", GAINS[:2_000]))
    got = link.run(GAINS[2_000:3_000], deafened("6", GAINS[2_000:3_000]))
    assert got["s1", "6"] == 0 < 0.2 < got["s1", "4"]
    assert causes(link.engine.slot_state)["s1"]["6"]["kind"] == "deaf"


@pytest.mark.parametrize(
    ("post", "least"),
    [
        (lambda random: [1] * (random.random() > 0.05), 0.95),
        (lambda random: [1] * (random.random() > 0.4), 0.9),
        (lambda random: random.integers(1, 40, 2).tolist(), 0.93),
        (lambda random: [300], 0.8),
    ],
    ids=["a twentieth lost", "two fifths lost", "reordered and repeated", "very late"],
)
def test_reports_may_be_late_repeated_or_missing(post, least):
    random = np.random.default_rng(0)
    link = Link(post=lambda report: post(random))
    link.run(GAINS[:3_000])
    assert least * 0.262 < np.mean([*link.run(GAINS[3_000:6_000]).values()]) < 0.275


def test_a_receiver_that_stops_reporting_earns_nothing():
    scenario = small("ab", "a>b", feedback=True)
    (links, gains), reporting = rayleigh(scenario, 3_000), [True]
    link = Link(scenario, links, post=lambda report: [1] * reporting[0])
    assert link.run(gains[:1_000])["a", "b"] > 1
    reporting[0] = False
    link.run(gains[1_000:1_050])
    assert link.run(gains[1_050:])["a", "b"] == 0
    assert link.engine.status()["backlog"]["a"]["b"] < 2_000


def test_a_report_for_an_unknown_slot_or_link_is_ignored():
    plain, told = (Engine(PAPER8, Options(policy="learned")) for _ in range(2))
    strange = MessageFields(reports=[(2**62, "1", "2", [True, True]), (0, "1", "nobody", [True, True])])
    for gains in GAINS[:50]:
        assert told.step(LINKS, gains, fields=strange).merged() == plain.step(LINKS, gains).merged()


@policies
@pytest.mark.parametrize("interference", ["primary", "secondary", "sinr"])
def test_it_goes_on_bit_for_bit_from_a_snapshot_and_keeps_its_data_over_a_change(policy, interference):
    scenario, options = paper8({"feedback": True, "interference": interference}), Options(policy=policy)
    engine, resumed = Engine(scenario, options), Engine(scenario, options)
    radios, twin = ClosedLoop(engine, ThresholdMedium(LINKS), age=3), ClosedLoop(resumed, ThresholdMedium(LINKS), age=3)
    run = list(radios.run(GAINS[:1] * np.ones((600, 1, 1))))
    resumed.restore(engine.snapshot())
    twin.reports |= {seq: list(reports) for seq, reports in radios.reports.items()}
    change = parse_change({"remove": {"nodes": ["3"]}, "add": {"nodes": [{"id": "0"}]}, "at_slot": 620})
    engine.change(change)
    resumed.change(change)
    assert audited(scenario, LINKS, GAINS[:1] * np.ones((600, 1, 1)), run).faults == 0
    for _ in range(100):
        assert twin.step(GAINS[0], GAINS[0]).merged() == radios.step(GAINS[0], GAINS[0]).merged()
    totals = engine.status()
    assert totals["backlog"]["s1"]["4"] + totals["delivered"]["s1"]["4"] <= totals["admitted"]["s1"] * (1 + 1e-9)
    assert totals["delivered"]["s1"]["4"] > 0


def test_no_data_is_lost_or_made_up():
    engine = Engine(PAPER8, Options(policy="learned"))
    list(ClosedLoop(engine, ThresholdMedium(LINKS), age=4, error_db=2).run(walking()[:1_500]))
    totals = engine.status()
    for session, sinks in totals["delivered"].items():
        for sink, amount in sinks.items():
            assert amount + totals["backlog"][session][sink] == pytest.approx(totals["admitted"][session])


@policies
def test_extreme_gains_and_ages_leave_the_state_finite(policy):
    engine, random = Engine(PAPER8, Options(policy=policy)), np.random.default_rng(0)
    radios = ClosedLoop(engine, ThresholdMedium(LINKS))
    for gains in random.choice([0, 1e-300, 1e300, 0.004], GAINS[:600].shape):
        radios.age = int(random.choice([0, 1, 7, 2**63 - 1]))
        assert np.isfinite(radios.step(gains[::-1], gains).choices.rates).all()
    assert [name for name, array in engine.snapshot().arrays.items() if not np.isfinite(array).all()] == []
