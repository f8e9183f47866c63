"""A live network as real processes on free loopback ports, each of which can be killed and started again.

with live_network("live8", "--policy", "learned") as network:
    network.send("s1", b"hello")
    network.wait_for(1)
    network.received["s1", "4"]
"""

import json
import select
import selectors
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path

from fadecast.controller.network.reading import load_scenario
from tools.command import FADECAST, fadecast
from tools.daemons import STARTING, serving, until

TRACE_SLOTS = 60_000


@contextmanager
def live_network(scenario="live8", *serve_flags, **keywords):
    with ExitStack() as stack:
        yield LiveNetwork(stack, scenario, serve_flags, **keywords)


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class LiveNetwork:
    """`air` is an outside radio's program, which takes a scenario file, an .npz, a port and the error in dB.

    Each sink's datagrams are kept in `received` with their times, unless `listen` is false or `on_datagram` is set.
    """

    def __init__(self, stack, scenario, serve_flags, air=None, seed=0, listen=True, keys=None, node_flags=()):
        self._stack, self._scenario, self._serve_flags, self._keys = stack, scenario, serve_flags, keys
        self._node_flags, self.folder = node_flags, Path(stack.enter_context(tempfile.TemporaryDirectory()))
        network = load_scenario(scenario)
        self.sessions, self.received, self.nodes, self.daemon = network.sessions, defaultdict(list), {}, None
        self.on_datagram = lambda key, datagram: self.received[key].append((time.time(), datagram))
        self.inputs = {session.id: free_port() for session in self.sessions}
        self.outputs = {(session.id, sink): free_port() for session in self.sessions for sink in session.sinks}
        self._sender = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        if listen:
            self._listen()
        self._start_air(air, seed)
        self.start_daemon()
        self.start(*(node.id for node in network.nodes))
        self.joined = self.daemon.request("status")

    def start_daemon(self):
        endpoints = self.daemon and self.daemon.endpoints
        daemon = serving(self._scenario, "--clock", *self._serve_flags, endpoints=endpoints, keys=self._keys)
        self.daemon = self._stack.enter_context(daemon)

    def start(self, *nodes):
        for node in nodes:
            flags = [f"--input={s.id}=udp://127.0.0.1:{self.inputs[s.id]}" for s in self.sessions if s.source == node]
            flags += [
                f"--output={m}=udp://127.0.0.1:{port}" for (m, sink), port in self.outputs.items() if sink == node
            ]
            flags += ["--radio", self.radio, "--from", self.daemon.publish, "--to", self.daemon.channels]
            self.nodes[node] = self._spawn(f"node {node}", [*FADECAST, "node", node, *flags, *self._node_flags])
        for node in nodes:
            assert json.loads(self._first_line(f"node {node}", self.nodes[node]))["node"] == node

    def kill(self, node):
        self.nodes[node].kill()
        self.nodes[node].wait()

    def send(self, session, datagram):
        self._sender.sendto(datagram, ("127.0.0.1", self.inputs[session]))

    def wait_for(self, count, session=None):
        keys = [key for key in self.outputs if session in (None, key[0])]
        until(lambda: all(len(self.received[key]) >= count for key in keys))

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def stop_air(self):
        """Its counts."""
        self.air.send_signal(signal.SIGTERM)
        return json.loads(self.air.stdout.readline())

    def _start_air(self, outside, seed):
        fading = ["rayleigh", "--doppler", "1", "--seed", str(seed)]
        if outside:
            gains = self.folder / "gains.npz"
            fadecast("convert", *fading, gains, "--scenario", self._scenario, "--slots", TRACE_SLOTS)
            self.air = self._spawn("air", [sys.executable, outside, self._scenario, gains, 0, 1])
            self.radio = f"127.0.0.1:{int(self._first_line('air', self.air))}"
        else:
            self.air = self._spawn("air", [*FADECAST, "air", self._scenario, *fading, "--error-db=1", "--listen=0"])
            self.radio = json.loads(self._first_line("air", self.air))["radio"]

    def _spawn(self, name, command):
        with (self.folder / f"{name}.log").open("a") as log:
            process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=log, text=True)
        self._stack.callback(self._end, name, process)
        return process

    def _end(self, name, process):
        process.kill()
        process.communicate()
        assert "Traceback" not in self.log(name), self.log(name)

    def _first_line(self, name, process):
        line = process.stdout.readline() if select.select([process.stdout], [], [], STARTING)[0] else ""
        assert line, f"{name} did not start: {self.log(name)}"
        return line

    def _listen(self):
        selector, ended = self._stack.enter_context(selectors.DefaultSelector()), threading.Event()
        for key, port in self.outputs.items():
            listener = self._stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
            listener.bind(("127.0.0.1", port))
            selector.register(listener, selectors.EVENT_READ, key)

        def collect():
            while not ended.is_set():
                for ready, _ in selector.select(0.1):
                    self.on_datagram(ready.data, ready.fileobj.recv(1 << 16))

        thread = threading.Thread(target=collect)
        thread.start()
        self._stack.callback(thread.join)
        self._stack.callback(ended.set)
