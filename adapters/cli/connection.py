"""Options for the commands that connect to a daemon."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from fadecast.controller.basics.errors import InputError

_FILE = click.Path(dir_okay=False, path_type=Path)
control_option = click.option(
    "--control",
    metavar="EP",
    help="The daemon's control socket, to ask whether it takes the slots. With the default --to, the default is tried.",
)


def key_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags for an encrypted daemon, and pass them on as `keys: ClientKeys | None`."""

    @click.option(
        "--key",
        type=_FILE,
        envvar="FADECAST_KEY",
        show_envvar=True,
        help="This client's .key_secret file, for a daemon that runs with --keys.",
    )
    @click.option("--server-key", type=_FILE, help="The daemon's server.key, if the --key file does not hold it.")
    @functools.wraps(command)
    def with_keys(*arguments: Any, key: Path | None, server_key: Path | None, **rest: Any) -> None:
        from fadecast.controller.daemon.security import ClientKeys

        if server_key and not key:
            raise InputError("--server-key needs --key, this client's own .key_secret file")
        command(*arguments, keys=ClientKeys.load(key, server_key) if key else None, **rest)

    return with_keys
