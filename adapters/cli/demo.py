"""`fadecast demo`"""

import click

from fadecast.adapters.cli.common import policy_options
from fadecast.controller.basics.errors import InputError
from fadecast.controller.policies.options import Options


@click.command("demo", short_help="See it work: a daemon, a source and a subscriber.")
@click.option("--dashboard", is_flag=True, help="Keep running with the web page, while a link fails and comes back.")
@click.option("--feedback", is_flag=True, help="Give it late, noisy gains and reports, and show loss and margin.")
@click.option("--stream", is_flag=True, help="Carry UDP datagrams in real time, with a process for each node.")
@click.option("--port", type=click.IntRange(0, 65535), metavar="P", help="The page's port. By default, a free one.")
@click.option(
    "--slots",
    type=click.IntRange(1),
    metavar="N",
    help="How many. By default 20,000, 8,000 with --feedback, 1,000 with --stream, or no end with the page.",
)
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="Seed of the fading.")
@policy_options
def command(
    dashboard: bool, feedback: bool, stream: bool, port: int | None, slots: int | None, seed: int, options: Options
) -> None:
    """Run a daemon, a fading source and a subscriber on the paper's network, and show what is delivered.

    It uses free loopback ports and ends by itself in a few seconds. The first run compiles for a while.
    """
    from fadecast.adapters.client.following import until_interrupted
    from fadecast.adapters.demo import show
    from fadecast.adapters.demo import stream as streams

    if port is not None and not dashboard:
        raise InputError("--port is the dashboard's; add --dashboard")
    with until_interrupted():
        port = (port or 0) if dashboard else None
        if stream:
            streams.run(options, slots, seed, port)
        else:
            show.run(options, slots, seed, port, feedback)
