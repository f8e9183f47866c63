"""Whole slots of decisions, put together from the messages of several topics."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypedDict

Transmission = TypedDict("Transmission", {"from": str, "to": list[str], "power": list[float], "rate": float})
Send = TypedDict("Send", {"from": str, "to": list[str], "session": str, "amount": float})


@dataclass(frozen=True, slots=True)
class Slot:
    """All that was decided for one slot."""

    slot: int
    """The source's label."""
    seq: int
    """How many slots were decided before this one."""
    epoch: int
    """How many topology changes came before it."""
    admit: dict[str, float]
    """The amount that each session's source takes in."""
    transmissions: list[Transmission]
    """Who is on the air: to whom, at what power on each tone, and at what rate."""
    send: list[Send]
    """The amount of each session's combinations that those transmissions carry."""
    missed: int = 0
    """How many slots just before this one never reached the subscriber."""
    restarted: bool = False
    """True when `seq` went back, because the daemon was started again."""

    def as_map(self) -> dict[str, Any]:
        """A line of a decisions file, ready for `json.dumps`."""
        stamp = {"slot": self.slot, "seq": self.seq, "epoch": self.epoch}
        return stamp | {"admit": self.admit, "transmissions": self.transmissions, "send": self.send}


class Joiner:
    """Joins a slot's messages on `seq`. A slot that lost any of them counts as missed."""

    def __init__(self, topics: Iterable[str]) -> None:
        self.parts: dict[str, dict[str, Any]] = {}
        """The messages of the latest slot, by topic."""
        self._topics = frozenset(topics)
        self._seq: int | None = None
        self._joined_at: int | None = None
        self._expected: int | None = None

    def add(self, topic: str, body: dict[str, Any]) -> Slot | None:
        """Take any message, and return the slot that it completes."""
        seq = body["seq"]
        if topic == "topology" and self._joined_at is None:
            self._joined_at = seq
        if topic not in self._topics:
            return None
        if seq != self._seq or topic in self.parts:
            self._seq, self.parts = seq, {}
        self.parts[topic] = body
        if len(parts := self.parts) < len(self._topics):
            return None
        # Slots from just before the joining may come first, and are no sign of a restart.
        ahead = max(seq - (self._joined_at or 0), 0) if self._expected is None else seq - self._expected
        self._expected = seq + 1
        decided = parts["rate"]["admit"], parts["power"]["transmissions"], parts["coding"]["send"]
        return Slot(body["slot"], seq, body["epoch"], *decided, missed=max(ahead, 0), restarted=ahead < 0)
