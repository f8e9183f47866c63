"""Rows of cells from delimited text, whatever its delimiter and whatever stands above its header."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from fadecast.channel_sources import limits
from fadecast.channel_sources.traces.file import CUT_OFF, TraceFile
from fadecast.channel_sources.traces.values import exact
from fadecast.controller.basics.errors import InputError

Likeness = Callable[[Sequence[str]], int]
CELL_LINES = 20
_CUT_NUMBER = re.compile(r"\s*([-+]|[-+]?[\d.,]+[eE][-+]?)")


class Table:
    """The header is the first line whose `likeness` is `best`, or failing that the likeliest.

    With `headed` false, the line so found is the first row. The line above is then the header if it has as many cells
    and no number. Otherwise the columns' names are their numbers.
    """

    def __init__(
        self, file: TraceFile, likeness: Likeness, enough: int, best: int | None = None, headed: bool = True
    ) -> None:
        self.file, self.headed = file, headed
        self.preamble: list[str] = []
        self.names: list[str] = []
        self.first_row: list[str] = []
        self.delimiter, self.likeness, self._header, self._header_line = ",", -1, "", 0
        # Spaces come last: split by them, a title such as "gain from a to b over time" would pass for a header.
        for delimiters in (",;\t|", " "):
            if self.likeness < enough:
                self._search(delimiters, likeness, best or enough)
        if not headed:
            self._look_above()
        file.position = self._header_line
        while self.names and not self.names[-1]:
            self.names.pop()

    def _look_above(self) -> None:
        self.first_row, self._header = self.names, ""
        above = [name.strip() for line in self.preamble[-1:] for name in split(line.lstrip("#%"), self.delimiter)]
        if len(above) == len(self.names) and any(above) and all(exact(name[:50]) is None for name in above):
            self.names, self._header, self.headed = above, self.preamble.pop(), True
        else:
            self.names = [str(place + 1) for place in range(len(self.names))]

    def _search(self, delimiters: str, likeness: Likeness, enough: int) -> None:
        scout, size = self.file.again(), 0
        above: list[str] = []
        for line in islice(scout.lines(), limits.PREAMBLE_LINES):
            for delimiter in delimiters if self.headed or line[0] not in "#%" else "":
                names = [name.strip() for name in split(line.lstrip("#%"), delimiter)]
                if (score := likeness(names)) > self.likeness:
                    self.names, self.delimiter, self.likeness = names, delimiter, score
                    self.preamble, self._header, self._header_line = above.copy(), line, scout.position
            if self.likeness >= enough or (size := size + len(line)) > limits.LINE_LENGTH:
                return
            above.append(line)

    def rows(self) -> Iterator[list[str]]:
        """The rows below the header, each with a cell for every name."""
        file, delimiter, width = self.file, self.delimiter, len(self.names)
        lines = file.lines()
        for line in islice(lines, len(self.preamble) + self.headed, None):
            if line[0] == "#" and (line[1:2] in "# " or line.count(delimiter) < width - 1):
                file.assume("lines that begin with # are comments")
                continue
            cells = self._quoted(line, lines) if '"' in line or delimiter == " " else line.split(delimiter)
            if not cells[0].strip() and not "".join(cells).strip():
                continue
            if line == self._header or line in self.preamble[-1:]:
                file.assume("its header is repeated, and the parts are one table")
            elif file.unended and (len(cells) < width or _CUT_NUMBER.fullmatch(cells[width - 1])):
                file.warn(CUT_OFF)
            elif len(cells) == width or (len(cells) > width and not "".join(cells[width:]).strip()):
                file.doubt_if_short()
                yield cells
            else:
                hint = "; quote a cell that holds a comma" if len(cells) > width and delimiter == "," else ""
                raise InputError(f"the row has {len(cells)} cells, but the header has {width}{hint}")

    def column(self, index: int) -> Iterator[str]:
        """A look ahead through one column, which leaves no trace in the places and warnings of the real pass."""
        for line in self.file.again().lines():
            if len(cells := split(line, self.delimiter)) > index:
                yield cells[index]

    def _quoted(self, line: str, following: Iterator[str]) -> list[str]:
        def spanned() -> Iterator[str]:
            start = self.file.position
            yield line.strip(" ")
            for more in islice(following, CELL_LINES):
                self.file.warn("a quoted cell runs over a line end")
                yield f" {more}"
            if not (self.file.unended and self.file.position in (0, start)):
                self.file.position = start
                raise InputError("a quote opens here and never closes")

        try:
            return next(csv.reader(spanned(), delimiter=self.delimiter, skipinitialspace=True)) or [""]
        except csv.Error as error:
            raise InputError(f"the row cannot be split into cells: {error}") from None


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line on its own."""
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
