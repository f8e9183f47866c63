import json
import random

import numpy as np
import pytest

from fadecast import Slot
from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.remote import as_decisions
from fadecast.adapters.ns3.build import built
from fadecast.adapters.ns3.medium import Ns3Medium
from fadecast.adapters.ns3.modes import NS3_NAMES
from fadecast.adapters.ns3.radios import Radios
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.policies.options import Options
from tests.small import invoke
from tools.command import ROOT
from tools.daemons import threaded

WIFI8 = load_scenario("wifi8")
NOISE = WIFI8.radio.noise


def line_of_three(events=(), gain="-80 dB", **radio):
    links = [{"between": list(ends), "mean_gain": gain} for ends in ("ab", "cb")]
    nodes = [{"id": name, "position": [10 * k, 0]} for k, name in enumerate("abc")]
    return parse_scenario({"radio": WIFI8.radio.as_map() | radio, "nodes": nodes, "links": links, "events": events})


def at_snr(links, gains, snr_db, rate, sender="a", to="b"):
    """A transmission whose power gives this SNR on every tone."""
    power = NOISE * 10 ** (snr_db / 10) / gains[list(map(tuple, links)).index((sender, to))]
    return {
        "from": sender,
        "to": [to],
        "power": power.tolist(),
        "rates": [rate] * len(power),
        "rate": rate * len(power),
    }


def loss(radios, snr_db, rate, slots, payloads=None):
    sent = (radios.transmit([at_snr(radios.links, radios.measure(), snr_db, rate)], payloads) for _ in range(slots))
    return sum(arrivals == [[[None]]] for arrivals in sent) / slots


@pytest.mark.parametrize("table", ["802.11a", "802.11n", "802.11a-payload", "802.11n-payload"])
def test_the_named_thresholds_are_where_ns3_loses_a_tenth(ns3, table):
    # The bit rates' thresholds are for 1,000 bytes, which need a longer slot. The others are for a full slot.
    slot, payloads = ("1 ms", None) if "payload" in table else ("2 ms", [[bytes(1000)]])
    scenario = line_of_three(modes=table, slot_seconds=slot)
    with Radios(scenario) as radios:
        for mode in scenario.radio.modes:
            below, above = (loss(radios, mode.snr_db + db, mode.rate, 60, payloads) for db in (-0.5, 0.5))
            assert below > 0.1 > above


@pytest.mark.parametrize("slot_us", [200, 1000, 3333, 10_000])
def test_a_slot_holds_as_much_as_ns3_can_send_before_the_guard(ns3, slot_us):
    with Radios(line_of_three()) as radios:
        for mode, name in NS3_NAMES.items():
            room = mode.payload_bytes(slot_us / 1e6)
            sizes = 0, 2296, 2297, room, room + 1
            times = [int(*radios._ask([f"airtime {name} {size}"])) for size in sizes]
            assert times == list(map(mode.airtime_us, sizes))
            assert times[-2] <= slot_us - 16 < times[-1]


def test_the_payload_tables_follow_the_slot():
    def mbit_s(**radio):
        return [mode.rate * 20 for mode in line_of_three(modes="802.11a-payload", **radio).radio.modes]

    # At 6 Mbit/s, 984 us are a preamble and 241 symbols of 24 bits. They hold 720 bytes, of which 36 are headers.
    assert mbit_s()[0] == pytest.approx(684 * 8 / 1000)
    assert mbit_s()[-1] < mbit_s(slot_seconds="10 ms")[-1] < 54
    for slot, cause in ((None, "needs slot_seconds"), ("80 us", "too short")):
        with pytest.raises(InputError, match=cause):
            mbit_s(slot_seconds=slot)


def test_the_nist_model_needs_more(ns3):
    with Radios(line_of_three(), error_model="nist") as radios:
        assert (loss(radios, 18.3 + 1, 2.7, 20), loss(radios, 18.3 + 7, 2.7, 20)) == (1, 0)


def test_each_tone_carries_its_own_bytes_to_all_who_hear(ns3):
    payloads = [random.Random(0).randbytes(5_876), b"", b"x"]
    with Radios(line_of_three(tones=3)) as radios:
        assert len(set(radios.measure()[0])) == 3
        tx = {"from": "b", "to": ["a", "c", "stranger"], "power": [10, 10, 0], "rates": [2.7, 0.3, 0]}
        heard = [*payloads[:2], None]
        assert radios.transmit([tx, tx], [payloads] * 2) == [[heard, heard, [None] * 3], [[None] * 3] * 3]
        with pytest.raises(InputError, match="5,877 bytes do not fit"):
            radios.transmit([tx], [[bytes(5_877), b"", b""]])


def test_a_neighbour_overhears_what_is_not_for_it(ns3):
    with Radios(line_of_three()) as radios:
        for power, heard in ((10, [("b", "a"), ("b", "c")]), (1e-12, [])):
            radios.measure()
            radios.transmit([{"from": "b", "to": ["a"], "power": [power], "rates": [0.3]}])
            assert [link for link, flags in zip(radios.links, radios.decoded, strict=True) if flags[0]] == heard


def test_senders_interfere_and_cannot_listen(ns3):
    with Radios(line_of_three()) as radios:
        for first, second, wanted in ((30, 30, [False, False]), (20, 50, [False, True])):
            gains = radios.measure()
            both = [at_snr(radios.links, gains, first, 1.2), at_snr(radios.links, gains, second, 1.2, "c")]
            assert [got[0][0] is not None for got in radios.transmit(both)] == wanted
        gains = radios.measure()
        both = [at_snr(radios.links, gains, 30, 0.3), at_snr(radios.links, gains, 30, 0.3, "b", "c")]
        assert [got[0][0] is not None for got in radios.transmit(both)] == [False, True]


def idle_gains(scenario, slots, **settings):
    with Radios(scenario, **settings) as radios:
        return np.array([(radios.measure(), radios.transmit([]))[0][:, 0] for _ in range(slots)])


@pytest.mark.parametrize(("doppler", "correlation"), [(None, 0), (100, 0.82)])
def test_fading_has_the_link_s_mean_and_clarke_s_correlation(ns3, doppler, correlation):
    gains = idle_gains(WIFI8, 1000, doppler=doppler)
    fades = gains / [WIFI8.mean_gains()[frozenset(link)] for link in links_of(WIFI8)]
    assert fades.mean() == pytest.approx(1, abs=0.06)
    assert np.corrcoef(fades[1:].ravel(), fades[:-1].ravel())[0, 1] == pytest.approx(correlation, abs=0.04)


def links_of(scenario):
    with Radios(scenario) as radios:
        return radios.links


def test_a_seed_repeats_and_positions_stand_in_for_gains(ns3):
    gains = idle_gains(line_of_three(), 3, seed=1)
    assert (gains != idle_gains(line_of_three(), 3)).all()
    log_distance_db = -46.6777 - 30
    placed = idle_gains(line_of_three(gain=None), 3, seed=1)
    assert 10 * np.log10(placed / gains) == pytest.approx(log_distance_db + 80)


def test_events_change_the_channel(ns3):
    add = {"nodes": [{"id": "d"}], "links": [{"between": ["d", "a"], "mean_gain": 1}]}
    scenario = line_of_three([{"at_slot": 1, "remove": {"nodes": ["c"]}, "add": add}])
    assert links_of(scenario)[::2] == (("a", "b"), ("a", "d"), ("b", "c"))
    assert (idle_gains(scenario, 2)[:, ::2] > 0).tolist() == [[True, False, True], [True, True, False]]


def test_gains_and_reports_are_late_by_the_age(ns3):
    told, network = [], Hypergraph(scenario := line_of_three(feedback=True))

    class Decider:
        seq = 50

        def step(self, links, gains, fields):
            told.append((gains, fields.age, [(seq, ok) for seq, _, _, ok in fields.reports]))
            sent, self.seq = at_snr(links, gains, -60 if self.seq % 2 else 60, 0.3) | {"rate": 0.3}, self.seq + 1
            return as_decisions(Slot(0, self.seq - 1, 0, dict.fromkeys(network.sessions, 0), [sent], []), network)

    with Radios(scenario) as radios:
        loop, true = ClosedLoop(Decider(), Ns3Medium(radios), age=2), []
        for _ in range(4):
            true.append(radios.measure())
            loop.play(true[-1])
    assert np.array_equal([gains for gains, *_ in told], [true[0], true[0], true[0], true[1]])
    assert [rest for _, *rest in told] == [[2, []], [2, []], [2, [(50, [True])]], [2, [(51, [False])]]]


@pytest.fixture
def with_feedback(tmp_path):
    path = tmp_path / "s.toml"
    path.write_text((ROOT / "controller/scenarios/wifi8.toml").read_text().replace("[radio]", "[radio]\nfeedback=true"))
    return path


def test_a_real_daemon_hears_what_arrived_and_the_audit_counts_it(ns3, with_feedback, tmp_path):
    gains, out = tmp_path / "g.npz", tmp_path / "d.jsonl"
    with threaded(with_feedback, Options(policy="learned")) as daemon:
        flags = "--to", daemon.channels, "--from", daemon.publish, "--gains", gains, "--out", out
        shown = invoke("ns3", with_feedback, *flags, "--slots", 400, "--error-model", "nist")
        status = daemon.status(seq=400)
    assert "Mbit/s" in shown and status["rejected"] == 0
    assert any(link["loss"] > 0 for link in status["by_link"])

    def delivered(*flags):
        return json.loads(invoke("audit", with_feedback, gains, out, "--json", *flags))["delivered"]["s1"]

    # By the scenario's table more would have arrived, since the NIST model needs a higher SNR.
    assert 0.1 < delivered("--received") < delivered()
    # These are the bit rates, of which the frames leave from 87% to 95% for payload.
    credited, lines = delivered("--received"), out.read_text()
    out.write_text(lines.replace('"payload"', '"unknown"'))
    assert 0.86 < credited / delivered("--received") < 0.95
    out.write_text(lines.replace('"payload": [[', '"payload": [[2, '))
    assert "a share from 0 to 1" in invoke("audit", with_feedback, gains, out, "--received", refused=True)
    out.write_text(lines.replace('"received": [[', '"received": [[1, '))
    assert "true or false for each" in invoke("audit", with_feedback, gains, out, "--received", refused=True)


def test_a_file_crosses_ns3_intact(ns3, with_feedback, tmp_path):
    (file := tmp_path / "file").write_bytes(random.Random(0).randbytes(150_000))
    flags = "--ns3", "--doppler", 10, "--policy", "learned", "--send", f"s1={file}", "--into", tmp_path, "--json"
    sinks = json.loads(invoke("transfer", with_feedback, *flags))["sessions"]["s1"]["sinks"]
    for name, sink in sinks.items():
        assert (tmp_path / "s1" / name).read_bytes() == file.read_bytes()
        assert sink["goodput_mbit_s"] == pytest.approx(150_000 * 8 / 1e6 / (sink["slots"] * 0.001))
    assert "does not fit in a slot" in invoke("transfer", with_feedback, *flags, "--packet-bytes", 6000, refused=True)


@pytest.mark.parametrize(
    ("radio", "cause"),
    [
        ({"modes": None}, "has no modes"),
        ({"modes": "lte"}, "no Wi-Fi mode has"),
        ({"tone_hz": 1e7}, "20 MHz wide"),
        ({"slot_seconds": "80 us"}, "no frame at 6 Mbit/s fits"),
    ],
)
def test_a_radio_that_is_not_wifi_is_refused(radio, cause):
    with pytest.raises(InputError, match=cause):
        Radios(line_of_three(**radio))


@pytest.mark.parametrize(("setting", "value"), [("CXX", "no-such-compiler"), ("CXXFLAGS", "-nostdinc")])
def test_a_missing_ns3_gives_the_install_command(setting, value, monkeypatch, tmp_path):
    monkeypatch.delenv("NS3_DIR", raising=False)
    monkeypatch.setenv(setting, value)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.raises(InputError, match="apt-get install libns3-dev g"):
        built()
