"""Sinks that have gone, which would hold up their session's other sinks.

To the estimator, that looks like a long fade on each link. The daemon sees more: a node's process has stopped
sending notes, or its radio has lost several frames and decoded none from anyone. It then gives those links a gain of 0.
"""

import math
from collections.abc import Iterator

from fadecast.controller.network.scenario import Scenario

_SECONDS, _LEAST_SLOTS, _LOSSES = 1.0, 100, 3


class Absence:
    """Time is counted in decided slots, so a stall of the daemon makes no node absent."""

    def __init__(self) -> None:
        self._noted: dict[str, int] = {}
        self._losses: dict[str, tuple[int, int]] = {}
        """Since a node last decoded a frame: when the first was reported, and how many."""

    def note(self, node: str, seq: int) -> None:
        self._noted[node] = seq

    def decoded(self, node: str) -> None:
        self._losses.pop(node, None)

    def lost(self, node: str, seq: int) -> None:
        first, count = self._losses.get(node, (seq, 0))
        self._losses[node] = first, count + 1

    def gone(self, scenario: Scenario, seq: int) -> Iterator[str]:
        """Each is named once, until there is new evidence."""
        before = seq - max(math.ceil(_SECONDS / (scenario.radio.slot_seconds or _SECONDS)), _LEAST_SLOTS)
        silent = [node for node, last in self._noted.items() if last < before]
        deaf = [node for node, (first, count) in self._losses.items() if first < before and count >= _LOSSES]
        for node in dict.fromkeys(silent + deaf):
            self._noted.pop(node, None)
            self._losses.pop(node, None)
            if any(session.offered and node in session.sinks for session in scenario.sessions):
                yield node
