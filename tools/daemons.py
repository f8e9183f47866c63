"""A real daemon on free loopback ports, with plain pyzmq and msgpack clients for it.

with serving("paper8", "--lossless") as daemon:
    subscriber = daemon.subscribe("rate", "power", "coding")
    fadecast("feed", "rayleigh", "--scenario", "paper8", "--slots", 10, "--to", daemon.channels)
    decisions = subscriber.slots(10)
"""

import json
import select
import signal
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import msgpack
import numpy as np
import zmq

from tools.command import FADECAST

PATIENCE = 60
"""Seconds. Nothing should take this long, even on a loaded machine."""
STARTING = 220
FREE = "tcp://127.0.0.1:*"


@contextmanager
def serving(scenario="paper8", *flags, keys=None, endpoints=None, program=FADECAST, **popen):
    """Yield a ready `Served`. `keys` are the ClientKeys for its own clients; `endpoints` reuses an earlier one's."""
    endpoints = endpoints or dict.fromkeys(("channels", "publish", "control"), FREE)
    command = [*program, "serve", scenario, *flags, *(f"--{name}={where}" for name, where in endpoints.items())]
    with tempfile.NamedTemporaryFile("a") as log:
        process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=log, text=True, **popen)
        try:
            with closing(Served(process, log.name, keys)) as daemon:
                yield daemon
                assert "Traceback" not in daemon.log
        finally:
            process.kill()
            process.communicate()


@contextmanager
def threaded(scenario="paper8", options=None, client_keys=None, **settings):
    """Yield `Clients` of a daemon in a thread, which starts far sooner than a process. It ends cleanly."""
    from fadecast.controller.daemon.serving import open_daemon
    from fadecast.controller.daemon.settings import Settings
    from fadecast.controller.network.reading import load_scenario
    from fadecast.controller.runtime.engine import Engine

    settings = Settings(**dict.fromkeys(("channels", "publish", "control"), FREE) | settings)
    engine = Engine(settings.fitted(load_scenario(scenario) if isinstance(scenario, str | Path) else scenario), options)
    with closing(open_daemon(engine, settings)) as daemon, ThreadPoolExecutor(1) as thread:
        running = thread.submit(daemon.run)
        try:
            with closing(Clients(daemon.endpoints, client_keys)) as clients:
                yield clients
        finally:
            daemon.alarm.stop()
            running.result(PATIENCE)


def until(condition):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return value


class Clients:
    """For a daemon's `channels`, `publish` and `control`, which it also has as `endpoints`."""

    def __init__(self, endpoints, keys=None):
        self.endpoints, self.keys, self.context = endpoints, keys, zmq.Context()
        self.channels, self.publish, self.control = (endpoints[name] for name in ("channels", "publish", "control"))
        self.source, self._sockets = None, []

    def close(self):
        self.context.destroy(linger=0)

    def connect(self, kind, endpoint, **options):
        self._sockets.append(socket := self.context.socket(kind))
        for name, value in ({"linger": 0, "rcvtimeo": PATIENCE * 1000, "sndtimeo": PATIENCE * 1000} | options).items():
            setattr(socket, name, value)
        if self.keys:
            self.keys.apply(socket)
        socket.connect(endpoint)
        return socket

    def request(self, op, **keys):
        return self.answer(self.begin_request(op, **keys))

    def begin_request(self, op, **keys):
        socket = self.connect(zmq.REQ, self.control)
        socket.send(msgpack.packb({"op": op, **keys}))
        return socket

    def answer(self, socket):
        with socket:
            return msgpack.unpackb(socket.recv())

    def status(self, **wanted):
        """The status, once it has these values."""
        return until(lambda: (now := self.request("status")).items() >= wanted.items() and now)

    def push(self, *frames):
        self.source = self.source or self.connect(zmq.PUSH, self.channels)
        self.source.send_multipart(frames)

    def feed(self, links, gains, first=0, **fields):
        """Send `gains` (slots, links, tones), labelled from `first`, each with the keys of `fields`."""
        listed = msgpack.packb([list(link) for link in links])
        for slot, row in enumerate(gains, first):
            self.push(listed, msgpack.packb({"slot": slot, "gains": np.asarray(row, "<f8").tobytes()} | fields))

    def subscribe(self, *topics, **options):
        """A subscriber that has joined."""
        return Subscriber(self.connect(zmq.SUB, self.publish, **options), topics)


class Served(Clients):
    def __init__(self, process, log_path, keys):
        self.process, self._log_path = process, log_path
        line = process.stdout.readline() if select.select([process.stdout], [], [], STARTING)[0] else ""
        assert line, f"the daemon did not start: {self.log}"
        super().__init__(json.loads(line), keys)

    @property
    def log(self):
        return Path(self._log_path).read_text()

    def stop(self, number=signal.SIGTERM):
        """The exit status after this signal."""
        self.process.send_signal(number)
        return self.process.wait(PATIENCE)


class Subscriber:
    def __init__(self, socket, topics):
        self.socket = socket
        for topic in (*topics, "topology"):
            socket.subscribe(topic)
        self.greeting = self.next("topology")

    def receive(self):
        topic, body = self.socket.recv_multipart()
        return topic.decode(), msgpack.unpackb(body)

    def next(self, wanted):
        """The next map of this topic. Other topics before it are dropped."""
        while (message := self.receive())[0] != wanted:
            pass
        return message[1]

    def slots(self, count):
        """The next slots as lines of a decisions file. It must have subscribed to rate, power and coding."""
        return [self.next("rate") | self.next("power") | self.next("coding") for _ in range(count)]
