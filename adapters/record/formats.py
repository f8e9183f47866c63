"""What a recording's files hold. docs/adapters.md describes each."""

import csv
import io
import json
import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from fadecast.channel_sources.traces.formats import recorded
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.measurement import KEYS

log = logging.getLogger(__name__)
Body = dict[str, Any]
Pieces = Iterator[tuple[Path, bytes]]
"""What to append, and to which file."""
_NOT_WRITTEN = {".parquet", ".feather", ".h5", ".hdf5", ".xls", ".xlsx", ".npz", ".mat", ".tsv", ".toml", ".gz", ".zip"}
_FIELDS = KEYS | {"unmeasured"}
_STAMP = ("slot", "seq", "epoch")
_FORMULA = re.compile(r"(?![-+]\d+(\.\d+)?\Z)(\s*[-+=@]|['\t\r\n])")
_to_json = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


class Format:
    paths: tuple[Path, ...]
    topics: tuple[str, ...] = ()
    """Any that it needs besides the decisions."""
    _tones: int | None = None

    def topology(self, body: Body) -> Pieces:
        """Called first, and then for each `topology` message."""
        return iter(())

    def slot(self, parts: dict[str, Body]) -> Pieces:
        raise NotImplementedError

    def _fixes_tones(self, body: Body) -> bool:
        """True the first time. For files whose shape depends on the number of tones."""
        before, self._tones = self._tones, body["scenario"]["radio"]["tones"]
        if before not in (None, self._tones):
            raise InputError(f"the daemon came back with {self._tones} tones, not {before}; start a new recording")
        return before is None


def format_for(path: Path) -> Format:
    suffix = path.suffix.lower()
    if suffix in _NOT_WRITTEN:
        raise InputError(f"{path}: {suffix} is not written; name it .jsonl for JSON Lines, or .csv for tables")
    return CsvTables(path) if suffix == ".csv" else Lines(path)


class Lines(Format):
    """A decisions file."""

    def __init__(self, path: Path) -> None:
        self.paths = (path,)

    def slot(self, parts: dict[str, Body]) -> Pieces:
        yield self.paths[0], f"{_to_json(parts['rate'] | parts['power'] | parts['coding'])}\n".encode()


class CsvTables(Format):
    """A CSV file for each topic, since they have different columns."""

    def __init__(self, path: Path) -> None:
        self.paths = (path, path.with_suffix(f".power{path.suffix}"), path.with_suffix(f".coding{path.suffix}"))
        self._by_tone: list[str] = []
        """The keys of a transmission that have a column for each tone."""

    def topology(self, body: Body) -> Pieces:
        radio, before = body["scenario"]["radio"], self._by_tone
        self._by_tone = ["power", *(["rates", "modes"] if radio.get("modes") else ["rates"] * radio.get("feedback", 0))]
        if before not in ([], self._by_tone):
            raise InputError("the daemon came back with another kind of radio; start a new recording")
        if self._fixes_tones(body):
            tones = [f"{key.removesuffix('s')}_{tone}" for key in self._by_tone for tone in range(self._tones or 0)]
            headers = ("session", "admit"), ("from", "to", "rate", "power", *tones), ("from", "to", "session", "amount")
            yield from zip(self.paths, (_csv(_STAMP, [header]) for header in headers), strict=True)

    def slot(self, parts: dict[str, Body]) -> Pieces:
        stamp = [parts["rate"][key] for key in _STAMP]
        tables = (
            ([_inert(session), amount] for session, amount in parts["rate"]["admit"].items()),
            ([*_ends(tx), tx["rate"], sum(tx["power"]), *self._per_tone(tx)] for tx in parts["power"]["transmissions"]),
            ([*_ends(send), _inert(send["session"]), send["amount"]] for send in parts["coding"]["send"]),
        )
        return zip(self.paths, (_csv(stamp, rows) for rows in tables), strict=True)

    def _per_tone(self, transmission: Body) -> list[float]:
        return [value for key in self._by_tone for value in transmission[key]]


class Replay(Format):
    """A scenario with the changes as its events, and the channel stream. A replay counts its slots from 0."""

    topics = ("channel",)

    def __init__(self, folder: Path) -> None:
        self.paths = self._scenario, self._gains = folder / "scenario.toml", folder / "channels.gains"
        self._links: object = None
        self._slots = self._epoch = 0
        self._exact, self._takes_fields = True, False

    def topology(self, body: Body) -> Pieces:
        radio, sessions = body["scenario"]["radio"], body["scenario"]["sessions"]
        self._takes_fields = radio.get("feedback") or any(session.get("offered") for session in sessions)
        if self._fixes_tones(body):
            self._epoch = body["epoch"]
            yield self._scenario, _toml_table(body["scenario"] | {"events": None})
            yield self._gains, recorded.header(self._tones or 0)
            if radio.get("unlisted") in ("hold", "unknown"):
                yield self._gains, recorded.HOLD_RECORD
            if radio.get("unlisted") == "unknown":  # So that it has the links that are never heard too.
                pairs = [link["between"] for link in body["scenario"]["links"]]
                yield self._gains, recorded.links_record([ends for a, b in pairs for ends in ((a, b), (b, a))])
        elif body.get("change") and body["epoch"] == self._epoch + 1:
            self._epoch += 1
            yield self._scenario, b"\n[[events]]\n" + _toml_table(body["change"] | {"at_slot": self._slots})

    def slot(self, parts: dict[str, Body]) -> Pieces:
        channel = parts["channel"]
        if self._exact and (channel["seq"], channel["epoch"]) != (self._slots, self._epoch):
            self._exact = False
            cause = "some of the run was missed" if self._slots else f"{channel['seq']:,} slots came before it"
            log.warning("a replay will differ from the recording, from its slot %d on: %s", self._slots, cause)
        if channel["links"] != self._links:
            self._links = channel["links"]
            yield self._gains, recorded.links_record(channel["links"])
        # Even an empty one, which tells a replay that nothing is to be made up.
        if self._takes_fields:
            yield self._gains, recorded.fields_record({key: value for key, value in channel.items() if key in _FIELDS})
        self._slots += 1
        yield self._gains, recorded.gains_record(channel["gains"])


def _ends(hyperarc: Body) -> tuple[str, str]:
    return _inert(hyperarc["from"]), _to_json(hyperarc["to"])


def _inert(name: str) -> str:
    """An id that a spreadsheet would run as a formula gets a leading quote."""
    return f"'{name}" if _FORMULA.match(name) else name


def _csv(stamp: Iterable[object], rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([*stamp, *row] for row in rows)
    return text.getvalue().encode()


def _toml_table(table: Body) -> bytes:
    return "".join(f"{key} = {_toml(value)}\n" for key, value in table.items() if value is not None).encode()


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        return "[\n" + "".join(f"    {_toml(item)},\n" for item in value) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
