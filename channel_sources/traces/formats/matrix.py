"""A table with a row for each sender and a column for each receiver. It is one slot."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from fadecast.channel_sources import limits
from fadecast.channel_sources.names import composed, some
from fadecast.channel_sources.traces.columns import WHOLE_HEADER, likeness, role_of, unit_named
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.channel_sources.traces.measurements import EVERY_TONE, Measurements
from fadecast.channel_sources.traces.table import Table, split
from fadecast.channel_sources.traces.trace import Trace
from fadecast.channel_sources.traces.values import NO_READING, UNITS, Gains, exact, is_missing
from fadecast.controller.basics.errors import InputError

_LINES_SEEN = limits.PREAMBLE_LINES + 1000
_SUMMARY = re.compile("totals?|sum|all|mean|average|avg|median|min|max", re.IGNORECASE)
_NO_VALUE = ("x", "--", "\u2013", "\u2014", "inf", "-inf")
"""What people put on the diagonal."""


def recognises(file: TraceFile) -> bool:
    """By `from\\to` in its corner, or by rows and columns that name the same nodes."""
    chosen = file.has("columns") and not file.remembers("columns")
    if chosen or Table(file.again(), likeness, WHOLE_HEADER).likeness >= WHOLE_HEADER:
        return False
    if not (table := _table(file.again())).likeness:
        return False
    corner, *labels = table.names
    if len(_ends_in(corner)) == 2:
        return True
    rows = {_label(cell) for cell in islice(table.column(0), len(table.preamble) + 1, _LINES_SEEN)} - {""}
    columns = set(map(_label, labels))
    if any(exact(label[:50]) is None for label in columns):
        return 2 * len(rows & columns) > len(rows)
    # A symmetric matrix with no names at all also repeats its first row down its first column.
    counted = all(map(str.isdecimal, columns)) and bool(columns & {"0", "1"})
    return rows == columns and exact(corner[:50]) is None and (counted or not is_missing(corner))


def read(file: TraceFile) -> Trace:
    unit, table = _unit(file), _table(file)
    corner, *labels = table.names
    turned = _ends_in(corner)[:1] == ["to"]
    file.assume(
        f"it is one slot, with a row for each {'receiver' if turned else 'sender'}; the corner may say otherwise"
    )
    if len(set(map(_label, labels))) < len(labels):
        raise InputError("the matrix has two columns for one node; keep one")
    found, gains = Measurements(file, timed=False, separable=True), Gains(file, unit, "Check the option unit")
    rows: set[str] = set()
    for name, *cells in table.rows():
        rows.add(_label(name))
        for label, cell in zip(labels, cells, strict=False):
            unheard = _label(name) == _label(label) and (cell.strip().lower() in _NO_VALUE or exact(cell[:50]) == 0)
            if is_missing(cell) or (unheard and not file.ends_apart()):
                continue
            if (gain := gains.read(cell)) is None:
                file.warn(NO_READING)
                continue
            if gain == 1 and unit in ("db", "loss_db"):
                file.warn("0 dB was read as written; leave the cell empty for no link")
            found.add(0, (label, name) if turned else (name, label), EVERY_TONE, gain)
    gains.review()
    lone = rows.symmetric_difference(map(_label, labels)) if len(_ends_in(corner)) < 2 else set()
    if doubted := sorted(lone.union(filter(_SUMMARY.fullmatch, [*rows, *labels]))):
        file.warn(f"each row and column was read as a node; check that these are nodes: {some(doubted)}")
    return found.trace("CSV, a matrix of nodes", None)


def _table(file: TraceFile) -> Table:
    """The header is the line whose cells begin other lines."""
    starts: Counter[str] = Counter()
    for line in islice(file.again().lines(), _LINES_SEEN):
        starts.update({_label(cell) for delimiter in ",;\t| " for cell in split(line[:200], delimiter)[:1]} - {""})

    def heads(names: Sequence[str]) -> bool:
        labels = [name for name in names[1:] if name]
        if labels and len(_ends_in(names[0])) == 2:
            return not any(map(role_of, labels))
        return len(labels) > 1 and 2 * sum(_label(label) in starts for label in labels) > len(labels)

    table = Table(file, heads, 1)
    if table.likeness > 0 and starts[_label(table.names[0])] > 1:  # R and pandas may write no corner.
        table.names.insert(0, "")
    table.likeness = max(table.likeness, 0)
    return table


def _label(cell: str) -> str:
    return re.sub(r"^([0-9]+)[.,]0+$", r"\1", composed(cell.strip()))


def _words(corner: str) -> list[str]:
    return [word for word in re.split(r"[\\/|()\[\]\s]+", corner[:100]) if word]


def _ends_in(corner: str) -> list[str]:
    """`from` and `to`, in the order that the corner names them: the rows' end first."""
    roles = [role_of(word) for word in _words(corner) if not unit_named(word)]
    return [str(role) for role in roles] if roles in (["from"], ["to"], ["from", "to"], ["to", "from"]) else []


def _unit(file: TraceFile) -> str:
    table = _table(file.again())
    corner = table.names[0]
    if unit := file.option("unit", UNITS) or next(filter(None, map(unit_named, [corner, *_words(corner)])), None):
        return unit
    lines = islice(file.again().lines(), len(table.preamble) + 1, None)
    cells = (cell.strip().lower()[:50] for line in lines for cell in split(line, table.delimiter)[1:])
    values = [value for cell in cells if (value := exact(re.sub(" ?dbm?$", "", cell)))]
    if not values or max(values) > 0:
        raise InputError(
            "the matrix does not say what its values are; give --source-option unit=linear, db, loss_db, dbm or snr_db"
        )
    if file.has("tx_dbm"):
        file.assume("its values are RSSI, since a transmit power is given")
        return "dbm"
    file.notes.warn(
        "its values were read as gains in dB; give --source-option unit=db to confirm, or unit=dbm for RSSI"
    )
    return "db"
