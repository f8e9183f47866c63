"""The sweep's CSV file. Each finished row is appended at once, so the file is all that is needed to resume."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from fadecast.controller.basics.errors import InputError
from fadecast.controller.basics.files import replacing, sync

Row = dict[str, str]
VERSION = "v1"
"""Of the columns and their meanings. It begins each row's key."""
_LABELS = ("scenario", "source", "policy", "step", "window", "seed")
COLUMNS = (
    *_LABELS,
    *("slots", "average_from", "utility", "upper_bound", "efficiency", "total_rate", "least_rate", "total_power"),
    *("nodes_over_budget", "backlog", "delay_slots", "rates", "key"),
)


def as_row(**values: object) -> Row:
    return {column: _cell(value) for column, value in values.items()}


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text  # Or a spreadsheet would run it.


class Table:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.rows = {row["key"]: row for row in _read(path)} if path.exists() else {}

    def add(self, row: Row) -> None:
        self.rows[row["key"]] = row
        with self._path.open("ab") as file:
            file.write(_lines([[row[column] for column in COLUMNS]]))
            file.flush()
            sync(file.fileno())

    def arrange(self, grid: Sequence[Row]) -> None:
        """Write the grid's finished rows in its order, after those of other grids that they do not supersede."""
        done = [self.rows[labels["key"]] for labels in grid if labels["key"] in self.rows]
        taken = {_place(row) for row in done}
        rows = [row for row in self.rows.values() if _place(row) not in taken] + done
        self.rows = {row["key"]: row for row in rows}
        with replacing(self._path) as file:
            file.write(_lines([COLUMNS, *([row[column] for column in COLUMNS] for row in rows)]))


def _place(row: Row) -> tuple[str, ...]:
    return tuple(row[column] for column in _LABELS)


def _lines(rows: Iterable[Sequence[str]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _read(path: Path) -> list[Row]:
    if not path.is_file():
        raise InputError(f"{path} is not a plain file, which a sweep needs in order to resume")
    header, advice = ",".join(COLUMNS).encode(), "restore it, or choose another --out"
    with path.open("rb") as file:
        if not (start := file.readline(len(header) + 10)):
            return []
        if start.removeprefix(b"\xef\xbb\xbf").strip() != header:
            raise InputError(f"{path} is not a table as `fadecast sweep` writes it; {advice}")
        lines = file.readlines()
    rows = []
    for number, line in enumerate(lines, 2):
        try:
            cells = next(csv.reader([line.decode()]), [])
        except (UnicodeDecodeError, csv.Error):
            cells = ["damaged"]
        if len(cells) == len(COLUMNS) and re.fullmatch(VERSION + "-[0-9a-f]{20}", cells[-1]):
            rows.append(dict(zip(COLUMNS, cells, strict=True)))
        elif "".join(cells).strip() and line.endswith(b"\n"):  # A kill can cut the last line short.
            raise InputError(f"{path}, line {number}: not a row as this `fadecast sweep` writes it; {advice}")
    return rows
