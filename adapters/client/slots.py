"""Whole slots of decisions, put together from the messages of several topics."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict

Transmission = TypedDict(
    "Transmission",
    {
        "from": str,
        "to": list[str],
        "power": list[float],
        "rate": float,
        "rates": NotRequired[list[float]],
        "modes": NotRequired[list[int]],
    },
)
Send = TypedDict("Send", {"from": str, "to": list[str], "session": str, "amount": float})


@dataclass(frozen=True, slots=True)
class Slot:
    """All that was decided for one slot, as a `Subscriber` or a `Controller` gives it.

    Powers are in the scenario's unit, a rate is in bit/s/Hz summed over the tones, and an amount is a rate held for
    one slot. The transmissions do not conflict, so radios can carry them out as they stand.
    """

    slot: int
    """The source's label."""
    seq: int
    """How many slots were decided before this one."""
    epoch: int
    """How many topology changes came before it."""
    admit: dict[str, float]
    """The amount that each session's source takes in."""
    transmissions: list[Transmission]
    """Who is on the air: to whom, at what power on each tone, and at what rate. With `modes` or `feedback`, each also
    has `rates`, one a tone. With `modes`, it has `modes`: each tone's place in the table, from 0, or -1 for none."""
    send: list[Send]
    """The amount of each session's combinations that those transmissions carry."""
    missed: int = 0
    """How many slots just before this one never reached the subscriber, or were passed over by `newest`."""
    restarted: bool = False
    """True when `seq` went back, because the daemon was started again."""
    starts: float | None = None
    """When the slot goes on the air, in Unix seconds. Only a daemon with `--clock` says."""

    def as_map(self) -> dict[str, Any]:
        """A line of a decisions file, ready for `json.dumps`: every field but `missed` and `restarted`."""
        stamp: dict[str, Any] = {"slot": self.slot, "seq": self.seq, "epoch": self.epoch}
        stamp |= {} if self.starts is None else {"starts": self.starts}
        return stamp | {"admit": self.admit, "transmissions": self.transmissions, "send": self.send}


class Joiner:
    """Joins a slot's messages on `seq`. A slot that lost any of them counts as missed."""

    def __init__(self, topics: Iterable[str]) -> None:
        self.parts: dict[str, dict[str, Any]] = {}
        """The messages of the latest slot, by topic."""
        self.lost = 0
        """How many slots the latest message has shown to be lost. It need not be a slot's: a run may end in a gap."""
        self._topics = frozenset(topics)
        self._seq: int | None = None
        self._joined_at: int | None = None
        self._expected: int | None = None
        self._announced = 0

    def _overdue(self) -> int:
        """How many slots were decided after the last whole one, and lost. The next slot's `missed` includes them."""
        return max(self._announced - ((self._joined_at or 0) if self._expected is None else self._expected), 0)

    def add(self, topic: str, body: dict[str, Any]) -> Slot | None:
        """Take any message, and return the slot that it completes."""
        seq, self.lost = body["seq"], 0
        if topic == "topology" and self._joined_at is None:
            self._joined_at = seq
        if topic not in self._topics:
            if topic in ("stats", "topology"):  # Every slot before their `seq` was published before them.
                known, self._announced = self._overdue(), max(self._announced, seq)
                self.lost = self._overdue() - known
            return None
        if seq != self._seq or topic in self.parts:
            self._seq, self.parts = seq, {}
        self.parts[topic] = body
        if len(parts := self.parts) < len(self._topics):
            return None
        # Slots from just before the joining may come first, and are no sign of a restart.
        ahead = max(seq - (self._joined_at or 0), 0) if self._expected is None else seq - self._expected
        missed = max(ahead, known := self._overdue())
        self.lost = missed - known
        self._expected, self._announced = seq + 1, 0
        decided = parts["rate"]["admit"], parts["power"]["transmissions"], parts["coding"]["send"]
        return Slot(body["slot"], seq, body["epoch"], *decided, missed, ahead < 0, parts["rate"].get("starts"))
