"""The scenario's [trace] table. The controller only carries it, for the commands that open a trace."""

from typing import Annotated

from pydantic import Field

from fadecast.controller.network.quantities import Number
from fadecast.controller.network.schema import Id, Table

Text = Annotated[str, Field(min_length=1, max_length=2_000)]


class TraceReading(Table):
    """How `fadecast init` was told to read its trace. Each key stands in for the flag or source option of its name."""

    tx_dbm: Annotated[Number, Field(ge=-200, le=200)] | None = None
    columns: Text | None = None
    link: Text | None = None
    axes: Text | None = None
    chip: Id | None = None
    dates: Text | None = None
    encoding: Text | None = None
    ends: Text | None = None
    mac: Text | None = None
    noise_dbm: Id | None = None
    rssi_dbm: Id | None = None
    unit: Text | None = None
    variable: Text | None = None
