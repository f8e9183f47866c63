"""A source's name and the flags that shape it, checked against each other."""

from dataclasses import dataclass

from fadecast.controller.basics import limits
from fadecast.controller.basics.errors import InputError

LAWS = ("rayleigh", "rice", "nakagami")
OWN_FLAGS = ("columns", "link")
"""Source options that also have a flag of their own name."""
_RANGES = {
    "slots": (1, limits.SLOT_LABEL),
    "seed": (0, 2**128),
    "slot_seconds": (1e-9, 1e9),
    "tx_dbm": (-200, 200),
    "tones": (1, limits.TONES),
    "rice_k": (0, 1e9),
    "nakagami_m": (0.5, 1e6),
    "doppler": (0, 1e9),
}


@dataclass(frozen=True)
class SourceFlags:
    """`name` is a source's name or a path. docs/sources.md describes the rest."""

    name: str
    slots: int | None = None
    seed: int = 0
    slot_seconds: float | None = None
    start: str | None = None
    loop: bool = False
    tx_dbm: float | None = None
    tones: int | None = None
    fading: str | None = None
    rice_k: float | None = None
    nakagami_m: float | None = None
    doppler: float | None = None
    source_options: tuple[tuple[str, str], ...] = ()

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise InputError(f"--{name.replace('_', '-')} is {value}; it must be from {least:g} to {most:g}")
        if self.fading and self.name in LAWS:
            raise InputError(f"--fading is for traces and plug-ins; {self.name} fades already")
        if self.fading not in (None, *LAWS):
            raise InputError(f"--fading is one of {', '.join(LAWS)}, not {self.fading!r}")
        for law, flag, value in (("rice", "--rice-k", self.rice_k), ("nakagami", "--nakagami-m", self.nakagami_m)):
            if value is not None and self.law != law:
                raise InputError(f"{flag} needs the source {law}, or --fading {law}")
        if self.doppler is not None and self.name and not self.law:  # With no name, the fading is ns-3's.
            raise InputError("--doppler needs fading: add --fading rayleigh, rice or nakagami")

    @property
    def law(self) -> str | None:
        return self.name if self.name in LAWS else self.fading
