"""Sources from other packages, by entry point, and from a user's own Python file. docs/sources.md shows one."""

import functools
import inspect
import re
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import entry_points
from itertools import chain, islice
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from fadecast.channel_sources import limits
from fadecast.channel_sources.names import checked_links
from fadecast.channel_sources.source import USUAL_SLOT, Sample, Source, check_size
from fadecast.controller.basics.arrays import Floats
from fadecast.controller.basics.errors import InputError
from fadecast.controller.network.scenario import Scenario

GROUP = "fadecast.sources"
KIND = "plug-in"


def installed() -> list[str]:
    return sorted(entry_points(group=GROUP).names)


def find(name: str) -> "Plugin | None":
    """The plug-in that `name` stands for: FILE.py, FILE.py:CLASS or, if no file has that name, an entry point."""
    if match := re.fullmatch(r"(.+\.py)(?::(\w+))?", name):
        with _blaming(name):
            return Plugin(name, _from_file(Path(match[1]), match[2] or "Source"), (Path(match[1]),))
    if Path(name).is_file():
        return None
    for point in entry_points(group=GROUP, name=name):
        with _blaming(name):
            return Plugin(name, point.load())
    return None


@dataclass(frozen=True)
class Plugin:
    name: str
    make: Callable[..., Any]
    files: tuple[Path, ...] = ()

    def open(self, scenario: Scenario | None, seed: int, options: dict[str, str], slot_length: int | None) -> Source:
        with _blaming(self.name, "" if scenario else "; if it needs a scenario, give --scenario FILE"):
            arguments = {key: _typed(value) for key, value in options.items()}
            try:
                inspect.signature(self.make).bind(scenario, seed, **arguments)
            except TypeError as error:
                raise InputError(f"it is called with (scenario, seed) and each --source-option: {error}") from None
            make = functools.partial(self.make, scenario, seed, **arguments)
            made = make()
            links, slots, rest = checked_links(list(made.links)), getattr(made, "slots", None), iter(made)
            if slots is not None and not (isinstance(slots, Integral) and int(slots) > 0):
                raise InputError(f"its `slots` is {slots!r:.40}, not a positive whole number or None")
            length = int(slots) if slots else None
            first = np.array(next(rest, ()))
            if first.ndim != 2 or not first.size:
                raise InputError(f"its first slot has shape {first.shape}; yield arrays shaped (links, tones)")
            check_size(*first.shape)
        # The pass that showed the tones is not wasted: a source that reads a live radio is made only once.
        begun = [chain([first], rest)]

        def play() -> Iterator[Sample]:
            with _blaming(self.name):
                for slot, gains in enumerate(islice(begun.pop() if begun else make(), length)):
                    yield slot * (slot_length or USUAL_SLOT), _checked(gains, (len(links), first.shape[1]), slot)

        timed = slot_length is not None
        return Source(KIND, links, first.shape[1], length, play, timed, files=self.files)


def _from_file(path: Path, attribute: str) -> Any:
    if not path.is_file():
        raise InputError("no such file")
    sys.path.append(str(path.resolve().parent))  # As for a script, the modules beside it can be imported.
    names = runpy.run_path(str(path))
    if attribute not in names:
        raise InputError(f"it defines no {attribute}; define that class, or name another as {path}:NAME")
    return names[attribute]


def _typed(text: str) -> object:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _checked(given: Any, shape: tuple[int, int], slot: int) -> Floats:
    if np.iscomplexobj(given):
        raise InputError(f"slot {slot} is complex; yield power gains, abs(h) ** 2")
    gains = np.array(given, dtype=np.float64, order="C")
    if gains.shape != shape:
        raise InputError(f"slot {slot} has shape {gains.shape}, but (links, tones) is {shape}")
    if not (gains.min() >= 0 and gains.max() <= limits.GAIN):
        raise InputError(f"slot {slot} has a gain that is negative or not finite; yield linear power ratios, not dB")
    return gains


@contextmanager
def _blaming(name: str, hint: str = "") -> Iterator[None]:
    """Turn a failure of the plug-in's code into a message with its place."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except Exception as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__)[1:] if frame.filename != __file__]
        theirs = [frame for frame in frames if not frame.filename.startswith("<")]
        last = next((frame for frame in reversed(theirs) if frame.filename == theirs[0].filename), None)
        place = f" in {last.filename}, line {last.lineno}" if last else ""
        raise InputError(f"{name}: {type(error).__name__}{place}: {error}{hint}") from error
