"""The `fadecast` command. Each subcommand is the `command` of the module with its name, imported when it is needed."""

import importlib
import logging
import os
import sys
from importlib.util import find_spec

import click

from fadecast.controller.basics.errors import InputError

COMMANDS = (
    *("demo", "serve", "feed", "watch", "ctl", "keys"),
    *("testbed", "node", "air"),
    *("simulate", "audit", "compare", "optimum", "offline", "report", "sweep"),
    *("inspect", "init", "convert"),
    *("record", "dashboard", "bridge", "transfer", "ns3"),
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name in COMMANDS if find_spec(f"{__name__}.{name}")]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="fadecast")
def fadecast() -> None:
    """Real-time rate, coding and power control for wireless multicast with network coding.

    Start with `fadecast demo`.
    """


def main() -> None:
    logging.basicConfig(format="fadecast: %(message)s", level=logging.WARNING)
    logging.getLogger("fadecast").setLevel(logging.INFO)
    # The matrices here are small, and idle BLAS threads would spin on the cores that the slots need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        fadecast(prog_name="fadecast")
    except (InputError, OSError) as error:
        named = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}"
        click.echo(f"fadecast: error: {named or error}", err=True)
        sys.exit(2)
