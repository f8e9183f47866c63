"""The types of a scenario's numbers. Most take a string with a unit too, and all end as plain floats."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from fadecast.controller.basics import limits
from fadecast.controller.network import units


def conversion(info: ValidationInfo) -> units.Conversion:
    """The one that `reading` passes to pydantic as its context."""
    return info.context or units.Conversion()


def _in_range(value: float) -> float:
    if value and not limits.SMALLEST <= value <= limits.LARGEST:
        raise ValueError(f"{value:g} is outside {limits.SMALLEST:g} to {limits.LARGEST:g}; choose other units")
    return value


def _unit(kind: units.Kind) -> BeforeValidator:
    return BeforeValidator(lambda value: units.plain(value, kind) if isinstance(value, str) else value)


def _power(value: object, info: ValidationInfo) -> object:
    if isinstance(value, str):
        conversion(info).in_watts = True
        return units.plain(value, units.POWER)
    if isinstance(value, int | float) and value >= 1:
        warning = f"{info.field_name} {value} has no unit while other powers do, so it is in watts"
        conversion(info).warnings_in_watts.append(warning)
    return _not_decibels(value, "dBm")


def _gain(value: object, info: ValidationInfo) -> object:
    if not isinstance(value, str):
        return _not_decibels(value, "dB")
    if (gain := units.plain(value, units.RATIO)) > 1:
        conversion(info).warnings_in_watts.append(f"{info.field_name} {value!r} amplifies; a loss is negative")
    return gain


def _not_decibels(value: object, unit: str) -> object:
    if isinstance(value, int | float) and -1000 < value < 0:
        raise ValueError(f'should be greater than 0; for decibels write "{value:g} {unit}"')
    return value


def _rate(value: object, info: ValidationInfo) -> object:
    return conversion(info).rate(value) if isinstance(value, str) else value


def _delay(value: object, info: ValidationInfo) -> object:
    return conversion(info).delay(value) if isinstance(value, str) else value


def _note(value: float, info: ValidationInfo) -> float:
    setattr(conversion(info), str(info.field_name), value)
    return value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0), AfterValidator(_in_range)]
NonNegative = Annotated[Number, Field(ge=0), AfterValidator(_in_range)]

Power = Annotated[Positive, BeforeValidator(_power)]
PowerOrZero = Annotated[NonNegative, BeforeValidator(_power)]
Gain = Annotated[Positive, BeforeValidator(_gain)]
GainOrZero = Annotated[Number, Field(ge=0), BeforeValidator(_gain)]
Ratio = Annotated[Positive, _unit(units.RATIO)]
RatioOrZero = Annotated[NonNegative, _unit(units.RATIO)]
Decibels = Annotated[Number, Field(ge=-100, le=100), _unit(units.DECIBELS)]
Coordinate = Annotated[Number, _unit(units.LENGTH)]
Distance = Annotated[Positive, _unit(units.LENGTH)]
Rate = Annotated[Positive, BeforeValidator(_rate)]
RateOrZero = Annotated[NonNegative, BeforeValidator(_rate)]
Delay = Annotated[Positive, BeforeValidator(_delay)]
ToneHz = Annotated[Positive, _unit(units.FREQUENCY), AfterValidator(_note)]
SlotSeconds = Annotated[Positive, _unit(units.TIME), AfterValidator(_note)]
