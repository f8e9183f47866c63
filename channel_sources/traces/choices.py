"""Which column of a table holds what: as --columns says, or else as its name says."""

import re
import shlex
from collections.abc import Sequence
from difflib import get_close_matches
from operator import itemgetter

from fadecast.channel_sources.names import some
from fadecast.channel_sources.traces.columns import (
    KINDS,
    ROLES,
    TIMED_HEADER,
    WHOLE_HEADER,
    bare,
    likeness,
    link_column,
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
_STANDARD = "slot, time, time_ms, date, from, to, tone, channel, gain, gain_db, pathloss_db, rssi and pdr"
_USUAL = {"linear": "gain", "db": "gain_db", "loss_db": "pathloss_db", "dbm": "rssi"}


def table_and_roles(file: TraceFile) -> tuple[Table, dict[str, int]]:
    """The table, and the place of each role. A chosen column takes its standard name."""
    chosen = _chosen(file.option("columns") or "")
    table = _found(file, chosen)
    places = {standard: _place(given, table.names) for standard, given in chosen.items() if given}
    if absent := [chosen[standard] for standard, place in places.items() if place is None]:
        if file.remembers("columns"):  # They were for a table of another layout.
            file.forget("columns")
            return table_and_roles(file)
        names = _likely_table(file).names or table.names
        raise InputError(
            f"--columns names {absent[0]!r:.60}, but the columns are {some(names, 20)}{suggestion(absent[0], names)}"
        )
    taken = {place: standard for standard, place in places.items() if place is not None}
    if len(taken) < len(places):
        raise InputError("--columns names one column twice")
    roles = _roles(table, chosen, taken)
    table.names = [_renamed(name, taken[place]) if place in taken else name for place, name in enumerate(table.names)]
    return table, roles


def advice(file: TraceFile) -> str:
    """The columns that were found, and a command that names them. "" if the file does not look like a table."""
    chosen = _chosen(file.option("columns") or "")
    table = _likely_table(file)
    if not (names := table.names):
        return ""
    row = dict(enumerate(table.first_row))
    known = {standard: place for standard, given in chosen.items() if (place := _place(given, names)) is not None}
    for place, name in enumerate(names):
        kinds = {KINDS[_role(standard)] for standard in known}
        if (role := role_of(name)) and KINDS[role] not in kinds and place not in known.values():
            known[_USUAL.get(role, role)] = place
    free = [place for place in range(len(names)) if place not in known.values()]
    kinds = {KINDS[_role(standard)] for standard in known}
    if "value" not in kinds:
        numbers = [place for place in free if exact(row.get(place, "")) is not None]
        for place in [place for place in numbers if "-" in row[place][:2]][:1] or numbers[-1:]:
            known["rssi"] = free.pop(free.index(place))
    ends = [end for end in ("from", "to") if end not in kinds]
    if "time" not in kinds and len(free) not in (0, len(ends)) and row.get(free[0], "")[:1].isdigit():
        known["time"] = free.pop(0)
    link = ",".join(end if end in ends[len(free) :] else "*" for end in ("from", "to")).upper()
    known |= dict(zip(ends, free, strict=False))
    columns = ",".join(
        f"{standard}={_spelt(names, place)}" for standard, place in sorted(known.items(), key=itemgetter(1))
    )
    flags = ["--columns", columns, *(["--link", link] if link != "*,*" else [])]
    found = f"Its columns are {some(names, 20)}" if table.headed else f"Its first row is {some(table.first_row, 20)}"
    return (
        f"{found}. Say which is which, with gain, gain_db or pathloss_db for values that are no RSSI, and with "
        f"--link FROM,TO for a log of one link. Try: {shlex.join(['fadecast', 'inspect', str(file.path), *flags])}"
    )


def refuse_slips(table: Table, roles: dict[str, int]) -> None:
    """The tone and the time are optional, so a slip in either's name would merge rows."""
    kinds = {KINDS[role] for role in roles}
    wanted = [name for name in ("tone", "slot", "time") if KINDS[name] not in kinds]
    for place, name in enumerate(table.names):
        if place not in roles.values() and not role_of(name):
            for meant in get_close_matches(bare(name), wanted, 1, 0.75):
                raise InputError(f"unknown column {name!r}; did you mean {meant!r}? If not, give --columns {meant}=")


def _chosen(text: str) -> Chosen:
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


def _place(given: str, names: Sequence[str]) -> int | None:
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
        return all(_place(column, names[:2000]) is not None for column in given.values()) * (1 + (len(names) > 1))

    return Table(file, named, 2)


def _likely_table(file: TraceFile) -> Table:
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
    """A choice outranks a standard name of the same kind, and that outranks any other spelling."""
    roles = {_role(standard): place for place, standard in taken.items()}
    settled = {KINDS[_role(standard)] for standard in chosen}
    for reading in (standard_role, role_of):
        for place, name in enumerate(table.names):
            role = reading(name)
            if role and place not in taken and KINDS[role] not in settled and roles.setdefault(role, place) != place:
                raise InputError(
                    f"the columns {table.names[roles[role]]!r} and {name!r} mean the same; "
                    f"keep one, or choose with --columns {_USUAL.get(role, role)}={place + 1}"
                )
        settled |= {KINDS[role] for role in roles}
        if not settled & {"from", "to", "value"} and any(map(link_column, table.names)):
            settled |= {"from", "to", "value"}  # It has a column for each link.
    return roles


def _spelt(names: Sequence[str], place: int) -> str:
    """The column's name where that is safe to show and to type, or else its number."""
    name = names[place]
    return name if re.fullmatch(r"[\w .()\[\]-]{1,40}", name) and _place(name, names) == place else str(place + 1)
