"""Maps of one level that hold only numbers, under paths such as `power/3`, for plotting tools."""

import math
import time
from collections.abc import Iterator
from typing import Any

from fadecast.adapters.client.slots import Joiner, Slot
from fadecast.adapters.client.stream import DECISIONS, Message

Flat = dict[str, float]
_Series = tuple[str, str] | tuple[str, str, int]
TOPICS = (*DECISIONS, "stats")


class Flattener:
    """A `slot` map with the means of each `every` slots, and a `stats` map for each of the daemon's."""

    def __init__(self, every: int) -> None:
        self._every, self._joiner = every, Joiner(DECISIONS)
        self._sums: dict[_Series, float] = {}
        self._paths: dict[_Series, str] = {}
        self._mode_paths: dict[str, list[str]] = {}
        self._count = self._missed = 0

    def maps(self, message: Message) -> Iterator[tuple[bytes, Flat]]:
        if message.topic == "topology":
            self._follow(message.body["scenario"])
        elif message.topic == "stats":
            yield b"stats", {"timestamp": time.time(), **dict(_numbers(message.body)), **dict(_by_link(message.body))}
        if slot := self._joiner.add(*message):
            self._add(slot)
            if self._count == self._every:
                yield b"slot", self._means(slot)

    def _follow(self, scenario: dict[str, Any]) -> None:
        """Every series has a value in every map: a plot would draw a line across a missing one, not down to 0."""
        series = {"admit": "sessions", "sent": "sessions", "power": "nodes", "rate": "nodes"}
        names = [(kind, part["id"]) for kind, parts in series.items() for part in scenario[parts]]
        self._paths = {(kind, name): f"{kind}/{_step(name)}" for kind, name in names}
        radio, nodes = scenario["radio"], [node["id"] for node in scenario["nodes"]]
        tones = range(radio["tones"]) if radio.get("modes") or radio.get("feedback") else ()
        self._paths |= {("rates", i, f): f"rates/{_step(i)}/{f}" for i in nodes for f in tones}
        self._mode_paths = {i: [f"modes/{_step(i)}/{f}" for f in tones] for i in nodes if radio.get("modes")}

    def _add(self, slot: Slot) -> None:
        amounts: list[tuple[_Series, float]] = [(("admit", session), amount) for session, amount in slot.admit.items()]
        amounts += [(("sent", send["session"]), send["amount"]) for send in slot.send]
        amounts += [(("power", tx["from"]), sum(tx["power"])) for tx in slot.transmissions]
        amounts += [(("rate", tx["from"]), tx["rate"]) for tx in slot.transmissions]
        for tx in slot.transmissions:
            amounts += [(("rates", tx["from"], tone), rate) for tone, rate in enumerate(tx.get("rates", ()))]
        for key, amount in amounts:
            self._sums[key] = self._sums.get(key, 0.0) + amount
        self._count += 1
        self._missed += slot.missed

    def _means(self, last: Slot) -> Flat:
        sums, self._sums, self._count = self._sums, {}, 0
        stamp = {"timestamp": time.time(), "slot": last.slot, "seq": last.seq, "epoch": last.epoch}
        means = {path: sums.get(key, 0.0) / self._every for key, path in self._paths.items()}
        return stamp | {"missed": self._missed} | means | self._modes(last)

    def _modes(self, slot: Slot) -> Flat:
        """Those of one slot, since their mean would be no mode."""
        modes: Flat = {path: -1 for paths in self._mode_paths.values() for path in paths}
        for tx in slot.transmissions:
            for path, mode in zip(self._mode_paths.get(tx["from"], ()), tx.get("modes", ()), strict=False):
                modes[path] = max(modes[path], mode)
        return modes


def _by_link(stats: dict[str, Any]) -> Iterator[tuple[str, float]]:
    for link in stats.get("by_link", ()):
        for key in ("loss", "margin_db", "deaf"):
            yield f"{key}/{_step(link['from'])}/{_step(link['to'])}", link[key] + 0


def _numbers(body: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    for key, value in body.items():
        if isinstance(value, dict):
            yield from _numbers(value, f"{prefix}{_step(key)}/")
        elif isinstance(value, int | float) and math.isfinite(value):
            yield prefix + _step(key), value + 0  # True becomes 1.


def _step(name: str) -> str:
    """An id as one step of a path."""
    return name.replace("%", "%25").replace("/", "%2F")
