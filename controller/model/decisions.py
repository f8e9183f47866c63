"""What the controller decided in a run of slots: as arrays, and as the maps that it publishes."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.model.schedule import Schedule
from fadecast.controller.network.hypergraph import Hypergraph


class Choices(NamedTuple):
    """Slot t's transmissions are the first size[t] of its rows."""

    admit: Floats  # (slots, sessions)
    size: Ints  # (slots,)
    sender: Ints  # (slots, most)
    arcs: Ints  # (slots, most, width) to its receivers, and then -1
    power: Floats  # (slots, most, tones)
    rates: Floats  # (slots, most, tones); no columns unless tones are packets
    rate: Floats  # (slots, most)
    send: Floats  # (slots, most, sessions)
    reachable: Flags  # (slots, commodities) whether the sink is owed what is admitted

    def between(self, start: int, stop: int) -> "Choices":
        return Choices._make(column[start:stop] for column in self)


def empty_choices(schedule: Schedule, commodities: int, slots: int) -> Choices:
    columns = schedule.sender, schedule.arcs, schedule.power, schedule.rates, schedule.rate, schedule.send
    admit, size = np.zeros((slots, schedule.send.shape[1])), np.zeros(slots, np.int64)
    rows = (np.zeros((slots, *column.shape), column.dtype) for column in columns)
    return Choices._make([admit, size, *rows, np.ones((slots, commodities), bool)])


class Decisions(NamedTuple):
    """Consecutive slots on one topology. `slot` and `seq` are those of the first."""

    network: Hypergraph
    choices: Choices
    slot: int
    seq: int
    epoch: int
    received: Flags | None = None  # (slots, most, width, tones) what arrived, where radios are simulated

    @property
    def slots(self) -> int:
        return len(self.choices.size)

    def first(self, slots: int) -> "Decisions":
        return self._replace(
            choices=self.choices.between(0, slots), received=None if self.received is None else self.received[:slots]
        )

    def with_room(self, slots: int) -> "Decisions":
        """This one slot, again and again."""
        received = None if self.received is None else self.received.repeat(slots, axis=0)
        return self._replace(
            choices=Choices._make(column.repeat(slots, axis=0) for column in self.choices), received=received
        )

    def stamp(self, t: int = 0) -> dict[str, Any]:
        return {"slot": self.slot + t, "seq": self.seq + t, "epoch": self.epoch}

    def admit(self, t: int = 0) -> dict[str, float]:
        return dict(zip(self.network.sessions, self.choices.admit[t].tolist(), strict=True))

    def transmissions(self, t: int = 0) -> list[dict[str, Any]]:
        choices, size = self.choices, self.choices.size[t]
        powers, rates = choices.power[t, :size].tolist(), choices.rate[t, :size].tolist()
        sent = [
            {"from": sender, "to": list(receivers), "power": power, "rate": rate}
            for (sender, receivers), power, rate in zip(self._ends(t), powers, rates, strict=True)
        ]
        for transmission, by_tone in zip(sent, choices.rates[t, :size].tolist(), strict=True):
            if by_tone:
                transmission["rates"] = by_tone
            if modes := self.network.mode_numbers:
                transmission["modes"] = [modes.get(rate, -1) for rate in by_tone]
        return sent

    def send(self, t: int = 0) -> list[dict[str, Any]]:
        choices, size = self.choices, self.choices.size[t]
        return [
            {"from": sender, "to": list(receivers), "session": session, "amount": amount}
            for (sender, receivers), amounts in zip(self._ends(t), choices.send[t, :size].tolist(), strict=True)
            for session, amount in zip(self.network.sessions, amounts, strict=True)
            if amount > 0
        ]

    def arrived(self, t: int = 0) -> list[list[list[bool]]] | None:
        """`received`, by transmission, receiver and tone."""
        if self.received is None:
            return None
        receivers = (self.choices.arcs[t, : self.choices.size[t]] >= 0).sum(axis=1)
        return [flags[:count].tolist() for flags, count in zip(self.received[t], receivers, strict=False)]

    def merged(self, t: int = 0) -> dict[str, Any]:
        """The `rate`, `power` and `coding` maps in one: a line of a decisions file."""
        return self.stamp(t) | {"admit": self.admit(t), "transmissions": self.transmissions(t), "send": self.send(t)}

    def _ends(self, t: int) -> Iterator[tuple[str, tuple[str, ...]]]:
        choices, size = self.choices, self.choices.size[t]
        return map(self.network.named, choices.sender[t, :size].tolist(), choices.arcs[t, :size].tolist())
