"""A node's sockets, and the loop that joins them to its `Station`."""

import logging
import math
import socket
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any, NamedTuple

import msgpack
import zmq

from fadecast.adapters.client.following import Absence
from fadecast.adapters.client.line import Line
from fadecast.adapters.client.stream import Stream
from fadecast.adapters.coding.span import warm_up
from fadecast.adapters.node import addresses
from fadecast.adapters.node.addresses import Address
from fadecast.adapters.node.outlet import STEP_SECONDS, Outlet
from fadecast.adapters.node.roles import Sink, Source
from fadecast.adapters.node.station import Station
from fadecast.controller.basics.arrays import Pair
from fadecast.controller.basics.errors import InputError, suggestion
from fadecast.controller.daemon.complaints import Complaints
from fadecast.controller.daemon.interpreter import Collector, quick_interpreter
from fadecast.controller.daemon.nodes import FRAME_FIGURES
from fadecast.controller.daemon.security import ClientKeys
from fadecast.controller.model.ids import Spelling, spelled

log = logging.getLogger(__name__)
_QUEUED_MESSAGES = 500
_TICK_SECONDS = 0.5
"""Between two greetings of the radio. Figures go out with every other one."""
_AT_ONCE = 256
"""Datagrams or messages that are read from one socket before the others get their turn."""
_JUDGED_SECONDS, _MOST_LATE, _LEAST_LATE_FRAMES = 5, 0.05, 5
"""The slot is too short if, over this time, more than this share of the frames and this many are late."""
_MORE, _LAST = int(zmq.NOBLOCK | zmq.SNDMORE), int(zmq.NOBLOCK)


class Settings(NamedTuple):
    radio: Address
    publish: str
    channels: str
    inputs: Mapping[str, Address]
    outputs: Mapping[str, Address]
    keys: ClientKeys | None = None
    wait: bool = False
    """Whether the node may be absent from the network when it joins."""


class Node:
    def __init__(self, node: str, settings: Settings) -> None:
        self._settings, self._station = settings, Station(spelled(node), self._put_out, time.time)
        with ExitStack() as stack:
            self._radio = stack.enter_context(addresses.connected(settings.radio, "--radio"))
            self._inputs = {
                m: stack.enter_context(addresses.listening(at, "--input")) for m, at in settings.inputs.items()
            }
            outputs = {
                m: stack.enter_context(addresses.connected(at, "--output")) for m, at in settings.outputs.items()
            }
            self._outlets = {m: Outlet(partial(addresses.send, opened)) for m, opened in outputs.items()}
            warm_up()
            # With `immediate`, nothing queues for a daemon that is not there, to reach it stale.
            self._line = stack.enter_context(closing(Line(zmq.PUSH, settings.channels, settings.keys, immediate=1)))
            self._stream = stack.enter_context(
                closing(Stream(settings.publish, settings.keys, ["nodes"], _QUEUED_MESSAGES))
            )
            self.close = stack.pop_all().close
        self._scenario: dict[str, Any] = {}
        self._recent: deque[tuple[int, int]] = deque([(0, 0)], maxlen=_JUDGED_SECONDS + 1)
        """The counts of frames that were sent and late, at each of the last seconds."""
        self._slow, self._no_radio = Complaints("the slot is too short for this machine"), Complaints("no radio")
        self._unsent = Complaints("could not reach the daemon's channels socket")

    def run(self, joined: Callable[[dict[str, Any]], None]) -> None:
        """Until interrupted. `joined` gets the node's addresses once it knows the network."""
        absence, station = Absence(self._stream), self._station
        while not (self._scenario and self._line.up):
            zmq.zmq_poll([(self._stream.line.socket, zmq.POLLIN)], 20)
            self._follow_daemon()
            self._line.update()
            absence.report()
            if self._scenario and self._stream.line.up and not self._line.up:
                self._await_channels()
        self._greet()
        readers = {opened.fileno(): session for session, opened in self._inputs.items()}
        decisions, radio = self._stream.line.socket, self._radio.fileno()
        watched: list[Any] = [(reader, int(zmq.POLLIN)) for reader in (decisions, radio, *readers)]
        with quick_interpreter():
            joined(self._addresses())
            ticks, tick_due = self._ticks(absence), 0.0
            while True:
                seconds = min(station.due - time.time(), tick_due - time.monotonic())
                if any(outlet.waiting for outlet in self._outlets.values()):
                    seconds = min(seconds, STEP_SECONDS)
                ready: dict[Any, int] = dict(zmq.zmq_poll(watched, max(math.ceil(1000 * seconds), 0)))
                if decisions in ready:
                    self._follow_daemon()
                if radio in ready:
                    self._listen()
                for reader in readers.keys() & ready.keys():
                    for datagram in _waiting(self._inputs[readers[reader]]):
                        station.take(readers[reader], datagram)
                for links, body in station.messages():
                    self._tell(links, body)
                for outlet in self._outlets.values():
                    outlet.flush(time.monotonic())
                if time.monotonic() >= tick_due:
                    tick_due = time.monotonic() + _TICK_SECONDS
                    next(ticks)

    def _follow_daemon(self) -> None:
        station, waiting = self._station, [(self._stream.line.socket, int(zmq.POLLIN))]
        for _ in range(_AT_ONCE):
            if not (message := self._stream.take()):
                return
            if message.topic == "topology":
                self._become(message.body)
            elif message.topic == "nodes":
                for frame in station.decide(message.body):
                    addresses.send(self._radio, msgpack.packb(frame))
                    station.counts["sent" if time.time() <= frame["at"] else "late"] += 1
                if not zmq.zmq_poll(waiting, 0):  # Quicker than a receive that fails.
                    return

    def _become(self, topology: dict[str, Any]) -> None:
        station, scenario, first = self._station, topology["scenario"], not self._scenario
        if first:
            station.node = Spelling(node["id"] for node in scenario["nodes"])(station.node)
        station.become(topology)
        if scenario != self._scenario:
            self._scenario = scenario
            for mistake, fatal in _mistakes(station.node, self._settings, scenario):
                if first and fatal and not self._settings.wait:
                    raise InputError(f"{mistake}. If a later change will mend that, give --wait")
                log.warning("%s", mistake)

    def _await_channels(self) -> None:
        """The two sockets connect at about the same time, so one that lags for long has the wrong address or key."""
        if not self._line.socket.poll(1000, zmq.POLLOUT):
            self._line.update()
            self._unsent.add(self._line.trouble())

    def _listen(self) -> None:
        for datagram in _waiting(self._radio):
            try:
                frame = msgpack.unpackb(datagram)
            except (ValueError, TypeError):
                frame = None
            self._station.hear(frame)

    def _put_out(self, session: str, datagram: bytes) -> None:
        if outlet := self._outlets.get(session):
            outlet.put(datagram)

    def _tell(self, links: list[Pair], body: dict[str, Any]) -> None:
        """What cannot go now is dropped. The daemon and the other nodes make up for a lost message."""
        with suppress(zmq.Again):
            self._line.socket.send(msgpack.packb(links), _MORE)
            self._line.socket.send(msgpack.packb(body), _LAST)

    def _greet(self) -> None:
        addresses.send(self._radio, msgpack.packb({"from": self._station.node}))
        if error := self._radio.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            self._no_radio.add(f"nothing answers at {self._settings.radio} (error {error}); is `fadecast air` running?")

    def _ticks(self, absence: Absence) -> Iterator[None]:
        collector, then = Collector(), time.monotonic()
        while True:
            for _ in range(2):
                self._greet()
                self._line.update()
                absence.report()
                yield
            then, seconds = (now := time.monotonic()), now - then
            self._tell(
                [], {"slot": 0, "gains": [], "node": {"id": self._station.node, "figures": self._figures(seconds)}}
            )
            collector.collect()

    def _figures(self, seconds: float) -> dict[str, Any]:
        counts, roles = self._station.counts, self._station.roles.items()
        self._recent.append((counts["sent"], counts["late"]))
        sent, late = (now - before for now, before in zip(self._recent[-1], self._recent[0], strict=True))
        if too_slow := late >= max(_MOST_LATE * (sent + late), _LEAST_LATE_FRAMES):
            self._slow.add(
                f"{late:,} of the last {sent + late:,} frames were late; "
                "lengthen slot_seconds, raise `serve --lead`, or check that the clocks agree"
            )
        return {
            "frames": {key: counts[key] for key in FRAME_FIGURES},
            "too_slow": too_slow,
            "inputs": {m: role.meter.figures(seconds, "dropped") for m, role in roles if isinstance(role, Source)},
            "outputs": {m: role.meter.figures(seconds, "missed") for m, role in roles if isinstance(role, Sink)},
        }

    def _addresses(self) -> dict[str, Any]:
        inputs = {m: at._replace(port=self._inputs[m].getsockname()[1]) for m, at in self._settings.inputs.items()}
        places = {"inputs": inputs, "outputs": self._settings.outputs}
        return {"node": self._station.node} | {
            key: {m: str(at) for m, at in each.items()} for key, each in places.items()
        }


def _waiting(opened: socket.socket) -> Iterator[bytes]:
    with suppress(OSError):
        for _ in range(_AT_ONCE):
            yield opened.recv(1 << 16)


def _mistakes(node: str, settings: Settings, scenario: Mapping[str, Any]) -> Iterator[tuple[str, bool]]:
    """What does not fit this network, and whether that is surely a mistake. A session may yet be added."""
    nodes, sessions = [each["id"] for each in scenario["nodes"]], {s["id"]: s for s in scenario["sessions"]}
    if node not in nodes:
        named = any(node in (s["source"], *s["sinks"]) for s in sessions.values())
        yield f"the network has no node {node!r}; its nodes are {', '.join(nodes):.200}", not named
    for flag, names in (("--input", settings.inputs), ("--output", settings.outputs)):
        for name in names:
            if not (session := sessions.get(name)):
                hint = suggestion(name, sessions)
                yield f"{flag} is unused until the network has a session {name!r}{hint}", False
            elif not session.get("offered"):
                yield f"{flag} needs offered = true in the session {name!r}", True
            elif flag == "--input" and node != session["source"]:
                yield f"--input {name}: its source is node {session['source']!r}, not {node!r}", True
            elif flag == "--output" and node not in session["sinks"]:
                yield f"--output {name}: its sinks are {', '.join(session['sinks']):.200}, not node {node!r}", True
