"""The SOURCE argument and its flags, which every command that reads channel gains shares."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import click

from channel_sources.request import SourceRequest

_PARAMETERS = (
    click.argument("source"),
    click.option("--slots", type=click.IntRange(min=1), metavar="N", help="Stop after this many slots."),
    click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Seed of random fading."),
    click.option("--slot-seconds", type=float, metavar="S", help="Resample a time-stamped trace to slots this long."),
    click.option("--tx-dbm", type=float, metavar="DBM", help="Transmit power behind a trace's RSSI.  [default: 0]"),
    click.option("--tones", type=click.IntRange(min=1), metavar="N", help="Tones, for a trace that has none."),
)


def source_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the SOURCE argument and the flags that shape it, and pass them on as one `source`, a SourceRequest."""

    @functools.wraps(command)
    def with_source(source: str, **rest: Any) -> None:
        flags = {field.name: rest.pop(field.name) for field in dataclasses.fields(SourceRequest)[1:]}
        command(source=SourceRequest(source, **flags), **rest)

    for parameter in reversed(_PARAMETERS):
        parameter(with_source)
    return with_source
