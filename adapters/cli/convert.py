"""`fadecast convert`."""

import shutil
from pathlib import Path

import click

from fadecast.adapters.cli.sources import ENDLESS_SLOTS, source_options, with_progress
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.text import printable


@click.command()
@source_options
@click.argument("out", metavar="OUT.npz", type=click.Path(path_type=Path, dir_okay=False))
@click.option("--scenario", metavar="FILE", help="Gives a synthetic source its links; a trace is checked against it.")
@click.option("--trim", is_flag=True, help="Keep only the links among the scenario's nodes.")
def command(source: SourceRequest, out: Path, scenario: str | None, trim: bool) -> None:
    """Write any source as a native .npz trace.

    SOURCE is a trace, a plug-in, or rayleigh, rice or nakagami, which run for 20,000 slots unless --slots says
    otherwise. The gains are those that `feed` and `simulate` use, bit for bit.
    """
    from fadecast.channel_sources import plugins
    from fadecast.channel_sources.matching import trimmed
    from fadecast.channel_sources.traces.formats.writing import write_npz
    from fadecast.controller.basics.files import replacing
    from fadecast.controller.network.reading import load_scenario

    if out.suffix.lower() != ".npz":
        raise InputError(f"{out}: the output is a NumPy archive, so give it a name that ends in .npz")
    if trim and not scenario:
        raise InputError("--trim keeps the links among a scenario's nodes; give --scenario FILE")
    network = load_scenario(scenario) if scenario else None
    channels = source.open(network, ENDLESS_SLOTS)
    if network and trim:
        channels = trimmed(channels, network)
    links, tones, slots = channels.links, channels.tones, None if channels.kind == plugins.KIND else channels.slots
    with replacing(out, [*channels.files, *filter(None, [scenario])]) as file:
        needed, free = 8 * (slots or 0) * len(links) * tones, shutil.disk_usage(out.resolve().parent).free
        if needed > free:
            raise InputError(
                f"{out} needs {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free; use fewer --slots"
            )
        slots = write_npz(file, links, tones, with_progress(channels, "converting"), slots, channels.timed)
    click.echo(printable(f"{out}: {slots:,} slots, {len(links):,} links, {tones:,} tone(s)"))
