"""Scenarios and changes from files and maps, with errors that give the file, the line and the cause."""

import logging
import os
import re
import tomllib
from importlib import resources
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fadecast.controller.basics import limits
from fadecast.controller.basics.errors import InputError, suggestion
from fadecast.controller.basics.text import LEGACY, encoding_of
from fadecast.controller.network.scenario import MisplacedError, Place, Scenario
from fadecast.controller.network.schema import Change, Radio, Table
from fadecast.controller.network.units import Conversion, UnknownRadioError

log = logging.getLogger(__name__)
Parsed = TypeVar("Parsed", bound=Table)
_HEADER = re.compile(r"\s*\[+\s*([^\].\s]+)\s*\]")
_KINDS = {"tuple_type": "a list", "model_type": "a table", "float_type": "a number", "int_type": "a whole number"}


def built_in() -> list[str]:
    """The names that `load_scenario` takes in place of a path."""
    return sorted(
        file.name.removesuffix(".toml") for file in (resources.files("fadecast.controller") / "scenarios").iterdir()
    )


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, or a built-in scenario such as "paper8"."""
    name = os.fspath(path)
    text = _decode(_read(name), name)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{name}: not valid TOML: {error}{_syntax_hint(text, str(error))}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{name}: a value is too long or nested too deeply") from None
    conversion = Conversion()
    scenario = _parse(Scenario, table, conversion, name, text)
    for warning in conversion.all_warnings() + scenario.warnings():
        log.warning("%s: %s", name, warning)
    return scenario


def parse_scenario(table: object) -> Scenario:
    """A scenario from a map with the keys of a scenario file."""
    return _parse(Scenario, table, Conversion(), "scenario")


def parse_change(table: object, radio: Radio | None = None) -> Change:
    """A change from a map with `add`, `remove` and `at_slot`.

    A bit rate or a time needs the scenario's `radio`, and raises UnknownRadioError without it.
    """
    conversion = Conversion(radio.tone_hz, radio.slot_seconds) if radio else Conversion(radio_known=False)
    return _parse(Change, table, conversion, "change")


def _read(name: str) -> bytes:
    if name in built_in() and not Path(name).is_file():
        return (resources.files("fadecast.controller") / "scenarios" / f"{name}.toml").read_bytes()
    try:
        with Path(name).open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}{suggestion(name, built_in())}") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{name}: past the limit of {limits.FILE_BYTES >> 20} MiB for a scenario")
    # TOML is parsed at about a megabyte a second, so the plainest excess is refused before that.
    for kind, most in (("nodes", limits.NODES), ("links", limits.LINKS), ("sessions", limits.SESSIONS)):
        if (count := data.count(f"\n[[{kind}]]".encode())) > most:
            raise InputError(f"{name}: {count} {kind} are past the limit of {most}; split the network")
    return data


def _decode(data: bytes, name: str) -> str:
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"{name}: not a text file; a scenario is TOML, best saved as UTF-8") from None
    if encoding == LEGACY:
        log.warning("%s: not UTF-8, so read as Windows-1252", name)
    if "\xa0" in text:  # Text pasted from a web page has no-break spaces. Inside quotes they are meant.
        text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|\xa0""", lambda match: match[1] or " ", text)
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


def _syntax_hint(text: str, message: str) -> str:
    if not (number := re.search(r"at line (\d+)", message)):
        return ""
    line = text.split("\n")[int(number[1]) - 1].strip()[:120]
    if re.search(r"[=\[,]\s*[-+\u2212]?[\d.]+\s*(dB|[kMGmu]?(W|Hz|s|bit|bps))", line):
        return f': {line!r}; put a quantity with a unit in quotes, as in "20 dBm"'
    if re.search(r"=\s*-?\d+,\d", line):
        return f": {line!r}; write numbers with a decimal point"
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return f": {line!r}; use straight quotes"
    return f": {line!r}"


def _parse(model: type[Parsed], table: object, conversion: Conversion, name: str, text: str = "") -> Parsed:
    try:
        return model.model_validate(table, context=conversion)
    except ValidationError as failure:
        error = failure.errors()[0]
    place, cause = _explain(error)
    unknown = re.match(r"unknown key '(.*?)'", cause)
    line = _line_of((*place, unknown[1]) if unknown else place, text)
    path = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")
    kind = UnknownRadioError if isinstance(error.get("ctx", {}).get("error"), UnknownRadioError) else InputError
    raise kind(": ".join(filter(None, (f"{name}, line {line}" if line else name, path, cause))))


def _explain(error: ErrorDetails) -> tuple[Place, str]:
    place: Any = error["loc"]
    context, shown = error.get("ctx", {}), f"{error['input']!r:.60}"
    if cause := context.get("error"):
        return (*place, *(cause.place if isinstance(cause, MisplacedError) else ())), str(cause)
    if error["type"] == "missing":
        return place[:-1], f"{place[-1]} is missing" if isinstance(place[-1], str) else "needs two node ids"
    if error["type"] == "too_long":
        return place, f"{context['actual_length']} entries are past the limit of {context['max_length']}"
    if error["type"] == "too_short":
        return place, f"needs at least {context['min_length']} entries"
    if kind := _KINDS.get(error["type"]):
        return place, f"should be {kind}, not {shown}"
    return place, f"{error['msg'].removeprefix('Input ')}, not {shown}"


def _line_of(place: Place, text: str) -> int | None:
    """The line of the key at `place`, or failing that of its table."""
    if not place:
        return None
    lines, table = text.lower().split("\n"), str(place[0]).lower()
    headers = [(number, match[1]) for number, line in enumerate(lines) if (match := _HEADER.match(line))]
    starts = [number for number, name in headers if name == table]
    index = place[1] if len(place) > 1 and isinstance(place[1], int) else 0
    start = starts[index] if index < len(starts) else -1
    end = next((number for number, _ in headers if number > start), len(lines))
    for key in reversed([step.lower() for step in place if isinstance(step, str)]):
        for number in range(start + 1, end):
            if re.search(rf"^[^#]*(?<!\w){re.escape(key)}\s*=", lines[number]):
                return number + 1
    return start + 1 or None
