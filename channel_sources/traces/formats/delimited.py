"""CSV and its kin: one row for each measurement (the long form), or a column for each link (the wide form)."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import itemgetter

from fadecast.channel_sources.names import some
from fadecast.channel_sources.traces import choices
from fadecast.channel_sources.traces.advice import advice
from fadecast.channel_sources.traces.columns import (
    KINDS,
    WHOLE_HEADER,
    LinkColumn,
    bare,
    likeness,
    link_column,
    role_of,
    time_unit,
)
from fadecast.channel_sources.traces.file import CONTROL, TraceFile
from fadecast.channel_sources.traces.formats import k7, matrix
from fadecast.channel_sources.traces.measurements import EVERY_TONE, REPEATED, Measurements
from fadecast.channel_sources.traces.stamps import LATEST, Clock
from fadecast.channel_sources.traces.table import Table, split
from fadecast.channel_sources.traces.tones import Channels, Frequencies, Tones
from fadecast.channel_sources.traces.trace import Trace
from fadecast.channel_sources.traces.values import NO_READING, UNITS, Gains, check_version, exact, is_missing, whole
from fadecast.controller.basics.arrays import Pair
from fadecast.controller.basics.errors import InputError, suggestion

Row = Sequence[str]
_LONG_REMEDY = "Name the column gain, gain_db, pathloss_db, rssi_dbm or snr, whichever it holds"
_WIDE_REMEDY = "End the column names with (dB), or give --source-option unit=linear, db, loss_db, dbm or snr_db"
_UNIT_REMEDY = "Check the option unit"
_EXPECTED = (
    "A CSV file needs a header such as `slot,from,to,tone,gain` or `slot,a->b,b->a`; "
    "the others are K7, EEL, TOSSIM, .npz, .mat, CSI captures and their manifests"
)
_RECEIVED = "dbm", "snr_db"
"""Units of what a radio reports, which it cannot when nothing arrives."""
_REPEATED_UNTIMED = f"{REPEATED}. No column was taken for the time: name one with --columns time=NAME"


def recognises(file: TraceFile) -> bool:
    table = Table(file, likeness, WHOLE_HEADER)
    if table.likeness < WHOLE_HEADER:
        return matrix.recognises(file)
    return not CONTROL.search("".join([*table.preamble, *table.names]))


def read(file: TraceFile) -> Trace:
    if matrix.recognises(file):
        return matrix.read(file)
    table, roles = choices.table_and_roles(file)
    long = bool(roles.keys() & {"from", "to", *UNITS})
    if not long and not (any(map(link_column, table.names)) and (table.likeness > 2 or file.option("columns"))):
        file.position = 0
        raise InputError(f"not a trace in a known format. {advice(file) or _EXPECTED}")
    header = k7.header_in(table)
    if table.preamble and header is None:
        _review_title(table)
    return _read_long(table, roles, header) if long else _read_wide(table, roles)


def _review_title(table: Table) -> None:
    table.file.assume(f"the {len(table.preamble)} line(s) above the header are a title")
    for line in table.preamble:
        if stated := re.fullmatch(r"#?\s*version\s*[:=]?\s*(\d+)\W*", line, re.IGNORECASE):
            check_version(stated[1])
        cells = [cell for cell in split(line, table.delimiter) if cell.strip()]
        if len(cells) == len(table.names) and any(exact(cell) is not None for cell in cells):
            table.file.warn("a line above the header looks like data, and was skipped; move the header to the top")


def _read_long(table: Table, roles: dict[str, int], header: k7.Header | None) -> Trace:
    file, ends_of, unit = table.file, _ends(table, roles), _long_unit(table, roles)
    if not file.option("columns"):
        choices.refuse_slips(table, roles)
    tones, tone = _tones(file, roles, header.channels if header else None)
    value, ends = roles[unit], (roles.get("from"), roles.get("to"))
    time_of, used = _timing(table, roles, header.start if header else None, {*ends, tone} == {None})
    pdr, version = roles.get("pdr") if unit in _RECEIVED else None, roles.get("version")
    _own_up_to_unused(table, {*used, *ends, value, tone, pdr, version}, bool(header))
    unit = file.option("unit", UNITS) or unit
    found = Measurements(file, timed=bool(used) and "slot" not in roles, separable=None not in ends and not header)
    gains = Gains(file, unit, _UNIT_REMEDY if file.has("unit") else _LONG_REMEDY)
    for row in table.rows():
        time, link = time_of(row), ends_of(row)
        if version is not None:
            check_version(row[version].strip() or 1)
        gain = 0.0 if pdr is not None and _nothing_arrived(row[pdr]) else gains.read(row[value])
        if gain is None:
            if unit not in _RECEIVED and row[value].strip():
                raise InputError(f"{row[value]!r} is not a number; leave the cell empty to hold the value before")
            empty = is_missing(row[value])
            found.skip(time, "a row with no value was skipped, so the value before it holds" if empty else NO_READING)
        elif header and not (link[0] and link[1]):
            found.skip(time, "a row with no sender or no receiver was skipped")
        else:
            for label in tones.read("" if tone is None else row[tone]):
                found.add(time, link, label, gain)
    gains.review()
    if not header:
        gains.doubt_if_constant()
    trace = found.trace("K7" if header else "CSV, long form", tones.labels(), REPEATED if used else _REPEATED_UNTIMED)
    return replace(trace, channels=tone is not None and "tone" not in roles and not trace.flat)


def _tones(file: TraceFile, roles: dict[str, int], listed: Sequence[int] | None) -> tuple[Tones, int | None]:
    """The reader of the tones, and their column."""
    if "tone" in roles:
        return Tones(file), roles["tone"]
    if "frequency" in roles:
        return Frequencies(file), roles["frequency"]
    return (Channels(file, listed) if listed or "channel" in roles else Tones(file)), roles.get("channel")


def _ends(table: Table, roles: dict[str, int]) -> Callable[[Row], Pair]:
    """A function from a row to its link. --link names the ends that have no column."""
    if "from" in roles and "to" in roles:
        return itemgetter(roles["from"], roles["to"])
    link = table.file.link() or ("*", "*")
    for end, name in zip(("from", "to"), link, strict=True):
        if end not in roles and name == "*":
            raise _no_column(table, end)
        if end in roles and name != "*":
            raise InputError(f"the column {table.names[roles[end]]!r} names one end, so write * for it in --link")
    sender, receiver = roles.get("from"), roles.get("to")
    return lambda row: (link[0] if sender is None else row[sender], link[1] if receiver is None else row[receiver])


def _long_unit(table: Table, roles: dict[str, int]) -> str:
    """The role of the column of values."""
    if "value" not in {KINDS[role] for role in roles}:
        raise _no_column(table, "gain or gain_db")
    if "linear" in roles and "db" in roles:
        raise InputError("there is both a gain and a gain_db column; keep one")
    return next(unit for unit in UNITS if unit in roles)


def _no_column(table: Table, wanted: str) -> InputError:
    near = (name for name in table.names if not role_of(name) and suggestion(bare(name), wanted.split(" or ")))
    slip = next((f"; is {name!r:.40} misspelt?" for name in near), ".")
    if not (hint := advice(table.file)) and table.likeness < 2:
        return InputError(f"not a trace in a known format. {_EXPECTED}")
    return InputError(f"there is no column {wanted}{slip} {hint or f'Its columns are {some(table.names, 20)}'}")


def _nothing_arrived(pdr: str) -> bool:
    try:
        return float(pdr) == 0
    except ValueError:
        share = exact(pdr.replace("%", ""))
        if share is None and not is_missing(pdr):
            raise InputError(f"the pdr {pdr!r:.40} is not a number") from None
        return share == 0


def _read_wide(table: Table, roles: dict[str, int]) -> Trace:
    file = table.file
    time_of, used = _timing(table, roles, None, row_is_slot=True)
    columns = {index: column for index, name in enumerate(table.names) if (column := link_column(name))}
    tones, tone = _tones(file, roles, None)
    _own_up_to_unused(table, {*used, *columns, tone}, False)
    _refuse_repeats(table, columns)
    unit = file.option("unit", UNITS)
    remedy = _UNIT_REMEDY if unit else _WIDE_REMEDY
    gains = {kind: Gains(file, kind, remedy) for kind in {unit or c.unit or "linear" for c in columns.values()}}
    plan = [
        (index, column.links, column.tone and tones.read(column.tone), gains[unit or column.unit or "linear"])
        for index, column in columns.items()
    ]
    found = Measurements(file, timed=bool(used) and "slot" not in roles, separable=True)
    empty = set(columns)
    for row in table.rows():
        time, row_tones = time_of(row), (EVERY_TONE,) if tone is None else tones.read(row[tone])
        for index, links, own_tones, reader in plan:
            try:
                gain = reader.read(row[index])
            except InputError as error:
                raise InputError(f"column {table.names[index]!r}: {error}") from None
            if gain is None and not is_missing(row[index]):
                found.skip(time, NO_READING)
                continue
            if gain is None:
                file.assume("an empty cell holds the value before it")
                found.skip(time, "a cell with no number was skipped" if row[index].strip() else None)
                continue
            empty.discard(index)
            for link in links:
                for label in own_tones or row_tones:
                    found.add(time, link, label, gain)
    if empty:
        file.warn(f"the column(s) {some([table.names[index] for index in sorted(empty)])} have no values")
    for reader in gains.values():
        reader.review()
        reader.doubt_if_constant()
    trace = found.trace("CSV, a column for each link", tones.labels())
    return replace(trace, channels=tone is not None and "tone" not in roles and not trace.flat)


def _refuse_repeats(table: Table, columns: dict[int, LinkColumn]) -> None:
    seen: dict[object, int] = {}
    for index, column in columns.items():
        for link in column.links:
            if (other := seen.setdefault((link, column.tone), index)) != index:
                raise InputError(
                    f"the columns {table.names[other]!r} and {table.names[index]!r} are one link; keep one"
                )


def _timing(
    table: Table, roles: dict[str, int], known_day: int | None, row_is_slot: bool
) -> tuple[Callable[[Row], int], list[int]]:
    """A function from a row to its slot or time, and the columns that it reads."""
    if "slot" in roles:
        slot = roles["slot"]
        return lambda row: whole(row[slot], "slot", -LATEST, LATEST), [slot]
    used = [roles[role] for role in (("datetime",) if "datetime" in roles else ("date", "time")) if role in roles]
    if not used and not row_is_slot:
        table.file.assume("it has no slot or time column, so it is one slot")
        return lambda _: 0, []
    if not used:
        table.file.assume("it has no slot or time column, so each row is a slot")
        numbers = iter(range(LATEST))
        return lambda _: next(numbers), []
    dated = "time" not in roles or "datetime" in roles
    clock = Clock(table.file, time_unit(table.names[used[-1]]), dated, lambda: table.column(used[0]))
    clock.known_day = known_day
    if len(used) == 2:
        return lambda row: clock.read(f"{row[used[0]].strip()} {row[used[1]].strip()}"), used
    return lambda row: clock.read(row[used[0]]), used


def _own_up_to_unused(table: Table, used: set[int | None], is_k7: bool) -> None:
    names = enumerate(table.names)
    if unused := [name or f"unnamed, number {index + 1}" for index, name in names if index not in used]:
        tell = table.file.assume if is_k7 or table.file.option("columns") else table.file.warn
        tell(f"the column(s) {some(unused)} are not used")
