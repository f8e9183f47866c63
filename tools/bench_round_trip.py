"""A slot through the daemon's sockets, beside a bare ZeroMQ echo of the same message.

    python -m tools.bench_round_trip [SCENARIO]... [--policy learned] [--modes] [--feedback] [--encoder]

A round trip lasts from sending a channel message until its rate, power and coding messages have all arrived. The echo
is a Python process that publishes each message as it came. The two take turns, so that they meet the same noise. The
daemon saves its state and publishes `stats` meanwhile, as it would in service.

What the daemon adds is its median less the echo's, and its 99th percentile less the echo's, as multiples of the echo's
median. Each variant of a network has a daemon of its own, and takes turns with the others too.
"""

import multiprocessing
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice, product
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import click
import msgpack
import numpy as np
import zmq

from fadecast.adapters.cli.common import progress
from fadecast.adapters.experiment.closed_loop import ClosedLoop
from fadecast.adapters.experiment.threshold import ThresholdMedium
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.encoder import Encoder
from fadecast.controller.model.measurement import MessageFields
from fadecast.controller.network.reading import load_scenario, parse_scenario
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.policies.options import POLICIES, SELF_TUNING, Options
from fadecast.controller.runtime.engine import Engine
from tools.daemons import FREE, Served, serving
from tools.meshes import as_toml

VARIANTS: dict[str, dict[str, Any]] = {"modes": {"modes": "802.11a"}, "feedback": {"feedback": True}}
"""Keys for [radio]."""
AGE, ERROR_DB = 2, 2.0
"""Of the gains, with feedback."""
PAUSE_SECONDS = 0.0005
"""From a slot's last decision to the next slot's gains."""
TURN = 250
"""Round trips before the other takes over."""


class Loop:
    """A source and a subscriber around one peer, which answers a message with `answers` of its own."""

    def __init__(self, source: zmq.Socket[bytes], subscriber: zmq.Socket[bytes], answers: int) -> None:
        self._source, self._subscriber, self._answers = source, subscriber, answers
        self.seconds: list[float] = []

    def time(self, links: bytes, slots: list[bytes]) -> None:
        send, receive = self._source.send, self._subscriber.recv
        for slot in slots:
            start = time.perf_counter()
            send(links, zmq.SNDMORE)
            send(slot)
            for _ in range(2 * self._answers):
                receive()
            self.seconds.append(time.perf_counter() - start)
            time.sleep(PAUSE_SECONDS)

    def percentiles(self, skip: int) -> Floats:
        """The median and the 99th percentile, in microseconds."""
        return np.asarray(1e6 * np.percentile(self.seconds[skip:], [50, 99]))


def _echo(tell: Connection) -> None:
    context = zmq.Context()
    pull, publish = context.socket(zmq.PULL), context.socket(zmq.XPUB)
    tell.send([socket.bind(FREE).addr for socket in (pull, publish)])
    tell.send(publish.recv())
    while True:
        links, slot = pull.recv(), pull.recv()
        publish.send(links, zmq.SNDMORE)
        publish.send(slot)


@contextmanager
def _echo_loop(daemon: Served) -> Iterator[Loop]:
    here, there = multiprocessing.Pipe()
    process = multiprocessing.get_context("spawn").Process(target=_echo, args=(there,))
    process.start()
    there.close()
    try:
        channels, publish = here.recv()
        subscriber = daemon.connect(zmq.SUB, publish)
        subscriber.subscribe(b"")
        here.recv()
        yield Loop(daemon.connect(zmq.PUSH, channels), subscriber, 1)
    finally:
        process.kill()
        process.join()


def _frames(scenario: Scenario, policy: str) -> Iterator[bytes]:
    """With feedback, an engine here makes the daemon's decisions ahead of it, so that radios can report on them."""
    source = SourceRequest("rayleigh").open(scenario)
    if not scenario.radio.feedback:
        yield from (wire.encode_slot(*slot) for slot in enumerate(source))
        return
    radios = ClosedLoop(Engine(scenario, Options(policy=policy)), ThresholdMedium(source.links), AGE, ERROR_DB)
    for slot, true in enumerate(source):
        seen = radios.measure(true[None])[0]
        yield wire.encode_slot(slot, seen, MessageFields(AGE, radios.reports.get(slot, ())))
        radios.step(true, seen)


def _take_turns(names: list[str], policy: str, settle: int, slots: int) -> list[tuple[Floats, Floats]]:
    """For each scenario, its daemon's percentiles and its echo's."""
    with ExitStack() as stack:
        folder, pairs = Path(stack.enter_context(tempfile.TemporaryDirectory())), []
        for n, name in enumerate(names):
            daemon = stack.enter_context(serving(name, "--policy", policy, "--state", folder / str(n)))
            daemon.subscribe(wire.STATS)
            subscriber, scenario = daemon.subscribe(*wire.DECISION_TOPICS).socket, load_scenario(name)
            loop = Loop(daemon.connect(zmq.PUSH, daemon.channels), subscriber, len(wire.DECISION_TOPICS))
            links = wire.encode_links(SourceRequest("rayleigh").open(scenario).links)
            pairs.append((loop, stack.enter_context(_echo_loop(daemon)), links, _frames(scenario, policy)))
        bar = stack.enter_context(progress(settle + slots, Path(names[0]).stem))
        for _ in range(0, settle + slots, TURN):
            for loop, echo, links, frames in pairs:
                turn = list(islice(frames, TURN))
                loop.time(links, turn)
                echo.time(links, turn)
            bar.update(TURN)
    return [(loop.percentiles(settle), echo.percentiles(settle)) for loop, echo, *_ in pairs]


def round_trips(name: str, policy: str, settle: int, slots: int) -> tuple[Floats, Floats]:
    """The daemon's percentiles and the echo's."""
    return _take_turns([name], policy, settle, slots)[0]


def packing(name: str, policy: str, settle: int, slots: int) -> Floats:
    """Median microseconds in which the encoder writes a slot's messages, and in which Python packs the same maps."""
    scenario = load_scenario(name)
    engine, source, pack = (
        Engine(scenario, Options(policy=policy)),
        SourceRequest("rayleigh").open(scenario),
        msgpack.Packer().pack,
    )
    encoder, links, seconds = Encoder(engine.slot_state), tuple(source.links), []
    for gains in islice(source, settle + slots):
        decided = engine.step(links, gains)
        start = time.perf_counter()
        written = encoder.bodies(decided.slot, decided.seq, decided.epoch, 0b111)
        middle = time.perf_counter()
        packed = [pack(decided.stamp() | {key: getattr(decided, key)()}) for key in ("admit", "transmissions", "send")]
        seconds.append((middle - start, time.perf_counter() - middle))
        if list(written) != packed:
            raise click.ClickException(f"the encoder and msgpack differ in slot {decided.slot}")
    return np.asarray(1e6 * np.median(seconds[settle:], axis=0))


def _variant(name: str, variant: str, folder: str) -> str:
    whole, path = load_scenario(name).as_map(), Path(folder) / f"{variant}.toml"
    path.write_text(as_toml(parse_scenario(whole | {"radio": whole["radio"] | VARIANTS[variant]})))
    return str(path)


@click.command()
@click.argument("scenarios", nargs=-1)
@click.option(
    "--policy", "policies", type=click.Choice(POLICIES), multiple=True, default=SELF_TUNING, show_default=True
)
@click.option("--settle", type=click.IntRange(0), default=2000, show_default=True, help="Slots before timing starts.")
@click.option("--slots", type=click.IntRange(100), default=3000, show_default=True, help="Slots that are timed.")
@click.option("--modes", is_flag=True, help="Also with the modes of 802.11a.")
@click.option("--feedback", is_flag=True, help="Also with late, noisy gains, and reports.")
@click.option("--encoder", is_flag=True, help="Also what the encoder saves against packing in Python.")
def main(
    scenarios: tuple[str, ...], policies: tuple[str, ...], settle: int, slots: int, encoder: bool, **wanted: bool
) -> None:
    """Time round trips on each of SCENARIOS: by default paper8, mesh100 and room30."""
    variants = [variant for variant in VARIANTS if wanted[variant]]
    click.echo("median / 99th percentile")
    headings = "daemon, us", "echo, us", "adds, us", "in echoes", *["times plain"] * bool(variants)
    click.echo(f"{'':<32}" + "".join(f"{heading:>16}" for heading in headings))
    names = scenarios or ["paper8", "mesh100", "room30"]
    for name, policy in product(names, policies):
        with tempfile.TemporaryDirectory() as folder:
            found = _take_turns([name, *(_variant(name, v, folder) for v in variants)], policy, settle, slots)
        plain_trip, plain_echo = (percentiles[0] for percentiles in found[0])
        for variant, (daemon, echo) in zip(["", *variants], found, strict=True):
            added = daemon - echo
            cells = [f"{median:,.0f} / {tail:,.0f}" for median, tail in (daemon, echo, added)]
            cells.append("{:.1f} / {:.1f}".format(*added / echo[0]))
            cells += [f"{added[0] / (plain_trip - plain_echo):.2f}"] * bool(variant)
            click.echo(f"{Path(name).stem:<10}{policy:<12}{variant:<10}" + "".join(f"{cell:>16}" for cell in cells))
        if encoder:
            ours, plain = packing(name, policy, settle, slots)
            share = (plain - ours) / (plain_trip + plain - ours)
            click.echo(f"  the encoder takes {ours:.0f} us and Python {plain:.0f}: it saves {share:.0%} of the trip")


if __name__ == "__main__":
    main()
