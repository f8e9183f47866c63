"""The demo of live streams: datagrams go into a testbed, and are compared with what comes out."""

import itertools
import select
import socket
import struct
import time
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import asdict
from random import Random

from fadecast.adapters.client import Control
from fadecast.adapters.demo.show import FAILING, say
from fadecast.adapters.node import addresses
from fadecast.adapters.node.addresses import Address
from fadecast.adapters.node.children import Child, children
from fadecast.adapters.node.testbed import ANY_PORT
from fadecast.controller.network.reading import load_scenario
from fadecast.controller.policies.options import Options

SCENARIO, SLOTS = "live8", 1000
BITS_A_SECOND, DATAGRAM_BYTES = 0.5e6, 1316
_LABEL = struct.Struct("<Id")
"""A datagram's number, and when it was sent."""
_DRAIN_SECONDS = 10.0
Sink = tuple[str, str]


class _Streams:
    """The applications at both ends."""

    def __init__(self, inputs: list[socket.socket], outputs: dict[socket.socket, Sink]) -> None:
        self.sent, self.intact, self.delay = 0, Counter[Sink](), dict.fromkeys(outputs.values(), 0.0)
        self._inputs, self._outputs, self._began = inputs, outputs, time.monotonic()

    def send_for(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (now := time.monotonic()) < end:
            if now >= (due := self._began + self.sent * 8 * DATAGRAM_BYTES / BITS_A_SECOND):
                for opened in self._inputs:
                    addresses.send(opened, _LABEL.pack(self.sent, now) + _body(self.sent))
                self.sent += 1
            self._receive(max(due - now, 0))

    def drain(self) -> None:
        end = time.monotonic() + _DRAIN_SECONDS
        while time.monotonic() < end and self.intact.total() < self.sent * len(self._outputs):
            self._receive(0.1)

    def _receive(self, seconds: float) -> None:
        for opened in select.select(self._outputs, [], [], seconds)[0]:
            with suppress(OSError, struct.error):
                number, sent = _LABEL.unpack_from(datagram := opened.recv(1 << 16))
                if datagram[_LABEL.size :] == _body(number):
                    self.intact[self._outputs[opened]] += 1
                    self.delay[self._outputs[opened]] += time.monotonic() - sent


def run(options: Options, slots: int | None, seed: int, port: int | None) -> None:
    """With a `port`, serve the dashboard there. It then has no end, unless `slots` is given."""
    scenario = load_scenario(SCENARIO)
    say(f"{len(scenario.nodes)} node processes, the daemon and an emulated radio, under 1 Hz fading.", style="bold")
    for session in scenario.sessions:
        ends = " and ".join(session.sinks)
        say(f"  {session.id}: {BITS_A_SECOND / 1e6:g} Mbit/s of UDP from node {session.source} to {ends}")
    with ExitStack() as stack:
        sinks = [(session.id, sink) for session in scenario.sessions for sink in session.sinks]
        outputs = {stack.enter_context(addresses.listening(ANY_PORT, "--output")): sink for sink in sinks}
        flags = [f"--output={m}:{sink}={opened.getsockname()[1]}" for opened, (m, sink) in outputs.items()]
        flags += [f"--{name}={value}" for name, value in asdict(options).items() if value is not None]
        stack.enter_context(children()).append(
            testbed := Child("the testbed", "testbed", SCENARIO, f"--seed={seed}", "--error-db=1", *flags)
        )
        places = testbed.announcement()
        inputs = [addresses.connected(Address.parse(at, "--input"), "--input") for at in places["inputs"].values()]
        streams = _Streams([stack.enter_context(opened) for opened in inputs], outputs)
        if port is not None:
            started = stack.enter_context(children())
            started.append(page := Child("the dashboard", "dashboard", "--from", places["publish"], "--port", port))
            say(f"Open {page.announcement()['url']} in a browser. Ctrl-C ends the demo.", style="bold")
        seconds = None if port is not None and not slots else (slots or SLOTS) * (scenario.radio.slot_seconds or 0)
        _narrate(streams, seconds, Control(places["control"]))
        streams.drain()
    say()
    for session_id, sink in sinks:
        count = streams.intact[session_id, sink]
        delay = f", after {1000 * streams.delay[session_id, sink] / count:.0f} ms on average" if count else ""
        say(f"{session_id} at node {sink}: {count:,} of {streams.sent:,} datagrams came out intact{delay}")
    say("\nTo send your own: fadecast testbed", style="dim")


def _narrate(streams: _Streams, seconds: float | None, control: Control) -> None:
    """Half way through a run that ends, a link fails."""
    for second in itertools.count():
        if seconds is not None and second >= seconds:
            return
        if seconds and second == seconds // 2 > 0:
            control.change(remove={"links": [FAILING]})
            say(f"  link {'-'.join(FAILING)} fails")
        streams.send_for(1 if seconds is None else min(seconds - second, 1))
        came = ", ".join(f"{m} at {sink} {streams.intact[m, sink]:,}" for m, sink in streams.delay)
        say(f"  {second + 1:>3} s: {streams.sent:,} sent; out so far: {came}")


def _body(number: int) -> bytes:
    return Random(number).randbytes(DATAGRAM_BYTES - _LABEL.size)
