"""The networks of docs/race.md, each raced by `fadecast compare --ns3`. Other flags go to that command.

    python -m tools.bench_race [--network mesh] [--jobs 1]

All have wifi8's radio. In `room`, ten nodes all hear each other, and two sessions have three sinks each. `line` has
three of wifi8's shorter links in a row, and one session from end to end. `mesh` is mesh12, with its gains scaled as
wifi8 scales paper8's.
"""

import subprocess
import tempfile
from pathlib import Path

import click

from fadecast.controller.network.reading import load_scenario
from fadecast.controller.network.scenario import Scenario
from tools.command import FADECAST
from tools.meshes import as_toml
from tools.rooms import room

NETWORKS = ("wifi8", "room", "line", "mesh")


def network(name: str) -> Scenario:
    wifi8 = load_scenario("wifi8")
    if name == "line":
        session = wifi8.sessions[0].model_copy(update={"sinks": ("4",)})
        return wifi8.model_copy(update={"nodes": wifi8.nodes[:4], "links": wifi8.links[:3], "sessions": (session,)})
    if name == "mesh":
        mesh = load_scenario("mesh12")
        links = tuple(link.model_copy(update={"mean_gain": link.mean_gain * 1e-7}) for link in mesh.links)
        return mesh.model_copy(update={"radio": wifi8.radio, "links": links})
    return room(10, sessions=2, sinks=3).model_copy(update={"radio": wifi8.radio}) if name == "room" else wifi8


@click.command(help=__doc__, context_settings={"ignore_unknown_options": True})
@click.option("--network", "names", multiple=True, type=click.Choice(NETWORKS), default=NETWORKS)
@click.argument("flags", nargs=-1, type=click.UNPROCESSED)
def main(names: tuple[str, ...], flags: tuple[str, ...]) -> None:
    for name in names:
        click.echo(name, err=True)
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, f"{name}.toml")).write_text(as_toml(network(name)))
            subprocess.run([*FADECAST, "compare", path, "--ns3", *flags], check=True)


if __name__ == "__main__":
    main()
