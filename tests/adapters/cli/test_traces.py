"""feed, convert, inspect and init, as a user runs them."""

import json
import signal
import subprocess
import time

import msgpack
import numpy as np
import pytest
import zmq
from click.testing import CliRunner

from fadecast.adapters.cli import fadecast as commands
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.reading import load_scenario
from tests.support import audit, shared
from tests.traces import EEL, K7, LONG, esp32_row, npz, opened, saved
from tools.command import FADECAST, fadecast
from tools.daemons import FREE, PATIENCE, serving


def run(*arguments):
    """A command's standard output, without the cost of a process."""
    result = CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def refusal(*arguments):
    with pytest.raises(InputError) as error:
        run(*arguments)
    return str(error.value)


@pytest.fixture
def channels():
    """A bare socket in the daemon's place."""
    with zmq.Context() as context, context.socket(zmq.PULL) as socket:
        socket.linger, socket.rcvtimeo = 0, PATIENCE * 1000
        socket.bind(FREE)
        yield socket


@pytest.fixture
def feed():
    processes = []

    def start(*arguments):
        processes.append(subprocess.Popen([*FADECAST, "feed", *map(str, arguments)], stderr=subprocess.PIPE, text=True))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def test_feed_and_convert_give_the_same_gains_and_no_slot_is_lost(tmp_path, channels, feed):
    arguments = "--scenario", "paper8", "--slots", 3000, "--seed", 4, "--doppler", 30, "--rice-k", 2
    process = feed("rice", *arguments, "--to", channels.last_endpoint.decode())
    run("convert", "rice", tmp_path / "out.npz", *arguments)
    with np.load(tmp_path / "out.npz") as trace:
        expected, listed = trace["gains"], trace["links"].tolist()
    for slot, gains in enumerate(expected):
        links, message = map(msgpack.unpackb, channels.recv_multipart())
        assert (links, message) == (listed, {"slot": slot, "gains": gains.tobytes()})
    assert (slot, process.wait(PATIENCE)) == (2999, 0)


def test_the_daemon_decides_on_a_fed_trace_as_simulate_does(tmp_path):
    trace, scenario, out = saved(tmp_path, EEL), tmp_path / "net.toml", tmp_path / "out.jsonl"
    arguments = trace, "--fading", "rayleigh", "--loop", "--slots", 200
    run("init", trace, "--out", scenario)
    fadecast("simulate", scenario, *arguments, "--out", out)
    with serving(scenario) as daemon:
        subscriber = daemon.subscribe("rate", "power", "coding")
        fadecast("feed", *arguments, "--to", daemon.channels)
        assert subscriber.slots(200) == [json.loads(line) for line in out.read_text().splitlines()]


def test_a_paced_feed_sends_nothing_early(tmp_path, channels, feed):
    process = feed(saved(tmp_path, EEL), "--speed", 0.001, "--to", channels.last_endpoint.decode())
    channels.recv_multipart()
    time.sleep(0.3)
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) == 130
    assert not channels.poll(0)


def test_feed_says_that_it_waits_and_ends_on_ctrl_c(tmp_path, feed):
    process = feed("rayleigh", "--scenario", "paper8", "--to", f"ipc://{tmp_path}/nobody")
    assert "waiting for `fadecast serve`" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) == 0
    assert "Traceback" not in process.stderr.read()


def test_a_trace_with_no_stamps_has_no_pace_of_its_own(tmp_path):
    assert "--slot-seconds" in refusal("feed", saved(tmp_path, LONG), "--speed", 1, "--to", f"ipc://{tmp_path}/nobody")


def test_convert_keeps_gains_and_times(tmp_path):
    trace, out = saved(tmp_path, K7), saved(tmp_path, "older", "out.npz")
    run("convert", trace, out)
    before, after = ([(time, gains.tolist()) for time, gains in opened(path).samples()] for path in (trace, out))
    assert before == after


def test_no_output_replaces_a_recording(tmp_path):
    content = npz(gains=np.ones((1, 1, 1)), links=[["a", "b"]])
    native, other = saved(tmp_path, content, "in.npz"), saved(tmp_path, K7, "other.k7")
    (tmp_path / "alias.npz").symlink_to(native)
    assert "is an input" in refusal("convert", native, tmp_path / "alias.npz")
    assert "ends in .npz" in refusal("convert", native, other)
    assert "never replaced" in refusal("init", native, "--out", other)
    assert (native.read_bytes(), other.read_text()) == (content, K7)


def test_convert_refuses_what_the_disk_cannot_hold(tmp_path):
    assert "fewer --slots" in refusal(
        "convert", "rayleigh", tmp_path / "out.npz", "--scenario", "paper8", "--slots", 10**15
    )
    assert not list(tmp_path.iterdir())


def test_init_remembers_how_the_trace_was_read(tmp_path):
    trace, scenario = saved(tmp_path, "when;level\n0;-70\n1;-70\n"), tmp_path / "net.toml"
    wrote = run("init", trace, "--columns", "time=when,rssi=2", "--link", "a,b", "--tx-dbm", 20, "--out", scenario)
    assert wrote.endswith(f"simulate {scenario} {trace} --loop\n")
    report = json.loads(run("inspect", trace, "--scenario", scenario, "--json"))
    assert (report["nodes"], report["gain_db"]["mean"], report["warnings"]) == (["a", "b"], -90, [])
    assert "--columns does not apply" in refusal("inspect", "rayleigh", "--columns", "time=1")


def test_init_suggests_the_radio_of_the_format_and_makes_one_tone_for_it(tmp_path):
    assert "--radio 802.15.4" in run("init", saved(tmp_path, K7))
    trace = saved(tmp_path, esp32_row(1, range(64)))
    assert "--radio 802.11n" in run("init", trace)
    scenario = saved(tmp_path, run("init", trace, "--radio", "802.11n"), "net.toml")
    assert json.loads(run("inspect", trace, "--scenario", scenario, "--json"))["tones"] == 1


def test_inspect_shows_what_was_read_assumed_and_skipped(tmp_path):
    path = saved(tmp_path, K7 + "2018-01-02T10:00:20.0,\x1b[2J,1,11,-80,1\n2018-01-02T10:00:30.0,1,1,11,-9,1\n")
    report = json.loads(run("inspect", path, "--json"))
    assert (report["format"], report["tones"], report["slots"], report["seconds"]) == ("K7", 2, 3, 20)
    assert report["longest_gap"] == {"at_seconds": 5, "seconds": 15}
    assert report["links"][1] == {
        "from": "2",
        "to": "1",
        "heard": 1 / 3,
        "gain_db": {"min": -70, "mean": -70, "max": -70},
    }
    shown = run("inspect", path)
    assert all(words in shown for words in ("-80.0 dB to -60.0 dB", "0 dBm", "to itself was skipped (line 6)"))
    assert "\x1b" not in shown


@pytest.mark.parametrize(("name", "slots"), [("k7/grenoble.k7.gz", 1000), ("eel/mobile10.eel", 900)])
@pytest.mark.long
def test_a_public_trace_runs_in_two_commands(tmp_path, name, slots):
    trace, gains, out = shared(f"traces/{name}"), tmp_path / "gains.npz", tmp_path / "out.jsonl"
    scenario = saved(tmp_path, run("init", trace), "net.toml")
    fadecast("simulate", scenario, trace, "--slots", slots, "--out", out)
    run("convert", trace, gains, "--slots", slots)
    report = audit(scenario, gains, out)
    gains.unlink()
    assert report["faults"] == 0
    assert all(report["delivered"][session.id] > 0 for session in load_scenario(scenario).sessions)


@pytest.mark.parametrize("flags", [(), ("--radio", "802.11a", "--tones", 4), ("--radio", "lte", "--tx-dbm", 23)])
@pytest.mark.parametrize("options", [(), ("--source-option", "noise_dbm=-90", "--source-option", "ends=apart")])
def test_the_scenario_of_a_log_of_snrs_gives_those_snrs(tmp_path, flags, options):
    path = saved(tmp_path, "time,from,to,snr\n0,a,b,12.5\n1,a,b,-3.5\n2,a,b,14\n")
    run("init", path, *flags, *options, "--out", tmp_path / "net.toml")
    scenario = load_scenario(tmp_path / "net.toml")
    source, radio = opened(path, scenario), scenario.radio
    snrs = np.array(list(source))[:, 0, 0] * radio.tone_power_max[0] / radio.noise
    assert 10 * np.log10(snrs) == pytest.approx([12.5, -3.5, 14], abs=0.02) and not source.notes.warnings
