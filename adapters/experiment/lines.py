"""The decisions file: one JSON object a slot."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.model.decisions import Decisions


def decision_lines(decisions: Decisions, prices: dict[str, Any] | None = None) -> bytes:
    """A line for each slot. `prices` go on the last."""
    slots = [decisions.merged(t) for t in range(decisions.slots)]
    if prices is not None:
        slots[-1]["prices"] = prices
    return "".join(json.dumps(slot, separators=(",", ":")) + "\n" for slot in slots).encode()


def ending_at_multiples(blocks: Iterable[Floats], every: int) -> Iterator[Floats]:
    """The same slots, cut so that slots 0, `every`, 2 * `every` and so on each end a block."""
    start = 0
    for block in blocks:
        yield from filter(len, np.split(block, range(-start % every + 1, len(block), every)))
        start += len(block)
