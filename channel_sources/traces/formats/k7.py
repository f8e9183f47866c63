"""The JSON line that makes a CSV file a K7 connectivity trace. `delimited` reads the rows below it."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from fadecast.channel_sources.traces.stamps import Clock
from fadecast.channel_sources.traces.table import Table, split
from fadecast.channel_sources.traces.tones import channels_in
from fadecast.channel_sources.traces.values import check_version
from fadecast.controller.basics.errors import InputError


@dataclass(frozen=True)
class Header:
    channels: list[int] | None
    start: int | None


def header_in(table: Table) -> Header | None:
    """The header among the lines above the table, if there is one."""
    first = next((index for index, line in enumerate(table.preamble) if line.lstrip('"# ').startswith("{")), None)
    if first is None:
        return None
    fields = {key.lower(): value for key, value in _json(table.preamble[first:], table.delimiter).items()}
    check_version(fields.get("version", 1))
    listed = fields.get("channels")
    channels = channels_in(str(listed).replace("'", "")) if listed or listed == 0 else None
    if channels and len(set(channels)) < len(channels):
        raise InputError("the K7 header above lists a channel twice")
    if not channels:
        table.file.warn("the K7 header lists no channels, so the tones are those that the rows name")
    start = None
    with suppress(InputError):  # The date only helps to tell days from months.
        start = Clock(table.file.again()).read(str(fields.get("start_date")))
    return Header(channels, start)


def _json(lines: list[str], delimiter: str) -> dict[str, Any]:
    """The object as it was written, or as a spreadsheet saves it again: split into cells, and quoted."""
    causes = []
    for text in ("\n".join(lines), ",".join(split(lines[0], delimiter)), lines[0].replace(delimiter, ",")):
        try:
            return dict(json.JSONDecoder().raw_decode(text.lstrip("# "))[0])
        except (ValueError, TypeError, RecursionError) as error:
            causes.append(error)
    raise InputError(f"the K7 header above is not valid JSON: {causes[0]}")
