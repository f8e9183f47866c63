"""The SOURCE argument and its flags, which every command that reads channel gains shares."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import click

from fadecast.adapters.cli.common import progress
from fadecast.channel_sources.flags import LAWS, OWN_FLAGS
from fadecast.channel_sources.request import SourceRequest

if TYPE_CHECKING:
    from fadecast.channel_sources.source import Sample, Source

ENDLESS_SLOTS = 20_000
"""Where a command that must end stops an endless source, unless --slots is given."""


def _pairs(_context: click.Context, _parameter: click.Parameter, given: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    if wrong := [text for text in given if not text.partition("=")[2]]:
        raise click.BadParameter(f"{wrong[0]!r} should be KEY=VALUE")
    return tuple((key.strip(), value) for key, _, value in (text.partition("=") for text in given))


_PARAMETERS = (
    click.argument("source"),
    click.option("--slots", type=click.IntRange(min=1), metavar="N", help="Stop after this many slots."),
    click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Seed of the fading [default: 0]."),
    click.option(
        "--slot-seconds", type=float, metavar="S", help="A slot's length. A time-stamped trace is resampled to it."
    ),
    click.option("--start", metavar="WHEN", help="Begin this many seconds in (slots, with no stamps), or at a date."),
    click.option("--loop", is_flag=True, help="Repeat the trace, with slot numbers that keep rising."),
    click.option("--tx-dbm", type=float, metavar="DBM", help="Transmit power behind a trace's RSSI [default: 0]."),
    click.option(
        "--columns",
        metavar="time=A,from=B,...",
        help="A table's time, from, to, tone, and rssi, snr, gain or gain_db columns: by name, or by number from 1.",
    ),
    click.option("--link", metavar="FROM,TO", help="The two ends of a log, capture or array of one link."),
    click.option("--tones", type=int, metavar="N", help="Tones to make of CSI, or of a trace that has none."),
    click.option("--fading", type=click.Choice(LAWS, case_sensitive=False), help="Lay fading over a trace."),
    click.option("--rice-k", type=float, metavar="K", help="Direct over scattered power, linear [default: 4]."),
    click.option("--nakagami-m", type=float, metavar="M", help="Nakagami's shape, from 0.5 [default: 2]."),
    click.option("--doppler", type=float, metavar="HZ", help="Correlate the fading in time, at this Doppler shift."),
    click.option(
        "--source-option",
        "source_options",
        multiple=True,
        callback=_pairs,
        metavar="KEY=VALUE",
        help="For a plug-in, or to settle what a trace leaves open. Repeat it for more.",
    ),
)


def source_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the SOURCE argument and the flags that shape it, and pass them on as one `source`, a SourceRequest."""

    @functools.wraps(command)
    def with_source(source: str, **rest: Any) -> None:
        flags = {field.name: rest.pop(field.name) for field in dataclasses.fields(SourceRequest)[1:]}
        flags["source_options"] += tuple((key, value) for key in OWN_FLAGS if (value := rest.pop(key)) is not None)
        command(source=SourceRequest(source, **flags), **rest)

    for parameter in reversed(_PARAMETERS):
        parameter(with_source)
    return with_source


def optional_source(command: click.Command) -> click.Command:
    """For a command in which something else can take the place of SOURCE. Its name is then empty."""
    for parameter in command.params:
        if parameter.name == "source":
            parameter.required, parameter.default = False, ""
    return command


def with_progress(source: "Source", label: str) -> "Iterator[Sample]":
    with progress(source.slots, label) as bar:
        for sample in source.samples():
            yield sample
            bar.update()
