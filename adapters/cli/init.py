"""`fadecast init`."""

import dataclasses
import logging
import shlex
from collections.abc import Iterator
from pathlib import Path

import click

from fadecast.adapters.cli.sources import ENDLESS_SLOTS, source_options, with_progress
from fadecast.channel_sources.flags import LAWS
from fadecast.channel_sources.request import SourceRequest
from fadecast.controller.basics import limits
from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.text import printable
from fadecast.controller.network.mode_tables import TABLES

log = logging.getLogger(__name__)
_SETTLING_SLOTS = 500
"""A shorter trace ends before the controller has settled, so the suggested command loops it."""


@click.command()
@source_options
@click.option(
    "-o", "--out", type=click.Path(path_type=Path, dir_okay=False), help="Write here, not to standard output."
)
@click.option(
    "--degree",
    type=click.IntRange(2, limits.DEGREE),
    default=limits.DEGREE,
    show_default=True,
    help="The most usable links at a node. Weaker ones only interfere.",
)
@click.option(
    "--radio",
    type=click.Choice(list(TABLES), case_sensitive=False),
    help="Write this real radio, with its modes, in dBm, MHz and ms. Without it, rates follow Shannon's formula.",
)
def command(source: SourceRequest, out: Path | None, degree: int, radio: str | None) -> None:
    """Write a commented scenario that runs as it is on a trace.

    It remembers --tx-dbm, --columns, --link and each --source-option, so commands that are given it need none of them.

    \b
        fadecast init trace.k7.gz --radio 802.15.4 --out network.toml
        fadecast simulate network.toml trace.k7.gz
    """
    from fadecast.channel_sources import plugins
    from fadecast.channel_sources.starter.radios import implied_by
    from fadecast.channel_sources.starter.scenario import starter_scenario
    from fadecast.channel_sources.summary import summarise
    from fadecast.channel_sources.traces.file import option_key
    from fadecast.channel_sources.traces.recognition import is_recording
    from fadecast.controller.basics.files import replacing

    if source.name in LAWS:
        raise InputError(f"{source.name} takes its links from a scenario, so it cannot give one; name a trace")
    if out and is_recording(out):
        raise InputError(f"{out} is a trace, which is never replaced; choose another --out")
    # A real radio sends a packet in one mode across its band, so a capture's subcarriers become one tone.
    channels = source.open(None, ENDLESS_SLOTS, default_tones=1 if radio else None)
    summary = summarise(channels, with_progress(channels, "reading"))
    repeat = ["--loop"] if summary.slots < _SETTLING_SLOTS and not (source.loop or source.slots) else []
    is_trace = channels.kind != plugins.KIND
    options = {option_key(key): value for key, value in source.source_options if is_trace}
    rest = dataclasses.replace(source, tx_dbm=None, source_options=()) if is_trace else source
    this, arguments = str(out or "THIS_FILE"), [source.name, *_flags(rest), *repeat]
    run = shlex.join(["fadecast", "simulate", this, *arguments])
    remarks = [
        f"A scenario for {source.name} ({channels.kind}, {summary.slots:,} slots). Run it with:",
        run,
        f"or live, with `{shlex.join(['fadecast', 'serve', this])}` running:",
        shlex.join(["fadecast", "feed", *arguments, "--scenario", this]),
        *(f"Assumed: {text}." for text in channels.notes.assumptions),
    ]
    if not radio and (implied := implied_by(channels.kind)):
        remarks.append(f"Rates follow Shannon's formula. For the radios behind this format, add --radio {implied}.")
        log.info("rates follow Shannon's formula; for the radios behind this format, add --radio %s", implied)
    remarks = [printable(remark) for remark in remarks]
    text = starter_scenario(
        summary, channels.recorded, remarks, degree=degree, radio=radio, tx_dbm=source.tx_dbm, options=options
    )
    if not out:
        click.echo(text.encode(), nl=False)
        return
    with replacing(out, channels.files) as file:
        file.write(text.encode())
    click.echo(printable(f"Wrote {out}. Run it with: {run}"))


def _flags(source: SourceRequest) -> Iterator[str]:
    """The source's flags as they were given."""
    for field in dataclasses.fields(source)[1:]:
        flag, value = f"--{field.name.replace('_', '-')}", getattr(source, field.name)
        if field.name == "source_options":
            yield from (f"--source-option={key}={text}" for key, text in value)
        elif value != field.default:
            yield flag if value is True else f"{flag}={value}"
