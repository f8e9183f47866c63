"""What a node's radio hands over, matched with the decisions: the gains that it shows, and the reports that are due."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from fadecast.adapters.client.slots import Slot, Transmission
from fadecast.adapters.coding.packet import PacketError
from fadecast.adapters.node.frames import Records, read_frame

_SLOTS_KEPT = 128
"""Beyond those that are still to start. A frame of an older slot is stale."""
_LEAST_GRACE, _MOST_GRACE, _LONGER, _SHORTER = 0.6, 10.0, 1.2, 0.998
"""How long after its slot a frame is waited for, in slots. It changes by these factors, so 1% of frames come later."""
_TOO_LATE = 3
"""Slots. A node that was held up for longer does not report, since the controller would plan for that lateness."""

Gains = dict[int, dict[str, list[float | None]]]
"""By slot and sender."""


@dataclass
class _Heard:
    """Of one sender in one slot."""

    places: defaultdict[int, set[int]] = field(default_factory=lambda: defaultdict(set))
    """The frames that have come, by tone."""
    whole: set[int] = field(default_factory=set)
    """The tones that have all their frames."""
    records: Records = field(default_factory=Records)


class Hearing:
    def __init__(self, node: str, slot_seconds: float, lead: int, counts: Counter[str]) -> None:
        self._node, self._seconds, self._kept, self._counts = node, slot_seconds, lead + _SLOTS_KEPT, counts
        self._slots: dict[int, tuple[Slot, defaultdict[str, _Heard]]] = {}
        self._awaited: list[tuple[Slot, Transmission]] = []
        self._gains: Gains = {}
        self._grace = _LEAST_GRACE

    @property
    def due(self) -> float:
        """The Unix time at which the next missing frame counts as lost."""
        return self._lost_at(self._awaited[0][0]) if self._awaited else math.inf

    def expect(self, slot: Slot) -> None:
        if self._slots and slot.slot <= next(reversed(self._slots)):  # The daemon was restarted.
            self._slots, self._awaited, self._gains = {}, [], {}
        self._slots[slot.slot] = slot, defaultdict(_Heard)
        if len(self._slots) > self._kept:
            del self._slots[next(iter(self._slots))]
        self._awaited += [(slot, tx) for tx in slot.transmissions if self._node in tx["to"]]

    def take(self, frame: Any, now: float) -> Iterable[tuple[int, bytes]]:
        """The records of a map from the radio. One that is not sound is counted, and has none."""
        try:
            sender, label, tone, received, data = (frame[key] for key in ("from", "slot", "tone", "received", "data"))
            if not (type(label) is type(tone) is int and type(data) is bytes and 0 <= received < math.inf):
                return self._drop("damaged")
        except (TypeError, LookupError):
            return self._drop("damaged")
        if label not in self._slots:
            return self._drop("stale")
        (slot, heard), sender = self._slots[label], str(sender)
        powers = next((tx["power"] for tx in slot.transmissions if _uses(tx, sender, tone)), None)
        if not powers or sender == self._node:
            return self._drop("foreign")
        try:
            read = read_frame(sender, label, tone, data)
        except PacketError:
            return self._drop("damaged")
        if read.place in (places := heard[sender].places[tone]):
            return self._drop("stale")
        places.add(read.place)
        if len(places) == read.frames:
            heard[sender].whole.add(tone)
        if math.isfinite(gain := received / powers[tone]):
            self._gains.setdefault(label, {}).setdefault(sender, [None] * len(powers))[tone] = gain
        self._grace *= _LONGER if now > self._lost_at(slot) else _SHORTER
        self._grace = min(max(self._grace, _LEAST_GRACE), _MOST_GRACE)
        self._counts["heard"] += 1
        return heard[sender].records.take(read)

    def gains(self) -> Gains:
        """Those measured since the last call."""
        gains, self._gains = self._gains, {}
        return gains

    def reports(self, now: float) -> list[tuple[int, dict[str, Any]]]:
        """Of the transmissions to this node that have arrived whole or are overdue, each with its slot's label."""
        reports, awaited = [], []
        for slot, tx in self._awaited:
            if slot.slot not in self._slots or now > self._lost_at(slot) + _TOO_LATE * self._seconds:
                continue
            whole = self._slots[slot.slot][1][tx["from"]].whole
            ok = [rate > 0 and tone in whole for tone, rate in enumerate(tx["rates"])]
            if now >= self._lost_at(slot) or ok == [rate > 0 for rate in tx["rates"]]:
                reports.append((slot.slot, {"seq": slot.seq, "from": tx["from"], "to": self._node, "ok": ok}))
            else:
                awaited.append((slot, tx))
        self._awaited = awaited
        return reports

    def _lost_at(self, slot: Slot) -> float:
        return (slot.starts or 0.0) + (1 + self._grace) * self._seconds

    def _drop(self, cause: str) -> tuple[()]:
        self._counts[cause] += 1
        return ()


def _uses(tx: Transmission, sender: str, tone: int) -> bool:
    return tx["from"] == sender and 0 <= tone < len(tx["power"]) and tx["power"][tone] > 0
