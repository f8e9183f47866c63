"""Whole transfers under the real controller."""

import re
from contextlib import closing
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fadecast.adapters.coding.copies import copy_paths
from fadecast.adapters.coding.schedules import Step, decided
from fadecast.adapters.coding.sizing import suited_code
from fadecast.adapters.coding.tones import Sent, Tones, by_flags
from fadecast.adapters.coding.transfer import Settings, Transfer
from fadecast.adapters.experiment.conditions import Conditions
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.network.schema import Session
from fadecast.controller.policies.options import Options
from fadecast.controller.runtime.engine import Engine
from tests.support import shared
from tools.bench_transfer import optimal_rates
from tools.command import ROOT
from tools.networks import random_network

PAPER8 = load_scenario("paper8")


def carry(folder, scenario, lengths, source="rayleigh", policy="learned", symbols=8192, late=None, **settings):
    """Why it stopped, and the report. A sink has a file only if it is complete, and then it is identical."""
    sessions = list(zip(scenario.sessions, lengths, strict=False))
    files = {session: folder / f"{m}.bin" for m, (session, _) in enumerate(sessions)}
    for session, length in sessions:
        files[session].write_bytes(Random(session.id).randbytes(length))
    engine, channels = Engine(scenario, Options(policy=policy)), SourceRequest(str(source), 20_000).open(scenario)
    with closing(Transfer(files, folder / "copies", Settings(symbols, **settings))) as transfer:
        stopped = transfer.run(decided(engine, channels, transfer.sending, late))
    report = transfer.report()
    for session, path in files.items():
        complete = [sink for sink, got in report[session.id]["sinks"].items() if got["complete"]]
        copies = {copy.name: copy.read_bytes() for copy in (folder / "copies" / session.id).iterdir()}
        assert copies == dict.fromkeys(complete, path.read_bytes())
        assert report[session.id]["sent_bytes"] <= report[session.id]["allowed_bytes"]
        assert stopped or len(complete) == len(session.sinks)
    return stopped, report


def goodput(session):
    return min(sink["goodput"] for sink in session["sinks"].values())


def with_events(*events):
    return parse_scenario(PAPER8.as_map() | {"events": events})


@pytest.mark.parametrize(("symbols", "mean"), [(2000, 0.83), (16_000, 0.87)])
def test_paper8_comes_near_its_optimal_rates(tmp_path, symbols, mean):
    optimal = {"s1": 0.269, "s2": 0.255}
    lengths = [round(rate * 4000 * symbols / 8) for rate in optimal.values()]
    _, report = carry(tmp_path, PAPER8, lengths, symbols=symbols)
    shares = [goodput(report[name]) / rate for name, rate in optimal.items()]
    assert min(shares) >= 0.8
    assert sum(shares) / len(shares) >= mean


def test_coding_beats_the_best_routing_on_the_example(tmp_path):
    scenario = load_scenario("combination13")
    routed = optimal_rates(scenario, SourceRequest("rayleigh").open(scenario), 300, routing=True)
    assert goodput(carry(tmp_path, scenario, [2_000_000], symbols=4000)[1]["s1"]) > 1.25 * routed["s1"]


@pytest.mark.parametrize(("name", "trace", "length"), [("mesh12", None, 60_000), ("grenoble10", "grenoble", 900_000)])
def test_files_cross_the_shared_networks_with_loss(tmp_path, name, trace, length):
    source = shared(f"traces/k7/{trace}.k7.gz") if trace else "rayleigh"
    scenario = load_scenario(name)
    stopped, report = carry(tmp_path, scenario, [length] * 2, source, symbols=2000, loss=0.05)
    sinks = [sink for session in report.values() for sink in session["sinks"].values()]
    lost, heard = sum(s["lost"] for s in sinks), sum(s["innovative"] + s["redundant"] for s in sinks)
    assert not stopped
    assert 0.02 < lost / (lost + heard) < 0.09


@pytest.mark.parametrize("index", range(4))
def test_files_cross_random_networks_with_loss(tmp_path, index):
    scenario, policy = parse_scenario(random_network(9, index)), ("learned", "algorithm1")[index % 2]
    assert not carry(tmp_path, scenario, [30_001, 0, 1, 9_999], policy=policy, loss=0.05)[0]


@pytest.mark.parametrize("remove", [{"links": [["2", "4"]]}, {"nodes": ["2"]}])
def test_files_survive_a_loss_midway(tmp_path, remove):
    stopped, report = carry(tmp_path, with_events({"at_slot": 300, "remove": remove}), [150_000] * 2, loss=0.05)
    assert not stopped
    assert all(sink["slots"] > 300 for session in report.values() for sink in session["sinks"].values())


def test_a_sink_that_is_cut_off_is_waited_for_only_if_it_may_return(tmp_path):
    links = [link.as_map() for link in PAPER8.links if "6" in link.between]
    cut, mend = {"at_slot": 100, "remove": {"links": [link["between"] for link in links]}}, {"links": links}
    stopped, report = carry(tmp_path, with_events(cut), [100_000])
    assert "out of reach" in stopped
    assert [(sink["complete"], sink["out_of_reach"]) for sink in report["s1"]["sinks"].values()] == [(1, 0), (0, 1)]
    stopped, report = carry(tmp_path, with_events(cut, {"at_slot": 1200, "add": mend}), [100_000])
    assert not stopped
    assert report["s1"]["sinks"]["4"]["slots"] < 1200 < report["s1"]["sinks"]["6"]["slots"]


def test_an_absent_or_finished_file_frees_the_air(tmp_path):
    shared_air, alone, after_a_while = (
        goodput(carry(tmp_path, PAPER8, lengths)[1]["s1"]) for lengths in ([250_000] * 2, [250_000], [250_000, 9_000])
    )
    assert min(alone, after_a_while) > 1.2 * shared_air


def test_a_session_that_is_offered_has_its_file_to_send(tmp_path):
    sessions = [session.as_map() | {"offered": True} for session in PAPER8.sessions]
    assert not carry(tmp_path, parse_scenario(PAPER8.as_map() | {"sessions": sessions}), [30_000])[0]


@pytest.mark.parametrize("name", ["paper8", "wifi8"])
def test_files_cross_a_channel_that_is_not_the_measured_one(tmp_path, name):
    scenario = load_scenario(name).as_map()
    scenario["radio"]["feedback"] = True
    late = Conditions(error_db=2.0)
    stopped, report = carry(tmp_path, parse_scenario(scenario), [60_000] * 2, late=late, framed=True)
    assert not stopped
    assert all(sink["lost"] for session in report.values() for sink in session["sinks"].values())


def test_packets_are_spread_by_rate_and_share_their_tone_s_fate():
    tx = {"from": "a", "to": ["c", "b"], "rates": [1.0, 0.0, 3.0]}
    sent = [Sent(0, "a", ("b", "c"), bytes([n])) for n in range(100)]
    heard = list(Tones().carry(sent, [tx], by_flags([[[True, False, False], [False, False, True]]])))
    b, c = ({one.packet for one in heard if one.receiver == node} - {None} for node in "bc")
    assert (len(heard), len(b | c), len(c)) == (200, 100, pytest.approx(25, abs=1))


def test_patience_ends_a_transfer_that_gets_nowhere(tmp_path):
    assert "for 50 slots" in carry(tmp_path, PAPER8, [1000], symbols=1, patience=50)[0]


def test_the_report_of_one_packet_on_one_link_is_exact(tmp_path):
    scenario = parse_scenario(
        {
            "radio": PAPER8.radio.as_map(),
            "nodes": [{"id": "s"}, {"id": "t"}],
            "links": [{"between": ["s", "t"], "mean_gain": 1.0}],
            "sessions": [{"id": "m", "source": "s", "sinks": ["t"], "rate_max": 5.0}],
        }
    )
    (tmp_path / "file").write_bytes(bytes(10))
    send = [{"from": "s", "to": ["t"], "session": "m", "amount": 1.0}]
    with closing(Transfer({scenario.sessions[0]: tmp_path / "file"}, tmp_path, Settings(symbols=80))) as transfer:
        transfer.run([Step({"admit": {"m": 5.0}, "send": send}, scenario, final=True)] * 9)
    # 10 bytes, their label of 24, a coefficient and a header of 10, at 10 bytes a slot.
    sink = transfer.report()["m"]["sinks"]["t"]
    assert [sink[key] for key in ("slots", "goodput", "overhead", "delay_slots")] == [5, 0.2, 3.5, 4]


@given(st.integers(0, 10**12), st.integers(1, 10**12))
def test_a_generation_never_grows_past_about_a_mebibyte(length, symbols):
    code = suited_code("s", length, symbols)
    assert code.packet_bytes * code.generation_size < 1.05 * 2**20


def test_sizes_that_are_given_are_kept():
    assert suited_code("s", 10**6, 8192, packet_bytes=100).packet_bytes == 100
    assert suited_code("s", 10**6, 8192, generation_size=7).generation_size == 7


def session(name, *sinks):
    return Session(id=name, source="source", sinks=sinks, rate_max=1.0)


@pytest.mark.parametrize(
    ("name", "file"),
    [("..", "%2E%2E"), (".", "%2E"), ("../x", "..%2Fx"), ("/x", "%2Fx"), ("a\\b", "a%5Cb"), ("5% é.", "5% é.")],
)
def test_an_id_is_one_name_inside_the_folder(tmp_path, name, file):
    assert copy_paths(tmp_path, [session(name, name)]) == {(name, name): tmp_path / file / file}


def test_copies_that_would_collide_or_leave_the_folder_are_refused(tmp_path):
    (tmp_path / "into").mkdir()
    (tmp_path / "into" / "linked").symlink_to(tmp_path)
    mistakes = {
        "share": session("s", "a/b", "a%2Fb"),
        "symbolic": session("linked", "t"),
        "long": session("é" * 200, "t"),
    }
    for cause, wrong in mistakes.items():
        with pytest.raises(InputError, match=cause):
            copy_paths(tmp_path / "into", [wrong])


def test_the_manual_s_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "coding.md").read_text(), re.DOTALL):
        exec(example.replace("from fadecast import", "from adapters.api import"), {})
    assert capsys.readouterr().out.splitlines() == ["b'any 32 packets will do'", "b'hello, sinks' b'hello, sinks'"]
