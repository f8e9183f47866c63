"""Quantities written with a unit, such as "-94 dBm", as the plain numbers that the controller uses."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from fadecast.controller.basics.errors import InputError

_TYPOGRAPHY = str.maketrans("\u2212\u2010\u2011\u2013\u00b5\u03bc", "----uu")
_QUANTITY = re.compile(r"([+-]?)\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?)\s*([^\d.,]*)")
_BYTES = re.compile(r"[kKmMgG]?(B/[sS]|B[pP][sS]|[bB]ytes?/s)")
_TWO_WAYS = {"MW": "mW", "Mw": "mW", "PW": "pW", "Ms": "ms", "MS": "ms", "mHz": "MHz"}
"""Spellings whose letter case says one prefix where another is likelier meant. Otherwise case does not matter."""


class Kind(NamedTuple):
    name: str
    offer: str
    """The units to suggest."""
    linear: Mapping[str, int]
    """The power of ten of each unit, by its spelling in lower case."""
    decibels: Mapping[str, int] = {}
    """The power of ten that 0 stands for."""


def _prefixed(*units: str, **prefixes: int) -> dict[str, int]:
    return {prefix + unit: power for unit in units for prefix, power in {"": 0, **prefixes}.items()}


POWER = Kind(
    "a power", "dBm, dBW, W, mW or uW", _prefixed("w", k=3, m=-3, u=-6, n=-9, p=-12, f=-15), {"dbm": -3, "dbw": 0}
)
RATIO = Kind("a ratio", "dB", {}, {"db": 0})
DECIBELS = Kind("a ratio", "dB", {"db": 0})
FREQUENCY = Kind("a bandwidth", "Hz, kHz, MHz or GHz", _prefixed("hz", k=3, m=6, g=9))
TIME = Kind("a time", "s, ms or us", _prefixed("s", "sec", m=-3, u=-6, n=-9))
LENGTH = Kind("a length", "m or km", _prefixed("m", k=3, c=-2))
_BIT_RATES = _prefixed("bit/s", "bits/s", "b/s", "bps", k=3, m=6, g=9)
_PER_HERTZ = dict.fromkeys(("bit/s/hz", "bits/s/hz", "b/s/hz", "bps/hz"), 0)
_RATE = Kind("a rate", "bit/s, kbit/s, Mbit/s or bit/s/Hz", _BIT_RATES | _PER_HERTZ)
_BITS = _prefixed("bit", "bits", k=3, m=6)
_SIZE = Kind("a size", "bytes, kB or bit", _BITS | _prefixed("b", "byte", "bytes", k=3, m=6))
_DELAY = Kind("a delay", "s, ms or slots", {**TIME.linear, "slot": 0, "slots": 0})


class UnknownRadioError(InputError):
    """A quantity can only be converted by someone who knows the radio."""


@dataclass
class Conversion:
    """What one scenario's quantities depend on. Parsing fills it in, since `[radio]` is read first."""

    tone_hz: float | None = None
    slot_seconds: float | None = None
    radio_known: bool = True
    in_watts: bool = False
    """Whether any power has had a unit."""
    warnings_in_watts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def rate(self, text: str) -> float:
        """In bit/s/Hz."""
        value, unit = _read(text, _RATE)
        return value if unit in _PER_HERTZ else value / self._needed("tone_hz", text)

    def amount(self, text: str) -> float:
        """What a rate of 1 bit/s/Hz carries in one slot is an amount of 1."""
        value, unit = _read(text, _SIZE)
        if unit not in _BITS and text.rstrip().endswith("b"):
            raise InputError(f"{text!r} could be bits or bytes; write bit or B")
        bits = value if unit in _BITS else 8 * value
        return bits / (self._needed("tone_hz", text) * self._needed("slot_seconds", text))

    def delay(self, text: str) -> float:
        """In slots."""
        value, unit = _read(text, _DELAY)
        if unit not in TIME.linear:
            return value
        # In decimal, so that 300 ms is 3 slots of 100 ms, and not a hair less.
        return float(Decimal(repr(value)) / Decimal(repr(self._needed("slot_seconds", text))))

    def all_warnings(self) -> list[str]:
        """What is allowed but often a slip."""
        return self.warnings + (self.warnings_in_watts[:1] if self.in_watts else [])

    def _needed(self, key: str, text: str) -> float:
        value: float | None = getattr(self, key)
        if value is None:
            raise (InputError if self.radio_known else UnknownRadioError)(f"{text!r:.60} needs {key} in [radio]")
        return value


def plain(text: str, kind: Kind) -> float:
    """In watts, hertz, seconds or metres, or as a ratio. Raises InputError with the cause."""
    return _read(text, kind)[0]


def _read(text: str, kind: Kind) -> tuple[float, str]:
    shown = f"{text!r:.60}"
    if re.search(r"\d,\d", text):
        raise InputError(f"{shown} has a comma; write one number, with a decimal point and no thousands separator")
    match = _QUANTITY.fullmatch(text.translate(_TYPOGRAPHY).strip()) if len(text) < 100 else None
    if not match or not match[3]:
        raise InputError(f"should be a number, not {shown}; in quotes it needs a unit: {kind.offer}")
    number, spelled = Decimal(match[1] + match[2]), "".join(match[3].split())
    unit = spelled.lower()
    if kind is _RATE and _BYTES.fullmatch(spelled):
        raise InputError(f"{shown} could be bytes or bits; write bit/s, kbit/s or Mbit/s")
    if unit in kind.decibels:
        exponent = float(number / 10 + kind.decibels[unit])
        value = 10**exponent if abs(exponent) < 300 else math.inf
    elif unit not in kind.linear:
        raise InputError(f"{shown} is not {kind.name}; write it in {kind.offer}")
    elif likelier := _TWO_WAYS.get(spelled):
        raise InputError(f"{shown} is ambiguous, since a prefix's letter case matters; did you mean {likelier}?")
    else:
        value = float(number.scaleb(kind.linear[unit]))
    if math.isinf(value):
        raise InputError(f"{shown} is out of range")
    return value, unit
