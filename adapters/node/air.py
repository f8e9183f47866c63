"""An emulated radio for every node. It never sees the controller: a frame arrives if the true channel carries it."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.feasibility import TOLERANCE, Feasibility, Transmission
from fadecast.controller.model.ids import Spelling, matched
from fadecast.controller.network.scenario import Scenario

Map = dict[str, Any]
COUNTS = ("frames", "late", "impossible", "malformed", "receptions", "bytes")
_LATEST_SLOTS = 256
"""How far ahead a frame may be handed in."""
_MOST_WAITING_BYTES = 64 << 20
_BYTES_A_FRAME = 512
"""What a waiting frame takes besides its data."""


class Air:
    """Its topology follows the scenario's events, by the labels of the frames."""

    def __init__(self, scenario: Scenario, links: Sequence[Pair], error_db: float = 0.0, seed: int = 0) -> None:
        radio = scenario.radio
        if not (radio.tone_hz and radio.slot_seconds):
            raise InputError("the air needs tone_hz and slot_seconds in the scenario's [radio]")
        self.slot_seconds, self.counts = radio.slot_seconds, Counter(dict.fromkeys(COUNTS, 0))
        self._tones, self._unit_bytes = radio.tones, radio.tone_hz * radio.slot_seconds / 8
        timeline = list(scenario.timeline())
        self.spelling = Spelling(node.id for _, then in timeline for node in then.nodes)
        links = matched(tuple(links), self.spelling.known)
        self._rules = [(start, Feasibility(then, links)) for start, then in reversed(timeline)]
        self._rows = {link: row for row, link in enumerate(links)}
        self._error_db, self._random = error_db, np.random.default_rng(seed)
        self._waiting: defaultdict[float, list[Map]] = defaultdict(list)
        self._waiting_bytes = 0

    @property
    def due(self) -> float:
        """When the earliest slot with a frame ends."""
        return min(self._waiting, default=math.inf) + self.slot_seconds

    def take(self, message: Any, arrival: float) -> str | None:
        """A map from a node. Returns the node, unless the map is malformed."""
        try:
            node = self.spelling(message["from"])
            sound = node in self.spelling.known and ("data" not in message or self._is_frame(message))
        except (TypeError, LookupError):
            sound = False
        if not sound:
            self.counts["malformed"] += 1
            return None
        if "data" in message:
            self.counts["frames"] += 1
            early = message["at"] > arrival + _LATEST_SLOTS * self.slot_seconds
            if arrival > message["at"]:
                self.counts["late"] += 1
            elif early or message["tone"] not in range(self._tones) or self._waiting_bytes > _MOST_WAITING_BYTES:
                self.counts["impossible"] += 1
            else:
                kept = {key: message[key] for key in ("slot", "tone", "power", "rate", "data")}
                self._waiting[message["at"]].append(kept | {"from": node})
                self._waiting_bytes += _BYTES_A_FRAME + len(message["data"])
        return node

    def carry(self, gains: Floats) -> Iterator[tuple[str, Map]]:
        """End the earliest slot, on these true gains. Yields each node that decodes a frame, with the map for it."""
        frames = self._waiting.pop(min(self._waiting))
        self._waiting_bytes -= sum(_BYTES_A_FRAME + len(frame["data"]) for frame in frames)
        rules = next(rules for start, rules in self._rules if start <= frames[0]["slot"])
        senders: dict[str, Transmission] = {}
        carried: defaultdict[tuple[str, int], list[Map]] = defaultdict(list)
        for frame in frames:
            beside = carried[frame["from"], frame["tone"]]
            if tx := self._with_frame(senders.get(frame["from"]), frame, beside, rules):
                senders[frame["from"]] = tx
                beside.append(frame)
            self.counts["bytes" if tx else "impossible"] += len(frame["data"]) if tx else 1
        on_air = list(senders.values())
        for sender, tx in senders.items():
            for node, tone in rules.hearers(gains, tx, on_air):
                error = 10 ** (self._error_db * self._random.normal() / 10)
                received = tx["power"][tone] * gains.item(self._rows[sender, node], tone) * error
                for frame in carried[sender, tone]:
                    self.counts["receptions"] += 1
                    heard = {"from": sender, "slot": frame["slot"], "tone": tone, "received": received}
                    yield node, heard | {"data": frame["data"]}

    def _with_frame(
        self, tx: Transmission | None, frame: Map, beside: list[Map], rules: Feasibility
    ) -> Transmission | None:
        """The sender's transmission with one more frame, or None if its radio could not send that."""
        tone, power, rate = frame["tone"], frame["power"], frame["rate"]
        if sum(len(each["data"]) for each in (*beside, frame)) > rate * self._unit_bytes * (1 + TOLERANCE):
            return None
        if tx and beside:
            return tx if (tx["power"][tone], tx["rates"][tone]) == (power, rate) else None
        powers, rates = (list(tx["power"]), list(tx["rates"])) if tx else ([0.0] * self._tones, [0.0] * self._tones)
        powers[tone], rates[tone] = power, rate
        grown: Transmission = {"from": frame["from"], "to": [], "power": powers, "rates": rates, "rate": sum(rates)}
        return None if rules.radio_fault(grown) else grown

    @staticmethod
    def _is_frame(frame: Map) -> bool:
        numbers = all(type(frame[key]) in (int, float) and math.isfinite(frame[key]) for key in ("at", "power", "rate"))
        labels = type(frame["slot"]) is type(frame["tone"]) is int and frame["slot"] >= 0
        return numbers and labels and type(frame["data"]) is bytes
