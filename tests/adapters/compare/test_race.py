import json
from dataclasses import replace

import numpy as np
import pytest

from fadecast.adapters.compare.race import scheduled, search, stock
from fadecast.adapters.compare.race.course import Course, Outcome, raced
from fadecast.adapters.compare.race.packing import Packing
from fadecast.adapters.compare.race.routes import static_routes
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.policies.options import Options
from tests.small import invoke, saved

RADIO = load_scenario("wifi8").radio.as_map()
UNICAST = {"routes": "least air time", "rts": False, "retries": 7}


def wifi(gains_db, sinks="b", **radio):
    """A session from the node a."""
    return parse_scenario(
        {
            "radio": RADIO | radio,
            "nodes": [{"id": name} for name in sorted(set("".join(gains_db)))],
            "links": [{"between": list(ends), "mean_gain": f"{db} dB"} for ends, db in gains_db.items()],
            "sessions": [{"id": "s", "source": "a", "sinks": list(sinks), "rate_max": 5}],
        }
    )


def course(*arguments, **radio):
    return Course(raced(wifi(*arguments, **radio)), 10.0, "default", seconds=1.0, age=2, error_db=1.0)


def up_to(limit, step):
    return Outcome(float(step <= limit), 0.0, step)


def passes(outcome):
    return outcome.arrived == 1


@pytest.mark.parametrize("limit", [search.LOWEST, -7, 0, 1, 50, search.HIGHEST])
def test_the_search_finds_the_last_rate_that_passes(limit):
    tried = []
    found = search.greatest(lambda step: tried.append(step) or up_to(limit, step), passes, guess=0, stride=8)
    assert found == (limit, up_to(limit, limit)) and len(tried) == len(set(tried)) <= 11
    assert search.greatest(lambda step: up_to(-1000, step), passes, limit, 1).bit_s == 0


def test_tuning_keeps_each_setting_that_raises_the_rate():
    choices = {"x": (0, -3, 9, 4), "y": (0, -1), "z": (-200, 0)}
    settings, found = search.tuned(lambda chosen, step: up_to(chosen["x"] + chosen["y"], step), passes, choices, 0)
    assert (settings, found.step) == ({"x": 9, "y": 0, "z": -200}, 9)


def test_tuning_goes_on_when_the_first_choice_passes_at_no_rate():
    def run(chosen, step):
        return up_to(-1000 if step == search.LOWEST + 6 else chosen["limit"], step)

    assert search.tuned(run, passes, {"limit": (-1000, 20)}, 0)[1].step == 20
    assert search.tuned(run, passes, {"limit": (-1000, -77)}, 0)[1].step == -77


def test_two_fast_hops_have_less_air_time_than_a_slow_one_but_more_transmissions():
    triangle = course({"ab": -108, "ac": -80, "cb": -80})
    assert static_routes(triangle, "least air time") == {("a", "b"): "c", ("c", "b"): "b"}
    assert static_routes(triangle, "fewest transmissions") == {("a", "b"): "b"}


def test_the_worst_sink_is_scored_and_a_late_packet_has_not_arrived():
    fork = course({"ab": -80, "ac": -80}, "bc")
    traffic = fork.traffic(1e6, seed=0)
    times = traffic.times["s"]
    assert ((traffic.start <= times) & (times < traffic.stop)).sum() == pytest.approx(1000, abs=1)
    waits = {"b": np.resize([0.001, 0.001, 0.001, 1.5], len(times)), "c": 0.02}
    outcome = fork.score(traffic, lambda _, sink: times + waits[sink], joules=1.12)
    assert outcome[:3] == pytest.approx((0.75, 0.02, 0.1), rel=0.01)


@pytest.mark.parametrize("standard", ["802.11a", "802.11n"])
def test_fadecast_s_packets_pay_their_headers_and_fit_their_slots(standard):
    packing = Packing(standard, 1e-3)
    parts = round(packing.udp_amount * 2500 / packing.coded_bytes)
    assert parts * packing.coded_bytes >= 1400 + 28 + parts * 48
    for mode in packing.modes:
        full, crumb = (packing.load(mode["rate"], [share * mode["rate"]]) for share in (1, 0.01))
        assert full.size == pytest.approx(mode["rate"] * 2500) and full.seconds <= 984e-6 and crumb.packets == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("wifi8", "give a SOURCE"),
        ("wifi8 rayleigh --seconds 3", "add --ns3"),
        ("wifi8 rayleigh --ns3", "give no SOURCE"),
        ("paper8 --ns3", "has no modes"),
        ("wifi8 --ns3 --seconds nan", "--seconds is above 0"),
        ("wifi8 --ns3 --doppler 0", "above 0"),
        ("wifi8 --ns3 --offer 1", "its own packets"),
        ("wifi8 --ns3 --out page.html", "prints a table"),
    ],
)
def test_a_mistake_is_refused_before_the_race(arguments, cause):
    assert cause in invoke("compare", *arguments.split(), refused=True)


def test_a_sink_out_of_reach_is_refused(tmp_path):
    path = saved(wifi({"ac": -80, "bd": -80}), tmp_path)
    assert "no usable links join 'a' to its sink 'b'" in invoke("compare", path, "--ns3", refused=True)


@pytest.mark.long
@pytest.mark.parametrize("build", ["ns3", "upstream_ns3"])
def test_stock_wifi_has_the_standard_s_capacity_and_power(build, request):
    request.getfixturevalue(build)
    # At 24 Mbit/s a packet takes 512 us and its acknowledgement 28. DIFS, SIFS and the mean backoff add 117.5.
    link, fixed = course({"ab": -50}), UNICAST | {"mbit_s": 24}
    capacity = 1400 * 8 / (512 + 28 + 117.5) * 1e6
    below, above = (stock.run(link, "802.11a", fixed, share * capacity, seed=0) for share in (0.97, 1.05))
    assert below.arrived == 1 and below.delay < 0.005 and above.delay > 0.05
    assert below.watts == pytest.approx(0.1 * 0.97 * (512 + 28) / 657.5, rel=0.01)
    # Only aggregation gets 802.11n past 36 Mbit/s.
    assert stock.run(link, "802.11n", UNICAST, 45e6, seed=0).arrived > 0.99
    line, flood = course({"ab": -50, "bc": -50}, "c"), {"mbit_s": 24, "jitter_ms": 10}
    flooded, pruned = (
        stock.run(line, "802.11a", flood | more, 1e5, seed=0) for more in ({}, {"routes": "least outage"})
    )
    assert pruned.arrived > 0.99 and pruned.watts == pytest.approx(flooded.watts * 2 / 3, rel=0.01)
    assert flooded.arrived > 0.99 and flooded.delay == pytest.approx(0.005 + 2 * 512e-6, rel=0.1)


@pytest.mark.long
def test_fadecast_carries_what_two_hops_hold_and_no_more(ns3):
    # A slot at 54 Mbit/s holds 17 coded packets, and five make a UDP packet. The two hops take turns.
    line, capacity = course({"ab": -50, "bc": -50}, "c"), 17 / 5 * 1400 * 8 / 2 * 1e3

    def run(share, line=line):
        return scheduled.run(line, "802.11a", Options(policy="learned"), 0.05, share * capacity, seed=0)

    below, above = run(0.8), run(1.1)
    # The offer takes two slots, and the first hop's report two more. A packet comes halfway through a slot.
    assert below.arrived == 1 and 0.0045 < below.delay < 0.05 and above.delay > 0.2
    assert run(0.8, replace(line, heard=False)).control_bit_s > below.control_bit_s > 1e6


@pytest.mark.long
def test_the_race_compares_fadecast_with_the_best_stock_scheme(ns3, in_process, tmp_path):
    flags = "--ns3", "--standard", "802.11a", "--seconds", 0.5, "--seed", 1, "--json"
    *others, own = json.loads(invoke("compare", saved(wifi({"ab": -100}), tmp_path), *flags))["schemes"]
    rival = max(others, key=lambda scheme: scheme["bit_s"])
    assert [scheme["scheme"] for scheme in others] == [
        "unicast, Minstrel",
        "unicast, fixed rate",
        "flooding",
        "flooding on routes",
    ]
    assert own["times_stock"] == own["bit_s"] / rival["bit_s"] > 0.5
    assert own["delay"] <= rival["delay"] and min(own["arrived"], rival["arrived"]) >= 0.99
