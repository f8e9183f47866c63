"""The parts of a scenario, each checked on its own. docs/scenarios.md describes every key."""

import unicodedata
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from fadecast.controller.basics import limits
from fadecast.controller.basics.errors import suggestion
from fadecast.controller.network import quantities as q
from fadecast.controller.network.mode_tables import NAMES, named_table

MODES = POWER_LEVELS = 256
"""The most entries of each."""


def _spell_id(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("an id is a string or a number")
    if not 0 < len(text := unicodedata.normalize("NFC", str(value))) <= limits.ID_LENGTH:
        raise ValueError(f"an id has 1 to {limits.ID_LENGTH} characters")
    return text


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _written_out(modes: object, info: ValidationInfo) -> object:
    if not isinstance(modes, str):
        return modes
    if (name := modes.strip().lower()) not in NAMES:
        raise ValueError(f"unknown table {modes!r:.60}; list the modes, or name one of {', '.join(NAMES)}")
    conversion = q.conversion(info)
    table = named_table(name, conversion.slot_seconds)
    if conversion.tone_hz not in (None, table.tone_hz) and not table.any_bandwidth:
        conversion.warnings.append(f"{modes} is for {table.tone_hz / 1e6:g} MHz, so this tone_hz scales its bit rates")
    return [{"snr_db": snr_db, "rate": rate} for snr_db, rate in zip(table.snr_db, table.rates, strict=True)]


def _without_defaults(table: dict[str, Any], **defaults: object) -> dict[str, Any]:
    """Older programs refuse keys that they do not know, so a map has the newer keys only where they are used."""
    return {key: value for key, value in table.items() if key not in defaults or value != defaults[key]}


Flag = Annotated[bool, Field(strict=True)]
Id = Annotated[str, BeforeValidator(_spell_id)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
CostShape = Annotated[Literal["quadratic", "linear"], BeforeValidator(_lower)]


class Table(BaseModel):
    """A table whose keys may come in any letter case. An unknown key is an error."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        table, fields = {}, cls.model_fields
        for key, value in given.items():
            name = str(key).strip().lower()
            if name not in fields:
                hint = suggestion(name, fields) or f"; the keys here are {', '.join(fields)}"
                raise ValueError(f"unknown key {key!r}{hint}")
            if name in table:
                raise ValueError(f"the key {name!r} is given twice")
            table[name] = value
        return table

    def as_map(self) -> dict[str, Any]:
        """Plain maps, lists, strings and numbers, which read back as an equal value."""
        return self.model_dump(mode="json", exclude_none=True)


class Mode(Table):
    """A modulation and code: it carries `rate` on one tone whose SINR, after `snr_gap`, is at least `snr_db`."""

    snr_db: q.Decibels
    rate: q.Rate


Modes = Annotated[
    tuple[Mode, ...],
    Field(min_length=1, max_length=MODES),
    BeforeValidator(_written_out),
    AfterValidator(lambda modes: tuple(sorted(modes, key=lambda mode: (mode.rate, mode.snr_db)))),
]
PowerLevels = Annotated[
    tuple[q.Power, ...],
    Field(min_length=1, max_length=POWER_LEVELS),
    BeforeValidator(_listed),
    AfterValidator(lambda levels: tuple(sorted(set(levels)))),
]


class Radio(Table):
    tones: Annotated[Whole, Field(ge=1, le=limits.TONES)]
    noise: q.Power
    interference: Annotated[Literal["primary", "secondary", "sinr"], BeforeValidator(_lower)]
    tone_power_max: Annotated[tuple[q.PowerOrZero, ...], BeforeValidator(_listed)]
    node_power_max: q.Power
    power_cost: q.NonNegative
    cost_shape: CostShape = "quadratic"
    snr_gap: q.Ratio = 1.0
    broadcast_share: q.Positive = 1.0
    flow_share: q.Positive = 1.0
    self_gain: q.RatioOrZero = 1e9
    broadcast_penalty: q.RatioOrZero = 1e9
    max_receivers: Annotated[Whole, Field(ge=1, le=limits.NODES)] | None = None
    slot_power_max: q.Power | None = None
    feedback: Flag = False
    unlisted: Annotated[Literal["zero", "hold", "unknown"], BeforeValidator(_lower)] = "zero"
    tone_hz: q.ToneHz | None = None
    """It is read before `modes`, whose bit rates need it."""
    slot_seconds: q.SlotSeconds | None = None
    modes: Modes | None = None
    """By rising rate. A faster mode may have a lower threshold."""
    power_levels: PowerLevels | None = None
    """Rising. Some may be above a tone's mask."""
    tones_at_once: Annotated[Whole, Field(ge=1, le=limits.TONES)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.tone_power_max) not in (1, self.tones):
            raise ValueError(f"tone_power_max lists {len(self.tone_power_max)} values, but tones is {self.tones}")
        if not any(self.tone_power_max):
            raise ValueError("tone_power_max is 0 on every tone, so nothing can be sent")
        if self.slot_power_max is not None and self.interference != "sinr":
            raise ValueError('slot_power_max needs interference = "sinr"')
        if self.unlisted == "unknown" and not self.feedback:
            raise ValueError('unlisted = "unknown" needs feedback = true')
        if self.tones_at_once and self.tones_at_once > self.tones:
            raise ValueError(f"tones_at_once is {self.tones_at_once}, but tones is {self.tones}")
        if self.power_levels and self.power_levels[0] > max(self.tone_power_max):
            raise ValueError("every one of power_levels is above tone_power_max, so nothing can be sent")
        return self

    @model_serializer(mode="wrap")
    def _dump(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return _without_defaults(dump(self), feedback=False, unlisted="zero")

    def as_map(self) -> dict[str, Any]:
        mask = self.tone_power_max
        return super().as_map() | {"tone_power_max": mask[0] if len(mask) == 1 else list(mask)}


class PathLoss(Table):
    """Mean gain at distance d: reference_gain * (d / reference_distance) ** -exponent."""

    exponent: Annotated[q.Number, Field(ge=0, le=10)]
    reference_gain: q.Gain
    reference_distance: q.Distance = 1.0


class Node(Table):
    id: Id
    position: Annotated[tuple[q.Coordinate, ...], Field(min_length=2, max_length=3)] | None = None
    noise: q.Power | None = None
    node_power_max: q.Power | None = None
    power_cost: q.NonNegative | None = None
    cost_shape: CostShape | None = None
    slot_power_max: q.Power | None = None


class Link(Table):
    between: tuple[Id, Id]
    mean_gain: q.GainOrZero | None = None
    usable: Flag = True

    @model_validator(mode="after")
    def _two_ends(self) -> Self:
        if self.between[0] == self.between[1]:
            raise ValueError(f"the link joins node {self.between[0]!r} to itself")
        return self

    @property
    def ends(self) -> frozenset[str]:
        return frozenset(self.between)


class Session(Table):
    """U(a) = weight * ln(a) when alpha is 1, and weight * a^(1 - alpha) / (1 - alpha) otherwise."""

    id: Id
    source: Id
    sinks: Annotated[tuple[Id, ...], Field(min_length=1, max_length=limits.NODES)]
    rate_min: q.RateOrZero = 0.0
    rate_max: q.Rate
    weight: q.Positive = 1.0
    alpha: Annotated[q.Number, Field(ge=0, le=10)] = 1.0
    delay_max: q.Delay | None = None
    """In slots."""
    offered: Flag = False

    @model_serializer(mode="wrap")
    def _dump(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return _without_defaults(dump(self), offered=False)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rate_min > self.rate_max:
            raise ValueError(f"rate_min {self.rate_min:g} is above rate_max {self.rate_max:g}")
        if self.source in self.sinks:
            raise ValueError(f"node {self.source!r} is both the source and one of the sinks")
        if len(set(self.sinks)) < len(self.sinks):
            raise ValueError("sinks names a node twice")
        return self


class Additions(Table):
    nodes: Annotated[tuple[Node, ...], Field(max_length=limits.NODES)] = ()
    links: Annotated[tuple[Link, ...], Field(max_length=limits.LINKS)] = ()
    sessions: Annotated[tuple[Session, ...], Field(max_length=limits.SESSIONS)] = ()


class Removals(Table):
    nodes: Annotated[tuple[Id, ...], Field(max_length=limits.NODES)] = ()
    links: Annotated[tuple[tuple[Id, Id], ...], Field(max_length=limits.LINKS)] = ()
    sessions: Annotated[tuple[Id, ...], Field(max_length=limits.SESSIONS)] = ()


class Change(Table):
    """A topology change. With `at_slot`, it is due before the first slot whose label is at least that."""

    at_slot: Annotated[Whole, Field(ge=0, le=limits.SLOT_LABEL)] | None = None
    remove: Removals = Field(default_factory=Removals)
    add: Additions = Field(default_factory=Additions)
