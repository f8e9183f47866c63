"""Which column of a table holds what: as --columns says, or else as its name says."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

from fadecast.channel_sources.names import some
from fadecast.channel_sources.traces.columns import (
    KINDS,
    ROLES,
    TIMED_HEADER,
    WHOLE_HEADER,
    bare,
    likeness,
    link_column,
    ordinary_role,
    role_of,
    standard_role,
    time_unit,
)
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.table import Table
from fadecast.channel_sources.traces.values import exact, is_missing
from fadecast.controller.basics.errors import InputError, suggestion

Chosen = dict[str, str]
"""By standard name, a column's own name, its number from 1, or "" to say that there is no such column."""
_STANDARD = (
    "slot, time, time_ms, date, from, to, tone, channel, frequency, gain, gain_db, pathloss_db, rssi, snr and pdr"
)
USUAL_NAMES = {"linear": "gain", "db": "gain_db", "loss_db": "pathloss_db", "dbm": "rssi", "snr_db": "snr"}


def table_and_roles(file: TraceFile) -> tuple[Table, dict[str, int]]:
    """The table, and the place of each role. A chosen column takes its standard name."""
    chosen = chosen_columns(file)
    table = _found(file, chosen)
    places = {standard: place_of(given, table.names) for standard, given in chosen.items() if given}
    if absent := [chosen[standard] for standard, place in places.items() if place is None]:
        if file.remembers("columns"):  # They were for a table of another layout.
            file.forget("columns")
            return table_and_roles(file)
        names = likely_table(file).names or table.names
        raise InputError(
            f"--columns names {absent[0]!r:.60}, but the columns are {some(names, 20)}{suggestion(absent[0], names)}"
        )
    taken = {place: standard for standard, place in places.items() if place is not None}
    if len(taken) < len(places):
        raise InputError("--columns names one column twice")
    roles = _roles(table, chosen, taken)
    table.names = [_renamed(name, taken[place]) if place in taken else name for place, name in enumerate(table.names)]
    return table, roles


def refuse_slips(table: Table, roles: dict[str, int]) -> None:
    """The tone and the time are optional, so a slip in either's name would merge rows."""
    kinds = {KINDS[role] for role in roles}
    wanted = [name for name in ("tone", "slot", "time") if KINDS[name] not in kinds]
    for place, name in enumerate(table.names):
        if place not in roles.values() and not role_of(name):
            for meant in get_close_matches(bare(name), wanted, 1, 0.75):
                raise InputError(f"unknown column {name!r}; did you mean {meant!r}? If not, give --columns {meant}=")


def chosen_columns(file: TraceFile) -> Chosen:
    text = file.option("columns") or ""
    chosen: Chosen = {}
    # A comma that no STANDARD= follows belongs to a column's name.
    for entry in filter(str.strip, re.split(r",(?=[^,=]*=)", text.rstrip(", "))):
        standard, equals, given = (part.strip() for part in entry.partition("="))
        if not equals or not role_of(standard):
            hint = suggestion(standard, ROLES) if equals else ""
            raise InputError(f"--columns takes STANDARD=COLUMN, not {entry!r:.60}{hint or f'; those are {_STANDARD}'}")
        if _role(standard) in map(_role, chosen):
            raise InputError(f"--columns gives {standard} twice")
        chosen[standard] = given
    return chosen


def _renamed(name: str, standard: str) -> str:
    """A time keeps the unit that its own name ends in, as `sentMs` and `t0 [us]` do."""
    unit = "time_" + "".join(re.findall("[A-Z]?[a-z\u00b5\u03bc]+|[A-Z]+", name)[1:][-1:])
    unit = name if time_unit(name) else unit
    return unit if _role(standard) == "time" and not time_unit(standard) and time_unit(unit) else standard


def _role(standard: str) -> str:
    return role_of(standard) or ""


def _is_number(given: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,6}", given))


def place_of(given: str, names: Sequence[str]) -> int | None:
    if _is_number(given):
        if not int(given):
            raise InputError("--columns counts columns from 1")
        return int(given) - 1 if int(given) <= len(names) else None
    if given in names:
        return names.index(given)
    alike = [place for place, name in enumerate(names) if bare(name) == bare(given) != ""]
    return alike[0] if len(alike) == 1 else None


def _found(file: TraceFile, chosen: Chosen) -> Table:
    """The header is the line that has the chosen names. With numbers alone there may be none."""
    given = {standard: column for standard, column in chosen.items() if column}
    if not given:
        return Table(file, likeness, WHOLE_HEADER, TIMED_HEADER)
    if all(map(_is_number, given.values())):
        values = [int(column) - 1 for standard, column in given.items() if KINDS[_role(standard)] == "value"]
        width = max(map(int, given.values()))
        table = Table(file, lambda cells: len(cells) >= width and _is_data(cells, values), 1, headed=False)
        return table if table.likeness else Table(file, likeness, WHOLE_HEADER)

    def named(names: Sequence[str]) -> int:
        return all(place_of(column, names[:2000]) is not None for column in given.values()) * (1 + (len(names) > 1))

    return Table(file, named, 2)


def likely_table(file: TraceFile) -> Table:
    """Whatever the columns are called: the first row of several cells that has a number."""
    table = Table(file.again(), lambda cells: len(cells) > 1 and _is_data(cells, []), 1, headed=False)
    table.names = table.names if table.likeness else []
    return table


def _is_data(cells: Sequence[str], values: Sequence[int]) -> bool:
    if re.search("[;\t]", "".join(cells[:2])) or any('":' in cell for cell in cells[:2]):  # A wrong delimiter, or JSON.
        return False
    numbers = {
        place for place, cell in enumerate(cells[:200]) if exact(re.sub("(?i) ?dbm?$", "", cell[:50])) is not None
    }
    return bool(numbers) and all(place in numbers or is_missing(cells[place]) for place in values)


def _roles(table: Table, chosen: Chosen, taken: dict[int, str]) -> dict[str, int]:
    """A choice outranks a standard name of the same kind, which outranks other spellings, and last resorts."""
    roles = {_role(standard): place for place, standard in taken.items()}
    settled = {KINDS[_role(standard)] for standard in chosen}
    for reading in (standard_role, ordinary_role, role_of):
        for place, name in enumerate(table.names):
            role = reading(name)
            if role and place not in taken and KINDS[role] not in settled and roles.setdefault(role, place) != place:
                raise InputError(
                    f"the columns {table.names[roles[role]]!r} and {name!r} mean the same; "
                    f"keep one, or choose with --columns {USUAL_NAMES.get(role, role)}={place + 1}"
                )
        settled |= {KINDS[role] for role in roles}
        if not settled & {"from", "to", "value"} and any(map(link_column, table.names)):
            settled |= {"from", "to", "value"}  # It has a column for each link.
    return roles
