"""`fadecast air`"""

from contextlib import closing

import click

from fadecast.adapters.cli.common import announce
from fadecast.adapters.cli.sources import source_options
from fadecast.adapters.node.addresses import Address
from fadecast.channel_sources.request import SourceRequest

error_option = click.option(
    "--error-db",
    type=float,
    default=0.0,
    metavar="X",
    help="The standard deviation of the error in each received power.",
)


@click.command("air", short_help="Emulate the radios of all nodes, in real time.")
@click.argument("scenario")
@source_options
@click.option(
    "--listen",
    default="127.0.0.1:5764",
    show_default=True,
    metavar="HOST:PORT",
    help="The UDP address for every node's --radio. Port 0 picks a free one.",
)
@error_option
def command(scenario: str, source: SourceRequest, listen: str, error_db: float) -> None:
    """Carry the frames of SCENARIO's nodes over the true channel SOURCE, until Ctrl-C or SIGTERM.

    It prints one JSON line with its address, and at the end another with its counts. A trace is repeated.

    \b
      fadecast air live8 rayleigh --doppler 1 --error-db 1
    """
    from fadecast.adapters.client.following import until_interrupted
    from fadecast.adapters.node.air_server import AirServer
    from fadecast.controller.network.reading import load_scenario

    address, network = Address.parse(listen, "--listen"), load_scenario(scenario)
    with closing(AirServer(network, source.open(network), address, error_db, source.seed)) as server:
        with until_interrupted():
            announce({"radio": str(server.address).removeprefix("udp://")})
            server.run()
        announce(server.air.counts)
