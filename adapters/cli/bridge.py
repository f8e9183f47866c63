"""`fadecast bridge`"""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import islice
from typing import TYPE_CHECKING, Any

import click

from fadecast.adapters.cli.common import announce
from fadecast.adapters.cli.connection import control_option, key_options
from fadecast.adapters.cli.following import from_option
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire

if TYPE_CHECKING:
    from fadecast.adapters.bridges.outlet import Outlet
    from fadecast.adapters.client.stream import Message
    from fadecast.controller.daemon.security import ClientKeys

GAINS, POWER, FLAT = "tcp://127.0.0.1:5770", "tcp://127.0.0.1:5771", "tcp://127.0.0.1:9872"


def _publish_options(default: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    where = click.option("--publish", default=default, show_default=True, metavar="EP", help="Where to publish.")
    insecure = click.option("--insecure", is_flag=True, help="Allow --publish beyond loopback.")
    return lambda command: from_option(where(insecure(key_options(command))))


@click.group("bridge", short_help="Connect GNU Radio or PlotJuggler to the daemon.")
def command() -> None:
    """Translate between the daemon and other programs.

    Each bridge prints one JSON line when it is ready, and runs until Ctrl-C or SIGTERM.
    """


@command.command(short_help="Feed the daemon from a GNU Radio flowgraph.")
@click.argument("scenario")
@click.option("--from", "endpoint", default=GAINS, show_default=True, metavar="EP", help="The ZMQ sink's address.")
@click.option("--to", default=wire.CHANNELS, show_default=True, metavar="EP", help="The daemon's channels endpoint.")
@control_option
@click.option("--topic", metavar="KEY", help="Read a PUB Sink with this filter key ('' for none), not a PUSH Sink.")
@click.option("--reciprocal", is_flag=True, help="The vector has each link once, for both directions.")
@click.option(
    "--complex", "amplitudes", is_flag=True, help="The items are complex amplitudes h, and the gain is |h|^2."
)
@click.option("--slots", type=click.IntRange(1, sys.maxsize), metavar="N", help="Stop after this many vectors.")
@key_options
def gains(
    scenario: str,
    endpoint: str,
    to: str,
    control: str | None,
    topic: str | None,
    slots: int | None,
    keys: "ClientKeys | None",
    **form: bool,
) -> None:
    """Send a GNU Radio flowgraph's stream of channel gains to the daemon, one vector a slot.

    A vector holds linear power gains as floats: SCENARIO's links in order, each forward and then back, tone by tone.
    The line printed at the start gives its length and that order.
    """
    from fadecast.adapters.bridges.gnuradio import Vectors, forward, read_vectors
    from fadecast.adapters.client import Sender
    from fadecast.adapters.client.acceptance import checked
    from fadecast.adapters.client.following import until_interrupted
    from fadecast.controller.network.reading import load_scenario

    vectors = Vectors(load_scenario(scenario), **form)
    if not vectors.links:
        raise InputError(f"{scenario} has no links to measure")
    incoming = read_vectors(wire.endpoint(endpoint), topic, vectors)
    with (
        until_interrupted(),
        Sender(to, keys=keys, timeout=None) as sender,
        checked(sender, to, control, keys, len(vectors.links), vectors.scenario.radio.tones) as count,
        closing(incoming),
    ):
        announce({"vector_length": vectors.length, "tones": vectors.scenario.radio.tones, "links": vectors.rows})
        forward(islice(incoming, slots), vectors.links, sender, count)


@command.command(short_help="Stream a node's power to a GNU Radio flowgraph.")
@click.argument("node")
@_publish_options(POWER)
def power(node: str, endpoint: str, publish: str, insecure: bool, keys: "ClientKeys | None") -> None:
    """Publish NODE's power on each tone for a flowgraph's ZMQ SUB Source, as one vector of floats a slot."""
    from fadecast.adapters.bridges.gnuradio import NodePower
    from fadecast.adapters.bridges.outlet import Outlet
    from fadecast.adapters.client.following import until_interrupted
    from fadecast.adapters.client.stream import DECISIONS

    def ready(scenario: dict[str, Any]) -> None:
        announce({"publish": outlet.endpoint, "vector_length": scenario["radio"]["tones"]})

    translator = NodePower(node)
    with until_interrupted(), closing(Outlet(publish, insecure, together=True)) as outlet:
        for message in _messages(endpoint, keys, DECISIONS, outlet, ready):
            for vector in translator.vectors(message):
                outlet.send(vector)


@command.command(short_help="Publish flat maps of numbers, for PlotJuggler.")
@click.option("--every", type=click.IntRange(1), default=1, metavar="N", help="Send the means of each N slots.")
@click.option("--encoding", type=click.Choice(["msgpack", "json"]), default="msgpack", show_default=True)
@_publish_options(FLAT)
def flat(every: int, encoding: str, endpoint: str, publish: str, insecure: bool, keys: "ClientKeys | None") -> None:
    """Publish the decisions and the statistics as flat maps of numbers, under the topics `slot` and `stats`.

    In PlotJuggler, start the ZMQ Subscriber with the protocol MessagePack.
    """
    from fadecast.adapters.bridges.flat import TOPICS, Flattener
    from fadecast.adapters.bridges.outlet import Outlet
    from fadecast.adapters.client.following import until_interrupted

    translator = Flattener(every)
    with until_interrupted(), closing(Outlet(publish, insecure)) as outlet:
        for message in _messages(endpoint, keys, TOPICS, outlet, lambda _: announce({"publish": outlet.endpoint})):
            for topic, numbers in translator.maps(message):
                outlet.send(topic, wire.pack(numbers) if encoding == "msgpack" else json.dumps(numbers).encode())


def _messages(
    endpoint: str,
    keys: "ClientKeys | None",
    topics: Iterable[str],
    outlet: "Outlet",
    ready: Callable[[dict[str, Any]], None],
) -> Iterator["Message"]:
    """The daemon's messages. `ready` gets its scenario on joining."""
    from fadecast.adapters.client.following import batches
    from fadecast.adapters.client.stream import Stream

    with closing(Stream(endpoint, keys, topics)) as stream:
        joined = False
        for batch in batches(stream):
            outlet.attend()
            if batch and not joined:
                joined = True
                ready(batch[0].body["scenario"])
            yield from batch
