"""What to tell the user of a table that lacks a column. A wrong hint still runs, so nothing is guessed by position."""

import re
import shlex
from collections.abc import Sequence
from itertools import islice

from fadecast.channel_sources.names import some
from fadecast.channel_sources.traces.choices import chosen_columns, likely_table, place_of
from fadecast.channel_sources.traces.columns import KINDS, role_of
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.table import Table
from fadecast.channel_sources.traces.values import exact, is_missing

_ROWS_SEEN = 1000
_RSSI_DBM = -150, -1
_RSSI_NAME = re.compile(
    r"(node|gateway|gw|packet|pkt|frame|last|raw|rx|link|uplink|downlink)[\W_]*rssi\W*(dbm)?\W*", re.I
)
_MATRIX = "A matrix of nodes needs from\\to in its corner."


def advice(file: TraceFile) -> str:
    """The columns that were found, and how to name them. "" if the file does not look like a table."""
    table = likely_table(file)
    if not (names := table.names):
        return ""
    chosen = chosen_columns(file)
    given = {place_of(column, names): standard for standard, column in chosen.items() if column}
    roles = [role_of(given.get(place, name)) for place, name in enumerate(names)]
    ignored = {KINDS[role] for standard, column in chosen.items() if not column and (role := role_of(standard))}
    roles = [
        role if place in given or KINDS.get(role or "") not in ignored else None for place, role in enumerate(roles)
    ]
    kinds = {KINDS[role] for role in roles if role}
    free = [place for place, role in enumerate(roles) if not role]
    link = file.link() or ("*", "*")
    ends = [end for end, name in zip(("from", "to"), link, strict=True) if end not in kinds and name == "*"]
    found = f"Its columns are {some(names, 20)}." if table.headed else f"Its first row is {some(table.first_row, 20)}."

    rssi = [] if "value" in kinds else [place for place in free if "rssi" in names[place].lower()]
    if supported := len(rssi) == 1 and _is_rssi(table, rssi[0]):
        chosen["rssi"] = _spelt(names, free.pop(free.index(rssi[0])))
    valued = supported or "value" in kinds
    # A column that is left over may name an end, and --link would then merge its links.
    if valued and (supported or ends) and not (ends and (free or file.has("link"))):
        return f"{found} Try: {_command(file, chosen, ends)}"

    wanted = [*([] if "time" in kinds | ignored else ["time"]), *ends, *([] if valued else ["rssi"])]
    if not wanted:
        return found
    form = ",".join(f"{standard}=COLUMN" for standard in wanted)
    parts = (
        f"{found} Say which is which, by name or by number from 1: {'add to' if given else 'give'} --columns {form}.",
        "" if valued else "For values that are no RSSI in dBm, write gain, gain_db, pathloss_db or snr.",
        "--link FROM,TO names the ends that have no column." if ends and not file.has("link") else "",
        _MATRIX if len(free) > 2 and not kinds - {"from", "to"} and not given else "",
    )
    return " ".join(filter(None, parts))


def _is_rssi(table: Table, place: int) -> bool:
    """Whether both its name and its values say so."""
    above = len(table.preamble) + table.headed
    cells = [cell for cell in islice(table.column(place), above, above + _ROWS_SEEN) if not is_missing(cell)]
    values = {exact(cell[:50]) for cell in cells}
    plausible = all(value is not None and _RSSI_DBM[0] <= value <= _RSSI_DBM[1] for value in values)
    return bool(_RSSI_NAME.fullmatch(table.names[place])) and plausible and len(values) > 1


def _command(file: TraceFile, chosen: dict[str, str], ends: Sequence[str]) -> str:
    columns = ",".join(f"{standard}={column}" for standard, column in chosen.items())
    words = ["fadecast", "inspect", str(file.path), *(["--columns", columns] if columns else [])]
    if ends:
        words += ["--link", ",".join(end.upper() if end in ends else "*" for end in ("from", "to"))]
    elif link := file.option("link"):
        words += ["--link", link]
    return shlex.join(words)


def _spelt(names: Sequence[str], place: int) -> str:
    """The column's name where that is safe to show and to type, or else its number."""
    name = names[place]
    return name if re.fullmatch(r"[\w .()\[\]-]{1,40}", name) and place_of(name, names) == place else str(place + 1)
