"""`fadecast keys`"""

import shlex
from pathlib import Path

import click

from fadecast.controller.basics.text import printable


@click.command("keys", short_help="Make the keys that encrypt a daemon's sockets.")
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.argument("clients", nargs=-1)
@click.option(
    "--rights",
    multiple=True,
    metavar="LIST",
    help="What these clients may do: any of watch, feed and control, with commas between. By default, all three.",
)
def command(folder: Path, clients: tuple[str, ...], rights: tuple[str, ...]) -> None:
    """Make CURVE keys in FOLDER: the daemon's, unless it is there, and one for each of CLIENTS (default: client).

    Run it again to add clients. To shut one out, delete FOLDER/clients/NAME.key. No key is ever replaced.

    \b
      fadecast keys keys laptop
      fadecast keys keys radio --rights feed,watch
      fadecast serve paper8 --keys keys
      fadecast ctl --key keys/laptop.key_secret status
    """
    from fadecast.controller.daemon.security import RIGHTS, SERVER, make_keys, parse_rights

    for path in make_keys(folder, clients or ("client",), parse_rights(",".join(rights or RIGHTS))):
        flag, value = ("--keys", folder) if path.stem == SERVER else ("--key", path)
        click.echo(printable(f"made {path}; use it with {flag} {shlex.quote(str(value))}"))
