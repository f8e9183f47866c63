"""A trace file being read: its bytes or lines, the user's options, and the place that a message should name."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

from fadecast.channel_sources import limits
from fadecast.channel_sources.names import node_name
from fadecast.channel_sources.notes import Notes
from fadecast.controller.basics.arrays import Pair
from fadecast.controller.basics.errors import InputError, suggestion
from fadecast.controller.basics.text import LEGACY, encoding_of
from fadecast.controller.network.trace_reading import TraceReading

OPTIONS = tuple(key for key in TraceReading.model_fields if key != "tx_dbm")
HEAD_BYTES = 1 << 18
CUT_OFF = "the file is cut off; it was read up to its last whole record"
ENDS_APART = (
    "a sender and a receiver with one name were taken for one node; "
    "if they are numbered apart, give --source-option ends=apart"
)
CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
"""Characters that text does not have."""
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")


class TraceFile:
    def __init__(self, path: Path, options: dict[str, str] | None = None, tx_dbm: float | None = None) -> None:
        self.path, self.notes = path, Notes()
        self.tones: int | None = None
        self.scenario_tones: int | None = None
        self.scenario_nodes: set[str] = set()
        self.scenario_holds = False
        self.position, self._unit = 0, "line"
        self.unended = False
        """Whether the present line is the last, and has no line end."""
        self._short = False
        self._options = {option_key(key): value for key, value in (options or {}).items()}
        for key in self._options:
            if key not in OPTIONS:
                hint = suggestion(key, OPTIONS) or f"; traces take {', '.join(OPTIONS)}"
                raise InputError(f"unknown --source-option {key!r}{hint}")
        self._tx_dbm = tx_dbm
        self.rssi_reference: float | None = None
        """The transmit power in dBm, once it has been taken off an RSSI."""
        self.noise_floor: float | None = None
        """The level in dBm that its values count from, if they are SNRs."""
        self._remembered: dict[str, Any] = {}
        self._unused = {*self._options, *(["--tx-dbm"] if tx_dbm is not None else [])}

    def again(self) -> "TraceFile":
        """The same file, for a pass whose places and notes are its own."""
        file = TraceFile(self.path, self._options)
        file._remembered = self._remembered
        return file

    def remember(self, reading: TraceReading) -> None:
        """Fall back on a scenario's choices. Those that this file has no use for pass in silence."""
        self._remembered = reading.as_map()

    def has(self, key: str) -> bool:
        """Whether the option is given. Asking does not count as using it."""
        return key in self._options or key in self._remembered or (key == "tx_dbm" and self._tx_dbm is not None)

    def remembers(self, key: str) -> bool:
        return key in self._remembered and key not in self._options

    def forget(self, *keys: str) -> None:
        for key in keys:
            self.notes.retract(self._recalled(key))
            self._remembered.pop(key, None)

    def _recalled(self, key: str) -> str:
        return f"{key} = {self._remembered.get(key)!r}, from the scenario's [trace]"

    def option(self, key: str, choices: tuple[str, ...] = ()) -> str | None:
        self._unused.discard(key)
        value: str | None = self._options.get(key, self._remembered.get(key))
        if self.remembers(key):
            self.assume(self._recalled(key))
        if value is None or not choices:
            return value
        if value.lower() not in choices:
            raise InputError(f"the option {key} is one of {', '.join(choices)}, not {value!r}")
        return value.lower()

    def tx_dbm(self) -> float:
        self._unused.discard("--tx-dbm")
        given = self._remembered.get("tx_dbm") if self._tx_dbm is None else self._tx_dbm
        if self._tx_dbm is None:
            self.assume(
                "the transmit power was 0 dBm; --tx-dbm changes that" if given is None else self._recalled("tx_dbm")
            )
        self.rssi_reference = given or 0.0
        return self.rssi_reference

    def ends_apart(self) -> bool:
        """Whether senders and receivers are numbered apart."""
        apart = self.option("ends", ("apart", "shared")) == "apart"
        if apart:
            self.assume("senders and receivers are different nodes: sender 1 is 'tx1', and receiver 1 is 'rx1'")
        return apart

    def suggest_ends_apart(self) -> None:
        """Call when a link leads from a node to itself."""
        if not self.has("ends"):
            self.notes.warn(ENDS_APART)

    def link(self) -> Pair | None:
        """The ends that --link gives to a log of one link."""
        if (text := self.option("link")) is None:
            return None
        ends = [end.strip() for end in text.split("->" if "->" in text and "<->" not in text else ",")]
        if len(ends) != 2 or not all(ends) or node_name(ends[0]) == node_name(ends[1]):
            raise InputError(f"--link is two different nodes, FROM,TO, not {text!r:.60}")
        return node_name(ends[0]), node_name(ends[1])

    def only_link(self) -> Pair:
        if (link := self.link()) is None:
            self.assume("its one link is from 'tx' to 'rx'; --link FROM,TO names the ends")
        return link or ("tx", "rx")

    def assume(self, text: str) -> None:
        self.notes.assume(text)

    def warn(self, text: str, count: int = 1) -> None:
        self.notes.warn(text, self.place, count)

    def doubt_if_short(self) -> None:
        """Call for a line that is used. A cut in the middle of a number leaves one that still reads."""
        if self._short:
            self.warn("the last line is short and has no line end; it was read as written, but may be cut off")

    @property
    def place(self) -> str:
        return f"{self._unit} {self.position}" if self.position else ""

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Put the file and the place before any error's cause, and at the end own up to options that did nothing."""
        try:
            yield
        except InputError as error:
            cause = str(error)
            cause = cause if len(cause) < 1200 else f"{cause[:500]} ... {cause[-500:]}"  # It may quote a huge cell.
            raise InputError(f"{', '.join(filter(None, (str(self.path), self.place)))}: {cause}") from None
        self.position = 0
        for key in sorted(self._unused):
            self.warn(f"the option {key} has no effect on this file")

    def seekable(self) -> IO[bytes]:
        """The bytes, unpacked if they are gzipped."""
        if not self.path.is_file():
            raise InputError("not a regular file; give a trace's path, and save a pipe's output first")
        with self.path.open("rb") as raw:
            packed = raw.read(2) == b"\x1f\x8b"
        return cast(IO[bytes], gzip.open(self.path)) if packed else self.path.open("rb")

    def head(self) -> bytes:
        with io.BufferedReader(_UpToTheCut(self.seekable())) as stream:
            return stream.read(HEAD_BYTES)

    def head_text(self) -> str:
        head = self.head()
        return head.decode(encoding_of(head), errors="replace").replace("\r", "\n")

    def records(self, skip: int, prefix: int, length_of: Callable[[bytes], int]) -> Iterator[tuple[bytes, bytes]]:
        """(prefix, body) of each binary record. `length_of` gives the body's length from its prefix."""
        raw = _UpToTheCut(self.seekable())
        with io.BufferedReader(raw) as stream:
            self._unit, offset = "byte", len(stream.read(skip))
            while start := stream.read(prefix):
                self.position = offset
                if len(start) < prefix or len(body := stream.read(length := length_of(start))) < length:
                    break
                yield start, body
                offset += prefix + length
        if start or raw.cut:
            self.warn(CUT_OFF)
        self.position = 0

    def lines(self) -> Iterator[str]:
        """The lines that are not blank, without their line ends."""
        raw, previous, blanks, number = _UpToTheCut(self.seekable()), "", 0, 0
        named = self.has("encoding")
        with self._text(raw) as stream:
            while line := _read_line(stream, named):
                self.position = number = number + 1
                self.unended = line[-1] != "\n"
                if self.unended and len(line) > limits.LINE_LENGTH:
                    raise InputError(f"the line is past the limit of {limits.LINE_LENGTH:,} characters")
                if self.unended and raw.cut:
                    break
                line = line.rstrip("\n\x1a\0")
                if not line or line.isspace():
                    if (blanks := blanks + 1) > limits.BLANK_LINES:
                        raise InputError(f"past the limit of {limits.BLANK_LINES:,} blank lines in a row")
                    continue
                self._short = self.unended and len(line) < len(previous) and line[-1] in "0123456789.,"
                yield line if line.isascii() else self._repaired(line)
                previous, blanks = line, 0
        if raw.cut:
            self.warn(CUT_OFF)
        self.position = 0

    def _text(self, raw: "_UpToTheCut") -> io.TextIOWrapper:
        marked = encoding_of(self.head())
        encoding = self.option("encoding") or ("utf-8" if marked == LEGACY else marked)
        try:
            errors = "surrogateescape" if codecs.lookup(encoding).name.startswith("utf-8") else "strict"
            return io.TextIOWrapper(io.BufferedReader(raw), encoding, errors)
        except LookupError:
            raw.close()
            raise InputError(f"{encoding!r} is no text encoding; try one such as cp1252 or shift_jis") from None

    def _repaired(self, line: str) -> str:
        """Bytes that are not UTF-8 can first appear anywhere, so the guess is made where they do."""
        line, repairs = _STRAY_BYTES.subn(_as_legacy, line)
        if repairs:
            self.warn("text that is not UTF-8 was read as Windows-1252; --source-option encoding=NAME names another")
        return line.replace("\ufeff", "").replace("\u200b", "")


def option_key(key: str) -> str:
    return key.lower().replace("-", "_")


def _as_legacy(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode(LEGACY, errors="replace")


def _read_line(stream: io.TextIOWrapper, named: bool) -> str:
    try:
        return stream.readline(limits.LINE_LENGTH + 1)
    except UnicodeError:
        remedy = "try another encoding" if named else "give --source-option encoding=NAME"
        raise InputError(f"what follows is not {stream.encoding} text; {remedy}") from None


class _UpToTheCut(io.RawIOBase):
    """A stream that ends where a gzip file was cut off, and remembers that it was."""

    def __init__(self, stream: Any) -> None:
        self._stream, self.cut = stream, False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return 0 if self.cut else int(self._stream.readinto1(buffer))
        except EOFError:
            self.cut = True
            return 0
        except (gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"the gzip data is damaged ({error}); copy the file again") from None

    def close(self) -> None:
        self._stream.close()
        super().close()
