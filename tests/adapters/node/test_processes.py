"""`node`, `air` and `testbed` as processes, with real programs at both ends."""

import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from random import Random

import msgpack
import pytest

from fadecast.adapters.node.addresses import Address
from fadecast.controller.daemon.security import ClientKeys
from tests.small import invoke, network, saved
from tests.support import program, shared
from tools.command import ROOT, fadecast
from tools.daemons import PATIENCE, threaded, until
from tools.live import live_network
from tools.running import running

SLOW = {"feedback": True, "tone_hz": 1e6, "slot_seconds": 0.04, "modes": [{"snr_db": 0, "rate": 1}], "noise": 1e-3}
"""Slots so long that a loaded machine keeps enough of them."""


@pytest.fixture
def diamond(tmp_path):
    scenario = network("ab ac bd cd", [("a", "bd", {"offered": True, "delay_max": 10})], **SLOW)
    links = tuple(link.model_copy(update={"mean_gain": 1.0}) for link in scenario.links)
    return saved(scenario.model_copy(update={"links": links}), tmp_path)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["node", 1, "--radio", "nowhere"], "not a UDP address"),
        (["node", 1, "--radio", 9, "--input", "udp://127.0.0.1:1"], "SESSION=udp://HOST:PORT"),
        (["node", 1, "--radio", 9, "--output", "s=1", "--output", "s=2"], "given twice"),
        (["air", "paper8", "rayleigh"], "needs tone_hz and slot_seconds"),
        (["air", "live8", "rayleigh", "--error-db", "nan"], "--error-db"),
        (["testbed", "paper8"], "needs feedback"),
        (["testbed", "--output", "s1:5=9000"], "none of s1:4, s1:6, s2:1, s2:7"),
    ],
)
def test_mistakes_in_flags(arguments, cause, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert cause in invoke(*arguments, refused=True)


@pytest.mark.parametrize(
    ("clock", "arguments", "cause"),
    [
        (False, [1], "with --clock"),
        (True, [99], "has no node '99'"),
        (True, [2, "--input", "s1=0"], "its source is node '1'"),
    ],
)
def test_a_node_that_does_not_fit_the_daemon(clock, arguments, cause, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with threaded("live8", clock=clock) as daemon, socket.socket(type=socket.SOCK_DGRAM) as radio:
        radio.bind(("127.0.0.1", 0))
        flags = "--radio", radio.getsockname()[1], "--from", daemon.publish, "--to", daemon.channels
        assert cause in invoke("node", *arguments, *flags, refused=True)


@pytest.mark.long
def test_a_testbed_carries_datagrams_shows_them_and_leaves_no_process(diamond):
    with running("testbed", diamond, "--policy", "learned") as testbed, ExitStack() as stack:
        places = testbed.ready()
        sender, listener = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
        listener.bind(Address.parse(places["outputs"]["s1"]["d"], ""))
        listener.settimeout(PATIENCE)
        for datagram in (b"1", Random(0).randbytes(65_507), b"last"):
            sender.sendto(datagram, Address.parse(places["inputs"]["s1"], ""))
            assert listener.recv(1 << 16) == datagram
        until(lambda: re.search(r"s1 out at d .* 0 lost", invoke("ctl", "--control", places["control"], "status")))
        assert "4 nodes: " in fadecast("watch", "--from", places["publish"], "--updates", 2).stdout
        testbed.process.kill()
        for pid in places["pids"].values():
            until(lambda pid=pid: not is_running(pid))


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


@pytest.mark.long
def test_over_an_outside_radio_and_with_keys_the_stream_outlives_a_relay_and_the_daemon(diamond, tmp_path):
    invoke("keys", tmp_path / "keys", "radio")
    key, sent = tmp_path / "keys" / "radio.key_secret", []
    options = {"air": shared("air.py"), "keys": ClientKeys.load(key, None), "node_flags": ("--key", key)}
    with live_network(diamond, "--keys", tmp_path / "keys", **options) as live:
        for fault in (None, lambda: live.kill("c"), lambda: (live.daemon.stop(), live.start_daemon())):
            if fault:
                fault()
            until(lambda: not live.daemon.request("status")["left_out"])
            for _ in range(20):
                sent.append(Random(len(sent)).randbytes(1000))
                live.send("s1", sent[-1])
            live.wait_for(len(sent))
        assert [[datagram for _, datagram in got] for got in live.received.values()] == [sent, sent]
        assert not live.stop_air().get("impossible")


@pytest.mark.long
def test_ffmpeg_decodes_the_same_frames_at_the_far_end(diamond, tmp_path):
    def ffmpeg(*arguments):
        return [program("ffmpeg"), "-nostdin", "-v", "error", *map(str, arguments)]

    def frames(path):
        return [line.split()[-1] for line in path.read_text().splitlines() if not line.startswith("#")]

    clip, wanted, got = tmp_path / "clip.ts", tmp_path / "wanted", tmp_path / "got"
    pattern = "testsrc=duration=4:size=160x120:rate=25"
    subprocess.run(ffmpeg("-f", "lavfi", "-i", pattern, "-b:v", "80k", clip), check=True)
    subprocess.run(ffmpeg("-i", clip, "-frames:v", 75, "-f", "framemd5", wanted), check=True)
    with live_network(diamond, listen=False) as live:
        until(lambda: len((status := live.daemon.request("status"))["frames"]) == 4 and not status["left_out"])
        place = f"udp://127.0.0.1:{live.outputs['s1', 'd']}?localaddr=127.0.0.1"
        with subprocess.Popen(
            ffmpeg("-probesize", "8k", "-i", place, "-frames:v", 75, "-f", "framemd5", got)
        ) as player:
            try:
                until(lambda: is_bound(live.outputs["s1", "d"]))
                source = f"udp://127.0.0.1:{live.inputs['s1']}?pkt_size=1316"
                subprocess.run(ffmpeg("-re", "-i", clip, "-c", "copy", "-f", "mpegts", source), check=True)
                assert player.wait(PATIENCE) == 0
            finally:
                player.kill()
    assert frames(got) == frames(wanted) and len(set(frames(got))) == 75


@pytest.mark.long
def test_a_source_counts_what_iperf_sends_beyond_the_network(diamond):
    with live_network(diamond) as live:
        flags = "-u", "-c", "127.0.0.1", "-p", live.inputs["s1"], "-b", "5M", "-t", 2, "--no-udp-fin"
        subprocess.run([program("iperf"), *map(str, flags)], check=True, capture_output=True, timeout=PATIENCE)

        def settled():
            status = live.daemon.request("status")
            taken, out = status["inputs"].get("s1"), status["outputs"].get("s1", {}).values()
            counts = {each["datagrams"] + each["missed"] + taken["dropped"] for each in out} if taken else None
            return taken and taken["dropped"] and not taken["rate"] and counts == {taken["datagrams"]} and taken

        assert until(settled)["datagrams"] > 500


def is_bound(port):
    listed = subprocess.run([program("ss"), "-Hlun", f"sport = :{port}"], capture_output=True, text=True)
    return bool(listed.stdout)


@pytest.mark.long
def test_the_demo_of_streams_accounts_for_its_datagrams():
    said = fadecast("demo", "--stream", "--slots", 100).stdout
    counts = re.findall(r"at node \d: (\d+) of (\d+) datagrams", said)
    assert len(counts) == 4 and all(0 < int(came) <= int(sent) for came, sent in counts)


def test_the_manuals_radio_hands_a_frame_to_the_other_nodes():
    example = [sys.executable, ROOT / "docs" / "examples" / "cable_radio.py"]
    with running(0, 0.01, 0.5, program=example) as radio, ExitStack() as stack:
        place = "127.0.0.1", int(radio.line())
        one, other = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
        other.settimeout(0.5)
        other.sendto(msgpack.packb({"from": "b"}), place)
        sent = {"from": "a", "slot": 3, "tone": 0, "data": b"hi"}

        def heard():
            one.sendto(msgpack.packb(sent | {"at": time.time() + 0.1, "power": 4.0, "rate": 1.0}), place)
            with suppress(TimeoutError):
                return msgpack.unpackb(other.recv(100))

        assert until(heard) == sent | {"received": 2.0}
