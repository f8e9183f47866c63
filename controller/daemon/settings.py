"""How the daemon is to run. docs/daemon.md describes each setting under its flag."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire

if TYPE_CHECKING:
    from fadecast.controller.network.scenario import Scenario

SAVE_EVERY = 10.0
MOST_LEAD = 100
_SHORTEST_SLOT = 1e-4
_LARGEST_COUNT = 1_000_000_000


class Extras(NamedTuple):
    """What is published beyond the usual. Flags set it, and the `configure` request changes it."""

    multipliers: bool
    prices: int


@dataclass(frozen=True, kw_only=True)
class Settings:
    channels: str = wire.CHANNELS
    publish: str = wire.PUBLISH
    control: str = wire.CONTROL
    keys: Path | None = None
    insecure: bool = False
    state: Path | None = None
    save_every: float = SAVE_EVERY
    live: bool = False
    lossless: bool = False
    clock: bool = False
    lead: int | None = None
    queue: int | None = None
    slot_seconds: float | None = None
    silent_after: float | None = None
    prices: int = 0
    multipliers: bool = False

    def __post_init__(self) -> None:
        if self.live and self.lossless:
            raise InputError("--live skips slots to keep up and --lossless waits so as to lose none; choose one")
        if self.live and self.clock:
            raise InputError("--live decides a slot for each message, and --clock keeps its own time; choose one")
        if self.lead is not None and not self.clock:
            raise InputError("--lead needs --clock")
        if self.lead is not None and not 1 <= self.lead <= MOST_LEAD:
            raise InputError(f"--lead is a whole number of slots from 1 to {MOST_LEAD}, not {self.lead}")
        for name in ("save_every", "slot_seconds", "silent_after"):
            if (seconds := getattr(self, name)) is not None and not 0 < seconds < math.inf:
                raise InputError(f"--{name.replace('_', '-')} is a positive number of seconds, not {seconds}")
        for name, least in (("queue", 1), ("prices", 0)):
            if (number := getattr(self, name)) is not None and not least <= number <= _LARGEST_COUNT:
                raise InputError(f"--{name} is a whole number from {least} to {_LARGEST_COUNT:,}, not {number}")

    def fitted(self, scenario: "Scenario") -> "Scenario":
        """The scenario as the daemon runs it. Raises InputError if it does not suit `--clock`."""
        if not self.clock:
            return scenario
        radio = scenario.radio
        seconds = self.slot_seconds or radio.slot_seconds
        if not (radio.feedback and seconds):
            lack = "slot_seconds" if radio.feedback else "feedback = true"
            raise InputError(f"--clock needs {lack} in the scenario's [radio]")
        if radio.slot_seconds not in (None, seconds):
            raise InputError(
                f"with --clock, --slot-seconds {seconds:g} contradicts the scenario's {radio.slot_seconds:g}"
            )
        if seconds < _SHORTEST_SLOT:
            raise InputError(f"--clock keeps slots of {_SHORTEST_SLOT:g} seconds or more, not {seconds:g}")
        radio = radio.model_copy(update={"unlisted": "unknown", "slot_seconds": seconds})
        return scenario.model_copy(update={"radio": radio})

    @property
    def extras(self) -> Extras:
        return Extras(self.multipliers, self.prices)

    @property
    def silence(self) -> float:
        """Seconds without a slot, after which the source counts as silent."""
        return self.silent_after or max(1.0, 10 * (self.slot_seconds or 0))
