"""`fadecast node`"""

from contextlib import closing
from typing import TYPE_CHECKING

import click

from fadecast.adapters.cli.common import announce
from fadecast.adapters.cli.connection import key_options
from fadecast.adapters.cli.following import from_option
from fadecast.adapters.node.addresses import Address, named_addresses
from fadecast.controller.daemon import wire

if TYPE_CHECKING:
    from fadecast.controller.daemon.security import ClientKeys

_STREAM = "SESSION=udp://HOST:PORT"


@click.command("node", short_help="Run one node of a live network: UDP in, radio frames, UDP out.")
@click.argument("node", metavar="ID")
@click.option("--radio", required=True, metavar="HOST:PORT", help="Its radio's UDP address, such as `fadecast air`.")
@from_option
@click.option("--to", default=wire.CHANNELS, show_default=True, metavar="EP", help="The daemon's channels endpoint.")
@click.option("--input", "inputs", multiple=True, metavar=_STREAM, help="Where a source listens. Repeat it for more.")
@click.option("--output", "outputs", multiple=True, metavar=_STREAM, help="Where a sink sends. Repeat it for more.")
@click.option("--wait", is_flag=True, help="Join even if the network does not have this node or its roles yet.")
@key_options
def command(
    node: str,
    radio: str,
    endpoint: str,
    to: str,
    inputs: tuple[str, ...],
    outputs: tuple[str, ...],
    wait: bool,
    keys: "ClientKeys | None",
) -> None:
    """Be node ID of the network that `fadecast serve --clock` controls, until Ctrl-C or SIGTERM.

    It prints one JSON line once it has joined. It may start before the daemon, and outlives it.

    \b
      fadecast node 1 --radio 127.0.0.1:5764 --input s1=udp://127.0.0.1:5000
      fadecast node 2 --radio 127.0.0.1:5764
      fadecast node 6 --radio 127.0.0.1:5764 --output s1=udp://127.0.0.1:5006
    """
    from fadecast.adapters.client.following import until_interrupted

    with until_interrupted():
        streams = named_addresses(inputs, "--input"), named_addresses(outputs, "--output")
        places = Address.parse(radio, "--radio"), wire.endpoint(endpoint), wire.endpoint(to)
        from fadecast.adapters.node.process import Node, Settings

        with closing(Node(node, Settings(*places, *streams, keys, wait))) as running:
            running.run(announce)
