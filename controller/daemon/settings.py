"""How the daemon is to run. docs/daemon.md describes each setting under its flag."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon import wire

SAVE_EVERY = 10.0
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
    queue: int | None = None
    slot_seconds: float | None = None
    silent_after: float | None = None
    prices: int = 0
    multipliers: bool = False

    def __post_init__(self) -> None:
        if self.live and self.lossless:
            raise InputError("--live skips slots to keep up and --lossless waits so as to lose none; choose one")
        for name in ("save_every", "slot_seconds", "silent_after"):
            if (seconds := getattr(self, name)) is not None and not 0 < seconds < math.inf:
                raise InputError(f"--{name.replace('_', '-')} is a positive number of seconds, not {seconds}")
        for name, least in (("queue", 1), ("prices", 0)):
            if (number := getattr(self, name)) is not None and not least <= number <= _LARGEST_COUNT:
                raise InputError(f"--{name} is a whole number from {least} to {_LARGEST_COUNT:,}, not {number}")

    @property
    def extras(self) -> Extras:
        return Extras(self.multipliers, self.prices)

    @property
    def silence(self) -> float:
        """Seconds without a slot, after which the source counts as silent."""
        return self.silent_after or max(1.0, 10 * (self.slot_seconds or 0))
