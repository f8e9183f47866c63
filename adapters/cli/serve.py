"""`fadecast serve`"""

import signal
from pathlib import Path
from typing import Any

import click

from fadecast.adapters.cli.common import announce, policy_options
from fadecast.controller.daemon import wire
from fadecast.controller.daemon.settings import SAVE_EVERY, Settings
from fadecast.controller.policies.options import Options


@click.command("serve", short_help="Run the daemon: channel gains in, decisions out.")
@click.argument("scenario")
@click.option("--channels", default=wire.CHANNELS, show_default=True, metavar="EP", help="Where sources push gains.")
@click.option("--publish", default=wire.PUBLISH, show_default=True, metavar="EP", help="Where tools subscribe.")
@click.option("--control", default=wire.CONTROL, show_default=True, metavar="EP", help="Where requests are answered.")
@policy_options
@click.option(
    "--state",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Resume from this file, and save to it on a timer, after a change, on request and at the end.",
)
@click.option("--save-every", default=SAVE_EVERY, show_default=True, metavar="SECONDS", help="The timer of --state.")
@click.option("--live", is_flag=True, help="When behind, decide the newest slot and skip the rest.")
@click.option("--clock", is_flag=True, help="Decide slots in real time, from whatever any number of radios report.")
@click.option("--lead", type=int, metavar="N", help="With --clock, publish N slots before the start. By default 1.")
@click.option("--lossless", is_flag=True, help="Wait for a subscriber to join, and for any that is slow. For replays.")
@click.option(
    "--queue",
    type=int,
    metavar="N",
    help="Messages kept for a slow subscriber. By default, about 24 MiB of them.",
)
@click.option(
    "--slot-seconds",
    type=float,
    metavar="SECONDS",
    help="Count slots that take longer as deadline misses. By default, the scenario's slot_seconds.",
)
@click.option(
    "--silent-after",
    type=float,
    metavar="SECONDS",
    help="Report the source as silent after this long. By default 1 second, or 10 slots if that is longer.",
)
@click.option(
    "--prices",
    type=int,
    default=0,
    metavar="N",
    help="Add the prices behind the schedule to every Nth `power` message.",
)
@click.option("--multipliers", is_flag=True, help="Add all the multipliers to `iterates`.")
@click.option(
    "--keys",
    type=click.Path(file_okay=False, path_type=Path),
    help="Encrypt all three sockets, and admit only this folder's clients. See `fadecast keys`.",
)
@click.option("--insecure", is_flag=True, help="Allow endpoints beyond loopback without --keys.")
def command(scenario: str, options: Options, **flags: Any) -> None:
    """Run the daemon on SCENARIO, a TOML file or the built-in paper8, until Ctrl-C or SIGTERM.

    Once it can decide a slot at full speed, it prints one JSON line with its three endpoints. The port * picks a
    free one. The first run compiles for a while.

    \b
      fadecast serve paper8
      fadecast serve testbed.toml --state testbed.state --live --slot-seconds 0.001
      fadecast serve live8 --clock
    """
    # Until the daemon is ready there is nothing to save, and the compiler would keep Python's own handler waiting.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    from fadecast.controller.network.reading import load_scenario

    settings = Settings(**flags)
    network = settings.fitted(load_scenario(scenario))
    # Mistakes so far were reported without the second that numba takes to load.
    from fadecast.controller.daemon.serving import serve
    from fadecast.controller.runtime.engine import Engine

    serve(Engine(network, options), settings, announce)
