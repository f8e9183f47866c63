"""Radios that measure a gain only from a frame that they decode."""

import copy
import functools
import subprocess
import sys
from itertools import islice

import numpy as np
import pytest

import fadecast
from fadecast.adapters.experiment.closed_loop import ClosedLoop, HeardLoop
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError
from fadecast.controller.estimation.heard.covariance import T_FAST, UNSHARED, V_ERROR
from fadecast.controller.model.measurement import MessageFields
from fadecast.controller.network.reading import load_scenario, parse_change, parse_scenario
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.support import audit, shared
from tools import bench_heard, bench_prompt
from tools.daemons import serving
from tools.judging import as_toml

WIFI8, MOTES10 = load_scenario("wifi8").as_map(), load_scenario("motes10").as_map()
HEARD = {"feedback": True, "unlisted": "unknown"}
GAIN = 1e-9
"""24 dB over Wi-Fi's noise at full power."""
policies = pytest.mark.parametrize("policy", ["algorithm1", "learned"])


def network(links, radio=WIFI8["radio"], guess=None, **session):
    """`links` is such as "ab bc". The session goes from a to the last node."""
    nodes = sorted(set(links) - {" "})
    return {
        "radio": radio | HEARD,
        "nodes": [{"id": name} for name in nodes],
        "links": [{"between": list(link), "mean_gain": guess} for link in links.split()],
        "sessions": [{"id": "s", "source": "a", "sinks": nodes[-1:], "rate_max": 5.0} | session],
    }


@functools.cache
def walking(slots, doppler=10, seed=0):
    source = SourceRequest("rayleigh", doppler=doppler, seed=seed).open(parse_scenario(WIFI8))
    return tuple(source.links), np.array(list(islice(source, slots)))


def wifi8(**session):
    links = [{"between": link["between"]} for link in WIFI8["links"]]
    sessions = [own | session for own in WIFI8["sessions"]]
    return WIFI8 | {"radio": WIFI8["radio"] | HEARD, "links": links, "sessions": sessions, "path_loss": None}


class Radios:
    def __init__(self, table, policy="learned", links=None, kind=HeardLoop, medium=ThresholdMedium):
        self.engine = Engine(parse_scenario(table), Options(policy=policy))
        self.links = links or tuple(self.engine.network.links)
        self.loop = kind(self.engine, medium(self.links), 2, 1.0)
        self.state = self.engine.slot_state.heard

    def fading(self, slots, seed=0, **means):
        """At 10 Hz and the same both ways, with a mean of GAIN unless it is given, such as ab=0."""
        links = [{"between": list(link), "mean_gain": 1.0} for link in self.links if link[0] < link[1]]
        unit = parse_scenario(self.engine.scenario.as_map() | {"links": links})
        source = SourceRequest("rayleigh", doppler=10, seed=seed).open(unit)
        gains = np.array(list(islice(source, slots)))[:, [source.links.index(link) for link in self.links]]
        return gains * np.array([means.get("".join(sorted(link)), GAIN) for link in self.links])[:, None]

    def run(self, gains, offered=None):
        """What the worst sink got in a slot, and the share of slots that had a sounding."""
        before = self.engine.status()["delivered"]
        (run,) = self.loop.run(gains, offered)
        self.choices = choices = run.choices
        on_air = np.arange(choices.sender.shape[1]) < choices.size[:, None]
        after = self.engine.status()["delivered"]
        got = min(after[m][t] - before[m][t] for m in after for t in after[m])
        return got / len(gains), (on_air & (choices.send.sum(axis=2) == 0)).any(axis=1).mean()

    def mean_gains(self):
        return self.state.links.mean[:, 0] ** 2 * 4 / np.pi


@pytest.mark.parametrize(("doppler", "reciprocal"), [(10, True), (10, False), (40, True)])
def test_it_learns_the_fading_and_means_that_do_not_lean_high(doppler, reciprocal):
    (links, gains), (_, others) = walking(5_000, doppler), walking(5_000, doppler, 1)
    gains = gains if reciprocal else np.where(np.array([a < b for a, b in links])[:, None], gains, others)
    radios = Radios(wifi8(), links=links)
    radios.run(gains)
    value = radios.state.model.value
    assert 150 < value[T_FAST] * doppler < 400
    assert value[V_ERROR] == pytest.approx((np.log(10) / 20) ** 2, rel=0.3)
    assert value[UNSHARED] < 0.05 if reciprocal else value[UNSHARED] > 0.7
    error_db = 10 * np.log10(radios.mean_gains() / gains.mean(axis=0)[radios.engine.network.rows_in(links), 0])
    assert abs(np.median(error_db)) < 1


def test_an_old_sample_fades_to_the_mean_with_a_wider_margin():
    radios = Radios(network("ab", offered=True), kind=ClosedLoop)
    radios.run(radios.fading(3_000))
    engine, seen = radios.engine, []
    for gain in (3 * GAIN, 4 * GAIN, 5 * GAIN, *[5 * GAIN] * 15):
        engine.step(radios.links, [[gain], [gain]], fields=MessageFields(age=2))
    for _ in range(150):
        engine.step((), np.zeros((0, 1)))
        seen.append((engine.slot_state.slot.channel.gains[0, 0], engine.slot_state.slot.channel.spread[0, 0]))
    assert seen[0][0] > 3 * GAIN and 0.4 * GAIN < seen[-1][0] < 1.5 * GAIN
    assert seen[-1][1] > 3 * seen[0][1]


@pytest.mark.parametrize(
    "table", [wifi8(offered=True), network("ab ac ad bc bd cd de", MOTES10["radio"], offered=True)]
)
def test_with_nothing_to_send_it_sounds_in_under_2_percent_of_the_slots(table):
    radios = Radios(table)
    gains = radios.fading(4_000, cd=0.0)
    radios.run(gains[:1_000])
    assert ((radios.state.links.mean > 0) == (gains[0] > 0)).mean() > 0.97
    assert 0 < radios.run(gains[1_000:])[1] < 0.02


@policies
@pytest.mark.parametrize("radio", [WIFI8["radio"], MOTES10["radio"]], ids=["Wi-Fi", "motes"])
def test_a_sink_that_comes_into_range_or_returns_is_served_within_1000_slots(radio, policy):
    radios = Radios(network("ab bc", radio), policy)
    for seed in (0, 1):
        radios.run(radios.fading(500, seed, bc=0.0))
        assert radios.run(radios.fading(1_500, seed, bc=0.0))[0] == 0
        radios.run(radios.fading(800, seed))
        assert radios.run(radios.fading(200, seed + 2))[0] > 0.15 * max(mode["rate"] for mode in radio["modes"])


@policies
@pytest.mark.parametrize("before", [0.0, GAIN / 300])
def test_a_short_cut_is_found_within_1000_slots(before, policy):
    radios = Radios(network("ab bc cd ad"), policy)
    slow, _ = radios.run(radios.fading(2_500, ad=before))
    radios.run(radios.fading(800, 1, ad=10 * GAIN))
    got, _ = radios.run(radios.fading(200, 2, ad=10 * GAIN))
    choices, short_cut = radios.choices, radios.engine.network.arc_of["a", "d"]
    on_air = np.arange(choices.sender.shape[1]) < choices.size[:, None]
    assert choices.send[on_air & (choices.arcs == short_cut).any(axis=2)].sum() / 200 > got / 4 and got > slow > 0


@pytest.mark.parametrize("factor", [0.03, 30])
def test_a_lasting_change_in_a_mean_is_followed(factor):
    radios = Radios(network("ab"))
    radios.run(radios.fading(2_000))
    radios.run(radios.fading(1_500, 1, ab=factor * GAIN))
    assert 0.4 < radios.mean_gains()[0] / (factor * GAIN) < 2.5


@pytest.mark.parametrize("guess", [GAIN / 1e4, GAIN, GAIN * 1e4])
def test_a_mean_gain_is_only_a_first_guess(guess):
    radios, cold = Radios(network("ab bc ac", guess=guess)), Radios(network("ab bc ac"))
    gains = radios.fading(2_000, ac=0.0)
    for one in (radios, cold):
        one.run(gains[:1_000])
    assert radios.run(gains[1_000:])[0] > 0.85 * cold.run(gains[1_000:])[0] > 0.5


def test_radios_that_report_only_their_own_frames_are_not_taken_for_fades():
    class Addressed(ThresholdMedium):
        def overheard(self, decisions, gains):
            arcs = decisions.choices.arcs[0, : decisions.choices.size[0]]
            listed = {decisions.network.links[arc] for arc in arcs[arcs >= 0]}
            return super().overheard(decisions, gains) & np.array([[link in listed] for link in self.links])

    links, gains = walking(5_000)
    radios = Radios(wifi8(), links=links, medium=Addressed)
    radios.run(gains[:3_000])
    assert radios.run(gains[3_000:])[0] > 0.38
    assert radios.state.awaited.missed[0] > 0.8 * radios.state.awaited.decodable[0]


def test_repeated_reordered_and_ancient_samples_change_nothing():
    plain, untidy = (Engine(parse_scenario(network("ab bc")), Options(policy="learned")) for _ in range(2))
    random, earlier = np.random.default_rng(0), []
    for _ in range(300):
        heard = [(a, b, age, [GAIN * random.exponential()]) for a, b in ("ab", "bc") for age in (2,)]
        extra = [*earlier, ("a", "b", 2**62, [1.0]), ("a", "nobody", 2, [1.0]), ("b", "a", 2, [None])]
        one = plain.step((), np.zeros((0, 1)), fields=MessageFields(heard=heard)).merged()
        assert untidy.step((), np.zeros((0, 1)), fields=MessageFields(heard=heard + extra + heard)).merged() == one
        earlier = [(a, b, 3, gains) for a, b, _, gains in heard]
    assert one["send"]


@policies
def test_a_twin_goes_on_alike_also_over_a_topology_change(policy):
    links, gains = walking(5_000)
    radios = Radios(wifi8(), policy, links)
    radios.run(gains[:600])
    twin = copy.deepcopy(radios.engine)

    def step(links, gains, fields, first=radios.engine.step):
        decisions = first(links, gains, fields=fields)
        assert twin.step(links, gains, fields=fields).merged() == decisions.merged()
        return decisions

    radios.engine.step = step
    radios.run(gains[600:800])
    for engine in (radios.engine, twin):
        engine.change(parse_change({"remove": {"links": [["2", "4"]]}}))
    assert (twin.slot_state.heard.links.mean > 0).all()
    assert radios.run(gains[800:1_200])[0] > 0.2


def test_only_a_missing_gain_may_be_not_a_number():
    engine = Engine(parse_scenario(network("ab")))
    engine.step([("a", "b")], [[np.nan]])
    for wrong in (-1.0, np.inf):
        with pytest.raises(InputError, match="finite linear power ratios"):
            engine.step([("a", "b")], [[wrong]])
    assert engine.seq == 1


def test_light_traffic_meets_a_limit_of_15_slots():
    summary = bench_prompt.walking(1, 15, 6_000, heard=True)
    assert bench_prompt.figures(summary)[0] <= 15 and not summary.unmet_delay_max


def test_soundings_take_little_of_a_tight_budget():
    radio = MOTES10["radio"] | {"node_power_max": 2.5e-5}
    radios = Radios(network("ab ac ad ae", radio, offered=True))
    gains = radios.fading(5_000, ab=GAIN / 8, ac=0.0)
    radios.run(gains[:1_000])
    radios.run(gains[1_000:])
    choices = radios.choices
    by_hub = (np.arange(choices.sender.shape[1]) < choices.size[:, None]) & (choices.sender == 0)
    assert 0 < choices.power[by_hub].sum() / 4_000 < 0.07 * 2.5e-5


def test_a_policy_of_ones_own_gets_the_newest_gains_and_soundings_where_it_leaves_room(tmp_path):
    (path := tmp_path / "idle.py").write_text(
        "class Policy:\n"
        "    def __init__(self, scenario): pass\n"
        "    def decide(self, links, gains):\n"
        "        self.gains = gains\n"
        "        return {'admit': {}, 'transmissions': [], 'send': []}\n"
    )
    radios = Radios(network("ab bc"), str(path))
    radios.run(radios.fading(50))
    assert (radios.engine.user.policy.gains > 0).all()


@pytest.mark.long
@pytest.mark.parametrize(("case", "least"), list(zip(bench_heard.cases(0), (0.72, 0.67, 0.9, 0.85), strict=False)))
def test_most_of_the_optimum_arrives_from_a_cold_start(case, least):
    assert bench_heard.efficiency(case, HeardLoop) > least


def test_a_source_that_tells_every_gain_loses_nothing():
    links, gains = walking(5_000)
    told, partial = wifi8() | {"radio": WIFI8["radio"] | {"feedback": True}}, wifi8()
    rates = []
    for table in (told, partial):
        radios = Radios(table, links=links, kind=ClosedLoop)
        radios.run(gains[:2_000])
        rates.append(radios.run(gains[2_000:]))
    assert rates[1][0] > 0.97 * rates[0][0] and rates[1][1] == 0


def test_a_gain_of_0_says_that_a_link_is_gone():
    radios = Radios(network("ab"), kind=ClosedLoop)
    radios.run(radios.fading(300))
    radios.run(radios.fading(3, ab=0.0))
    assert radios.run(radios.fading(300, ab=0.0))[1] == 0 == radios.choices.size.sum()
    assert radios.run(radios.fading(300))[0] > 1


def test_a_sink_that_has_gone_is_left_out_within_400_slots():
    radios = Radios(network("ab ac", sinks=["b", "c"]))
    radios.run(radios.fading(1_500))
    assert not radios.engine.status()["left_out"]
    radios.run(radios.fading(400, 1, ac=0.0))
    assert radios.engine.status()["left_out"] == {"s": ["c"]}


def test_a_weak_link_is_not_taken_for_gone():
    radios = Radios(network("ab"))
    radios.run(radios.fading(4_000, ab=GAIN / 150))
    assert radios.choices.reachable[500:].all()


def test_an_embedded_controller_takes_none_and_empty_lists():
    controller = fadecast.Controller(network("ab", WIFI8["radio"] | {"tones": 2}))
    assert controller.step([], []).transmissions
    for _ in range(20):
        slot = controller.step([("a", "b")], [[None, GAIN]], age=1)
    assert slot.send and slot.transmissions[0]["power"][0] == 0
    with pytest.raises(InputError, match="finite linear power ratios"):
        controller.step([("a", "b")], [[np.nan, GAIN]])


@pytest.mark.long
def test_the_outside_radios_and_audit_agree(tmp_path):
    links, gains = walking(5_000)
    scenario, trace, decisions = (tmp_path / name for name in ("net.toml", "gains.npz", "run.jsonl"))
    scenario.write_text(as_toml(parse_scenario(wifi8()).as_map()))
    np.savez(trace, gains=gains, links=links)
    with serving(scenario, "--policy", "learned") as daemon:
        ends = daemon.endpoints["channels"], daemon.endpoints["publish"]
        command = sys.executable, shared("radios.py"), scenario, trace, decisions, "2", "1", *ends, "heard"
        subprocess.run(command, check=True, timeout=200)
    report = audit(scenario, trace, decisions, 2_000)
    assert report["faults"] == 0 and np.exp((report["utility"] + 1.159) / 2) > 0.68
