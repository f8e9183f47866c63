"""A whole live network on this machine: the daemon and every node as processes, and the air in this one."""

import logging
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from fadecast.adapters.node.addresses import Address, listening
from fadecast.adapters.node.air_server import AirServer
from fadecast.adapters.node.children import Child, children
from fadecast.adapters.node.frames import Sizes
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.schema import Session

log = logging.getLogger(__name__)
ANY_PORT = Address("127.0.0.1", 0)
MOST_NODES = 64
"""Each is a process of about 130 MB."""


class Testbed:
    """It also starts the nodes and the streams that the scenario's events will add.

    `inputs` are by session and `outputs` by "SESSION:SINK". Those that are not given get free ports on loopback.
    """

    def __init__(self, scenario: Scenario, inputs: Mapping[str, Address], outputs: Mapping[str, Address]) -> None:
        Sizes.of(scenario.radio.as_map())
        timeline = [then for _, then in scenario.timeline()]
        self._nodes = list(dict.fromkeys(node.id for then in timeline for node in then.nodes))
        self._sessions = {s.id: s for then in timeline for s in then.sessions if s.offered}
        self._changes = len(timeline) > 1
        if not self._sessions:
            raise InputError("no session has offered = true, so there is no stream to carry")
        if len(self._nodes) > MOST_NODES:
            raise InputError(f"a testbed runs at most {MOST_NODES} nodes on one machine, not {len(self._nodes):,}")
        sinks = [f"{s.id}:{sink}" for s in self._sessions.values() for sink in s.sinks]
        self._inputs, self._outputs = (
            _completed("--input", inputs, [*self._sessions]),
            _completed("--output", outputs, sinks),
        )
        self._ended: set[str] = set()

    def run(self, air: AirServer, serve: Sequence[str], ready: Callable[[dict[str, Any]], None]) -> None:
        """Until interrupted, or until the daemon ends. `serve` has its arguments."""
        with children() as started:
            started.append(daemon := Child("the daemon", "serve", "--clock", *serve))
            endpoints, radio = daemon.announcement(), str(air.address).removeprefix("udp://")
            with ExitStack() as held:  # The ports for outputs stay taken until the nodes have picked their own.
                for name, address in self._outputs.items():
                    if not address.port:
                        port = held.enter_context(listening(address, "--output")).getsockname()[1]
                        self._outputs[name] = address._replace(port=port)
                common = ["--radio", radio, "--from", endpoints["publish"], "--to", endpoints["channels"]]
                for node in self._nodes:
                    started.append(Child(f"node {node}", "node", *common, *self._flags(node), "--", node))
                inputs = {m: at for child in started[1:] for m, at in child.announcement()["inputs"].items()}
            outputs = {m: {t: str(self._outputs[f"{m}:{t}"]) for t in s.sinks} for m, s in self._sessions.items()}
            pids = {node: child.process.pid for node, child in zip(self._nodes, started[1:], strict=True)}
            ready(endpoints | {"radio": radio, "inputs": inputs, "outputs": outputs, "pids": pids})
            air.run(lambda: self._watch(started))

    def _flags(self, node: str) -> Iterator[str]:
        for name, session in self._sessions.items():
            yield from self._stream_flags(node, name, session)
        if self._changes:
            yield "--wait"

    def _stream_flags(self, node: str, name: str, session: Session) -> Iterator[str]:
        if node == session.source:
            yield f"--input={name}={self._inputs[name]}"
        if node in session.sinks:
            yield f"--output={name}={self._outputs[f'{name}:{node}']}"

    def _watch(self, started: list[Child]) -> None:
        """A node may be killed on purpose, to see the others go on."""
        if started[0].process.poll() is not None:
            raise ChildProcessError("the daemon has ended")
        for child in started[1:]:
            if child.process.poll() is not None and child.name not in self._ended:
                self._ended.add(child.name)
                log.warning("%s has ended; to start it again: fadecast %s", child.name, shlex.join(child.arguments))


def _completed(flag: str, given: Mapping[str, Address], names: list[str]) -> dict[str, Address]:
    for name in given.keys() - names:
        raise InputError(f"{flag} names {name!r}, which is none of {', '.join(names):.300}")
    return {name: given.get(name, ANY_PORT) for name in names}
