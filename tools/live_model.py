"""A live network in one process and in made-up time: the real engine, stations and air, with no socket.

network = LiveModel(load_scenario("live8"), Options(policy="learned"))
network.run(1000, {"s1": steady(0.5e6)})
network.received["s1", "4"]
"""

import struct
from collections import defaultdict
from itertools import count
from random import Random

import msgpack
import numpy as np

from fadecast.adapters.node.air import Air
from fadecast.adapters.node.station import Station
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.gathering import Gathered
from fadecast.controller.daemon.settings import Settings
from fadecast.controller.runtime.engine import Engine

LABEL = struct.Struct("<Id")
"""What a test datagram starts with: its number, and when it was sent."""


def steady(bits_a_second, size=1316):
    """The sizes of the datagrams of each slot, given its length."""
    owed = 0.0

    def sizes(seconds):
        nonlocal owed
        whole, owed = divmod(owed + bits_a_second * seconds / 8 / size, 1)
        return [size] * int(whole)

    return sizes


class LiveModel:
    def __init__(self, scenario, options=None, seed=0, doppler=1.0, error_db=1.0):
        self.scenario, self.options = Settings(clock=True).fitted(scenario), options
        self.seconds, self.now = self.scenario.radio.slot_seconds, 1.7e9
        self.sent, self.received = defaultdict(list), defaultdict(list)
        """By session, and by (session, sink): (time, datagram)."""
        self.deaf = set()
        """Nodes whose radio neither sends nor hears."""
        self.tamper = lambda frame: [frame]
        """What becomes of a frame on its way from the radio."""
        self.message_loss = 0.0
        self._random, self._streams = Random(seed), count(1)
        source = SourceRequest("rayleigh", seed=seed, doppler=doppler).open(self.scenario)
        self._gains, self.air = iter(source), Air(self.scenario, source.links, error_db, seed)
        self.stations = {}
        self.start_daemon()
        for node in self.scenario.nodes:
            self.start(node.id)

    def start_daemon(self):
        self.engine = Engine(self.scenario, self.options)
        self.gathered = Gathered(self.engine)
        self.engine.on_change = self._follow_change

    def start(self, node):
        def put_out(session, datagram):
            self.received[session, node].append((self.now, datagram))

        self.stations[node] = Station(node, put_out, lambda: self.now, lambda: next(self._streams))
        self.stations[node].become(self._topology())

    def send(self, session, size):
        label = LABEL.pack(len(self.sent[session]), self.now)
        datagram = (label + self._random.randbytes(size))[:size]
        self.sent[session].append((self.now, datagram))
        source = next(each.source for each in self.engine.scenario.sessions if each.id == session)
        if source in self.stations:
            self.stations[source].take(session, datagram)

    def run(self, slots, traffic=None):
        """`traffic` has a function like `steady` for each session."""
        for _ in range(slots):
            began = self.now
            self._decide(began + self.seconds)
            self.now, gains = began + 0.1 * self.seconds, next(self._gains)
            if self.air.due <= self.now:
                for node, frame in self.air.carry(gains):
                    if node in self.stations and node not in self.deaf:
                        for arriving in self.tamper(frame):
                            self.stations[node].hear(arriving)
            self._tell()
            self.now = began + 0.3 * self.seconds
            for session, sizes in (traffic or {}).items():
                for size in sizes(self.seconds):
                    self.send(session, size)
            self.now = began + 0.9 * self.seconds
            self._tell()
            self.now = began + self.seconds

    def _decide(self, starts):
        engine = self.engine
        label = 0 if engine.slot is None else engine.slot + 1
        decisions = engine.step((), np.zeros((0, engine.network.tones)), label, self.gathered.take(label, 0))
        bulletin = self.gathered.nodes.bulletin(decisions, starts)
        for node, station in self.stations.items():
            for frame in station.decide(bulletin):
                if node not in self.deaf:
                    self.air.take(frame, self.now)

    def _tell(self):
        for station in self.stations.values():
            for links, body in station.messages():
                if self._random.random() >= self.message_loss:
                    listed = wire.decode_links(msgpack.packb(links))
                    self.gathered.add(listed, msgpack.packb(body), self.engine.field_reader())

    def _topology(self):
        return {"scenario": self.engine.scenario.as_map(), "clock": {"lead": 1}}

    def _follow_change(self, _):
        self.gathered.follow_change()
        for station in self.stations.values():
            station.become(self._topology())
