"""`fadecast testbed`"""

import logging
from contextlib import closing
from dataclasses import asdict, replace
from typing import Any

import click

from fadecast.adapters.cli.air import error_option
from fadecast.adapters.cli.common import announce, policy_options
from fadecast.adapters.cli.sources import optional_source, source_options
from fadecast.adapters.node.addresses import named_addresses
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.text import printable
from fadecast.controller.daemon.settings import Settings
from fadecast.controller.policies.options import Options

log = logging.getLogger(__name__)
_FREE = "tcp://127.0.0.1:*"
_WALKING_SLOWLY_HZ = 1.0


@optional_source
@click.command("testbed", short_help="Start a whole live network here: daemon, air and every node.")
@click.argument("scenario", default="live8")
@source_options
@error_option
@click.option("--input", "inputs", multiple=True, metavar="SESSION=udp://HOST:PORT", help="Where a source listens.")
@click.option("--output", "outputs", multiple=True, metavar="SESSION:SINK=udp://HOST:PORT", help="Where a sink sends.")
@click.option("--channels", default=_FREE, metavar="EP", help="The daemon's, as for `serve`. By default a free port.")
@click.option("--publish", default=_FREE, metavar="EP", help="Likewise.")
@click.option("--control", default=_FREE, metavar="EP", help="Likewise.")
@click.option("--lead", type=int, metavar="N", help="As for `serve`. On a busy machine, 2 makes fewer frames late.")
@policy_options
def command(
    scenario: str,
    source: SourceRequest,
    error_db: float,
    inputs: tuple[str, ...],
    outputs: tuple[str, ...],
    options: Options,
    **flags: Any,
) -> None:
    """Run SCENARIO as a live network over the true channel SOURCE, until Ctrl-C or SIGTERM.

    They default to live8 and rayleigh, and fading without a trace to --doppler 1. Once all nodes have joined, it
    prints one JSON line with where to send and where to listen. What no flag names gets a free port on loopback.

    \b
      fadecast testbed
      fadecast testbed live8 rayleigh --input s1=udp://127.0.0.1:5000 --output s1:6=udp://127.0.0.1:5006
    """
    from fadecast.adapters.client.following import until_interrupted
    from fadecast.adapters.node.air_server import AirServer
    from fadecast.adapters.node.testbed import ANY_PORT, Testbed
    from fadecast.channel_sources.flags import LAWS
    from fadecast.controller.network.reading import load_scenario

    with until_interrupted():
        network = Settings(clock=True, **flags).fitted(load_scenario(scenario))
        testbed = Testbed(
            network, named_addresses(inputs, "--input"), named_addresses(outputs, "--output", "SESSION:SINK")
        )
        source = replace(source, name=source.name or "rayleigh")
        if source.name in LAWS and source.doppler is None:
            source = replace(source, doppler=_WALKING_SLOWLY_HZ)
        serve = [f"--{name}={value}" for name, value in (flags | asdict(options)).items() if value is not None]
        with closing(AirServer(network, source.open(network), ANY_PORT, error_db, source.seed)) as air:
            log.info("starting the daemon and the nodes; the first run compiles for about half a minute")
            testbed.run(air, [*serve, "--", scenario], _tell)


def _tell(places: dict[str, Any]) -> None:
    announce(places)
    for session, sinks in places["outputs"].items():
        ends = ", ".join(f"{address} (node {sink})" for sink, address in sinks.items())
        log.info("%s", printable(f"{session}: send to {places['inputs'].get(session, 'nowhere')}, listen at {ends}"))
    log.info("to see it: fadecast watch --from %s", places["publish"])
