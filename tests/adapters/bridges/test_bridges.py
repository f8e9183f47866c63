import json
import subprocess
from contextlib import closing
from itertools import islice

import msgpack
import numpy as np
import pytest
import zmq

from fadecast.adapters.bridges.flat import Flattener
from fadecast.adapters.bridges.gnuradio import NodePower, Vectors, read_vectors
from fadecast.adapters.bridges.outlet import Outlet
from fadecast.adapters.client.stream import Message
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.reading import load_scenario, parse_scenario
from tests.adapters.stand_ins import DECIDED, TWO_NODES, Publisher
from tests.support import program
from tools.command import ROOT
from tools.daemons import FREE, PATIENCE, serving, until
from tools.running import running

GREETING = Message("topology", {"slot": None, "seq": 0, "epoch": 0, "scenario": TWO_NODES})
KEYED_SINK = """
import sys, time
from gnuradio import blocks, gr, zeromq
graph, source = gr.top_block(), blocks.vector_source_c([3 + 4j, 1j, 2, 0], True, 4)
sink = zeromq.pub_sink(8, 4, sys.argv[1], 100, sys.argv[2] == "tags", -1, "csi")
graph.connect(source, blocks.throttle(32, 2e4), sink)
graph.run()
"""


def slot(seq):
    return [Message(topic, {"slot": seq, "seq": seq, "epoch": 0} | body) for topic, body in DECIDED.items()]


@pytest.fixture
def gnuradio_python():
    """GNU Radio lives in the system's Python, which its compiler names in its first line."""
    with open(program("grcc")) as script:  # noqa: PTH123
        return script.readline().removeprefix("#!").split()


def test_the_example_flowgraph_feeds_the_daemon_and_applies_the_power(tmp_path_factory, gnuradio_python):
    folder, count = tmp_path_factory.mktemp("gr"), 1000
    example, signal, gains_at = ROOT / "docs/examples/fading_radio.grc", folder / "signal", f"ipc://{folder}/gains"
    subprocess.run([program("grcc"), "-o", folder, example], check=True, capture_output=True)
    with serving() as daemon, running("bridge", "power", 1, "--from", daemon.publish, "--publish", FREE) as power:
        subscriber = daemon.subscribe("power", "channel")
        flags = ["--gains-address", gains_at, "--power-address", power.ready()["publish"], "--signal-file", signal]
        with running(folder / "fading_radio.py", *flags, "--slot-rate", 5000, program=gnuradio_python):
            until(lambda: "a reader has joined" in power.log)
            flags = ["--reciprocal", "--from", gains_at, "--to", daemon.channels, "--slots", count]
            with running("bridge", "gains", "paper8", *flags) as gains:
                assert gains.ready()["vector_length"] == 24
                assert gains.wait() == 0
            until(lambda: signal.stat().st_size == count * 16 * 8)
        slots = [subscriber.next("power") | subscriber.next("channel") for _ in range(count)]
        assert power.stop() == 0

    means = load_scenario("paper8").mean_gains()
    measured = np.mean([np.frombuffer(each["gains"]).reshape(-1, 2) for each in slots], axis=(0, 2))
    assert measured == pytest.approx([means[frozenset(link)] for link in slots[0]["links"]], rel=0.12)
    decided = [next((tx["power"] for tx in each["transmissions"] if tx["from"] == "1"), [0, 0]) for each in slots]
    on_air = abs(np.fft.fft(np.fromfile(signal, np.complex64).reshape(count, 8, 2), norm="forward")) ** 2
    assert np.any(decided)
    assert on_air.mean(axis=1) == pytest.approx(np.array(decided), abs=1e-5)


def test_a_keyed_complex_sink_is_read_and_a_wrong_setting_is_named(tmp_path_factory, gnuradio_python):
    folder, vectors = tmp_path_factory.mktemp("gr"), Vectors(parse_scenario(TWO_NODES), amplitudes=True)
    plain, tagged = f"ipc://{folder}/plain", f"ipc://{folder}/tagged"
    with (
        running("-c", KEYED_SINK, plain, "none", program=gnuradio_python),
        running("-c", KEYED_SINK, tagged, "tags", program=gnuradio_python),
    ):
        with closing(read_vectors(plain, "csi", vectors)) as incoming:
            assert [gains.tolist() for gains in islice(incoming, 5)] == [[[25, 1], [4, 0]]] * 5
        with pytest.raises(InputError, match="Pass Tags"):
            next(read_vectors(tagged, "csi", vectors))


def test_a_bad_vector_is_skipped_and_a_wrong_length_stops_the_bridge():
    with zmq.Context() as context, context.socket(zmq.PUSH) as graph, context.socket(zmq.PULL) as daemon:
        for socket in (graph, daemon):
            socket.linger, socket.rcvtimeo = 0, PATIENCE * 1000
            socket.bind(FREE)
        ends = ["--from", graph.last_endpoint.decode(), "--to", daemon.last_endpoint.decode()]
        with running("bridge", "gains", "paper8", *ends) as bridge:
            assert bridge.ready()["links"][:3] == [["1", "2"], ["2", "1"], ["2", "3"]]
            graph.send(np.repeat(np.float32([1, -60, 3]), 48).tobytes())
            graph.send(np.ones(24, np.float32).tobytes())
            assert [msgpack.unpackb(daemon.recv_multipart()[1])["slot"] for _ in range(2)] == [0, 2]
            assert bridge.wait() == 2
            assert "not decibels" in bridge.log
            assert "Vector Length to 48" in bridge.log


def test_missed_slots_become_silence_and_an_unknown_node_is_pointed_out(caplog):
    power = NodePower("a")
    vectors = [vector for message in (GREETING, *slot(0), *slot(3)) for vector in power.vectors(message)]
    assert np.frombuffer(b"".join(vectors), np.float32).tolist() == [1, 0.25, 0, 0, 0, 0, 1, 0.25]
    list(NodePower("aa").vectors(GREETING))
    assert "no node 'aa' now, so its power is 0; did you mean 'a'?" in caplog.text


def test_a_bridge_stays_on_loopback_unless_told_otherwise(monkeypatch):
    monkeypatch.setattr("fadecast.adapters.bridges.outlet.Sockets", None)  # Nothing is bound, whatever the check does.
    with pytest.raises(InputError, match="--insecure"):
        Outlet("tcp://0.0.0.0:*", insecure=False)


def test_flat_maps_hold_means_and_only_numbers():
    flattener = Flattener(every=2)
    silent = [Message(topic, body | {"transmissions": [], "send": []}) for topic, body in slot(1)]
    stats = {"slot": None, "seq": 2, "epoch": 0, "policy": "x", "source_silent": True, "power": {"a/b%": 0.5}}
    messages = (GREETING, *slot(0), *silent, Message("stats", stats))
    maps = dict(flat for message in messages for flat in flattener.maps(message))
    assert all(flat.pop("timestamp") > 0 for flat in maps.values())
    assert json.dumps(maps[b"stats"]) == '{"seq": 2, "epoch": 0, "source_silent": 1, "power/a%2Fb%25": 0.5}'
    assert maps[b"slot"] == {"slot": 1, "seq": 1, "epoch": 0, "missed": 0, "admit/s": 0.5, "sent/s": 0.75} | {
        "power/a": 0.625,
        "power/b": 0,
        "rate/a": 1,
        "rate/b": 0,
    }


def test_the_flat_bridge_publishes_a_topic_and_a_msgpack_map():
    with Publisher() as daemon, running("bridge", "flat", "--from", daemon.endpoint, "--publish", FREE) as bridge:
        daemon.greet()
        plotter = daemon.context.socket(zmq.SUB)
        plotter.rcvtimeo = PATIENCE * 1000
        plotter.subscribe("")
        plotter.connect(bridge.ready()["publish"])
        until(lambda: "a reader has joined" in bridge.log)
        daemon.slots(0)
        topic, body = plotter.recv_multipart()
        assert (topic, msgpack.unpackb(body)["power/a"]) == (b"slot", 1.25)
        assert bridge.stop() == 0
