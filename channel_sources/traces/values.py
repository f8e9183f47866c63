"""Numbers as people write them, and gains in the units that traces use."""

import math
import re
from contextlib import suppress
from decimal import Decimal

from fadecast.channel_sources import limits
from fadecast.channel_sources.traces.file import TraceFile
from fadecast.controller.basics.errors import InputError

VERSION = 1
UNITS = ("linear", "db", "loss_db", "dbm", "snr_db")
NOISE_DBM = -100.0
"""What an SNR counts from, unless the user says."""
MISSING = frozenset(("", "none", "null", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "-"))
NO_READING = (
    "an RSSI above the transmit power is no measurement, and was skipped; radios write 127, 255 and the like for none. "
    "If it is real, check --tx-dbm, the values' unit, and the option noise_dbm for an RSSI above a noise floor"
)
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": None, "\u202f": None, "'": None})
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,. ])\d{3}(?:\1\d{3})*(?!\1)([.,]\d+)?")
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = re.compile(r"[-+]?(\d{1,40}(\.\d{0,400})?|\.\d{1,400})(e[-+]?\d{1,3})?", re.IGNORECASE)


def plain(text: str) -> str:
    """A number in Python's spelling. A lone comma is a decimal comma; several separators group thousands."""
    text = text.strip().translate(_SIGNS)
    if (grouped := _GROUPED.fullmatch(text)) and (grouped[2] or grouped[1] == " " or text.count(grouped[1]) > 1):
        text = text.replace(grouped[1], "")
    return text.replace(",", ".")


def exact(text: str) -> Decimal | None:
    """The number with all its digits, or None if it is none."""
    text = plain(text)
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def reads_two_ways(text: str) -> bool:
    """Whether it is like 1,500 or 1.500: thousands in one country, and a fraction in the next."""
    return _TWO_WAYS.fullmatch(text.strip()) is not None


def whole(text: str, what: str, least: int, most: int) -> int:
    try:
        value = int(text)
    except ValueError:
        if reads_two_ways(text):
            raise InputError(f"the {what} {text!r} may be thousands or a fraction; write only digits") from None
        number = exact(text)
        if number is None or number != number.to_integral_value():
            raise InputError(f"the {what} {text!r:.40} is not a whole number") from None
        value = int(number)
    if not least <= value <= most:
        raise InputError(f"the {what} {text.strip():.40} is outside {least:,} to {most:,}")
    return value


def check_version(stated: object) -> None:
    if exact(str(stated)) != VERSION:
        raise InputError(f"it is of version {stated!r:.40}, and this Fadecast reads version {VERSION}; upgrade it")


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def zero_gain_level(file: TraceFile, unit: str) -> float:
    """The value, in a unit of decibels, that stands for a gain of 0 dB."""
    if unit not in ("dbm", "snr_db"):
        return 0.0
    if (given := file.option("noise_dbm")) is not None:
        if (floor := exact(given.lower().removesuffix("dbm"))) is None or not -200 <= floor <= 0:
            raise InputError(f"the option noise_dbm is a number from -200 to 0, not {given!r:.40}")
        file.noise_floor = float(floor)
        file.assume(f"its values are dB above a noise floor of {file.noise_floor:g} dBm")
    elif unit == "snr_db":
        file.noise_floor = NOISE_DBM
        file.assume(f"its SNRs are in dB, over a noise of {NOISE_DBM:g} dBm; --source-option noise_dbm=N changes that")
    return file.tx_dbm() - (file.noise_floor or 0.0)


def above_noise_doubt(most: float, unit: str) -> str:
    """What values are likelier to be than dB above the noise, or ""."""
    return (
        "powers in dBm" if most < -35 else "linear ratios, or marks for none" if unit == "snr_db" and most > 120 else ""
    )


class Gains:
    """Reads values in one unit as linear gains, and notices values that look like another unit's."""

    def __init__(self, file: TraceFile, unit: str, remedy: str = "") -> None:
        self._file, self._unit, self._remedy = file, unit, remedy
        self._reference = zero_gain_level(file, unit)
        self._least, self._most = math.inf, -math.inf
        self._count = 0

    def read(self, text: str) -> float | None:
        """The gain, or None for a cell with no value and for an impossible RSSI."""
        try:
            value = float(text)
        except ValueError:
            value = self._unusual(text)
        if math.isnan(value):
            return None
        if self._unit == "dbm" and value >= self._reference:
            if value > self._reference:
                return None
            self._file.warn("an RSSI equal to the transmit power was read as written, but may stand for no reading")
        self._count += 1
        if value < self._least:
            self._least = value
        if value > self._most:
            self._most = value
        if self._unit == "linear":
            if value < 0:
                raise InputError(f"the gain {value:g} is negative: decibels in a linear column? {self._remedy}")
            gain = abs(value)
        else:
            decibels = -value if self._unit == "loss_db" else value - self._reference
            gain = 10 ** (decibels / 10) if decibels < 3000 else math.inf
        if gain > limits.GAIN:
            raise InputError(f"the value {value:g} is past the limit of {limits.GAIN:g} for a linear gain")
        return gain

    def review(self) -> None:
        """Warn if the values, taken together, are unlikely in their unit."""
        least, most = self._least, self._most
        if least > most:
            return
        if self._unit == "linear":
            guess = "decibels in a linear column" if least >= 20 and most <= 200 else ""
        elif self._unit in ("dbm", "snr_db") and self._file.noise_floor is not None:
            guess = above_noise_doubt(most, self._unit)
        elif self._unit == "loss_db":
            guess = "gains, not path losses" if most < 0 else ""
        else:
            guess = "path losses" if least >= 20 else "linear gains" if 0 < least <= most < 1 else ""
        if self._unit == "db" and least < -20 and most >= 100:
            self._file.warn(f"the gain {most:g} dB was read as written; if these are RSSI, name the column rssi")
        if guess:
            self._file.warn(
                f"values from {least:g} to {most:g} look like {guess}, but were read as written. {self._remedy}".strip()
            )

    def doubt_if_constant(self) -> None:
        """For a table, in which the wrong column is easily taken for the values."""
        if self._least == self._most and self._count > 2:
            self._file.warn(f"every value is {self._most:g}; check that the right column was read")

    def _unusual(self, text: str) -> float:
        word = text.strip().lower()
        if word in MISSING:
            return math.nan
        number = word.removesuffix("dbm" if self._unit == "dbm" else "db")
        if self._unit == "linear" and word.endswith(("db", "dbm")):
            raise InputError(f"{text!r:.40} is in decibels, in a linear column. {self._remedy}")
        if self._unit == "linear" and "," in number and reads_two_ways(number):
            self._file.warn("a value such as 1,234 was read with a decimal comma, not as thousands")
        with suppress(ValueError):
            return float(plain(number))
        raise InputError(f"{text!r:.40} is not a number")
