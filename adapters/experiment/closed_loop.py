"""The closed loop of a network with feedback. In each slot:

1. The radios measure the true gains, late and with errors.
2. A *decider* makes the slot's decision. It is an `Engine`, or a running daemon.
3. A *medium* carries the transmissions, and says which tones arrived. It is the threshold model, or ns-3.
4. The receivers' reports go to the decider in a later slot.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Pair
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.model.measurement import MessageFields, Report
from fadecast.controller.runtime.engine import check_gains


class Decider(Protocol):
    seq: int
    """Of the next slot."""

    def step(self, links: Sequence[Pair], gains: Floats, *, fields: MessageFields) -> Decisions: ...


class Medium(Protocol):
    @property
    def links(self) -> tuple[Pair, ...]:
        """The rows of its gains."""

    def carry(self, decisions: Decisions, gains: Floats) -> Flags:
        """What arrives of one slot's transmissions on the true `gains`, shaped like `Decisions.received`."""


@runtime_checkable
class OverhearingMedium(Medium, Protocol):
    def overheard(self, decisions: Decisions, gains: Floats) -> Flags:
        """After `carry`: for each link and tone, whether a frame was decoded, whoever it was for."""


class ClosedLoop:
    """The decider sees each gain `age` slots late, with a normal error of `error_db`.

    A slot's reports reach it `age` slots later, or in the next slot if `age` is 0.
    """

    def __init__(self, decider: Decider, medium: Medium, age: int = 0, error_db: float = 0.0, seed: int = 0) -> None:
        self._decider, self._medium, self.age, self._error_db = decider, medium, age, error_db
        self._random = np.random.default_rng(seed)
        self._past: Floats | None = None
        self.reports: dict[int, list[Report]] = defaultdict(list)
        """By the `seq` of the slot in which they are due."""

    def run(self, gains: Floats, offered: Mapping[str, Floats] | None = None) -> Iterator[Decisions]:
        """Like `Engine.run`, for true gains (slots, links, tones)."""
        slots = (
            self.step(true, seen, {session: float(amounts[t]) for session, amounts in (offered or {}).items()})
            for t, (true, seen) in enumerate(zip(gains, self.measure(gains), strict=True))
        )
        return gathered(slots, len(gains))

    def play(self, true: Floats) -> Decisions:
        """One whole slot, from its true gains (links, tones)."""
        return self.step(true, self.measure(true[None])[0])

    def step(self, true: Floats, seen: Floats, offered: Mapping[str, float] | None = None) -> Decisions:
        """Decide one slot, and carry it out. The result has `received`, and its arrays last until the next call."""
        decisions = self.decide(seen, offered)
        decisions = decisions._replace(received=self._medium.carry(decisions, true))
        self.report(decisions)
        return decisions

    def measure(self, gains: Floats) -> Floats:
        """What the radios report of the next slots' true `gains`. At the start they repeat their first measurement."""
        both = np.concatenate([gains[:1].repeat(self.age, axis=0) if self._past is None else self._past, gains])
        check_gains(self._medium.links, gains)
        self._past = both[len(gains) :]
        return self._with_errors(both[: len(gains)])

    def decide(self, seen: Floats, offered: Mapping[str, float] | None = None) -> Decisions:
        return self._decider.step(self._medium.links, seen, fields=self._fields(offered))

    def report(self, decisions: Decisions) -> None:
        """Queue a report for each receiver of a slot that has `received`."""
        if decisions.received is None or not decisions.network.scenario.radio.feedback:
            return
        links, seq, size = decisions.network.links, decisions.seq, decisions.choices.size[0]
        due, received = self.reports[seq + max(self.age, 1)], decisions.received[0, :size].tolist()
        for arcs, flags in zip(decisions.choices.arcs[0, :size].tolist(), received, strict=True):
            due += [(seq, links[arc][0], links[arc][1], ok) for arc, ok in zip(arcs, flags, strict=True) if arc >= 0]

    def _with_errors(self, gains: Floats) -> Floats:
        noise = self._random.normal(size=gains.shape)
        with np.errstate(over="ignore"):
            seen: Floats = np.minimum(gains * 10 ** (self._error_db * noise / 10), np.finfo(float).max)
        return seen

    def _fields(self, offered: Mapping[str, float] | None) -> MessageFields:
        return MessageFields(self.age, self.reports.pop(self._decider.seq, ()), offered)


class HeardLoop(ClosedLoop):
    """The radios know nothing at first, and then only the gains of the frames that they decode.

    Those reach the decider with the slot's reports.
    """

    def __init__(
        self, decider: Decider, medium: OverhearingMedium, age: int = 0, error_db: float = 0.0, seed: int = 0
    ) -> None:
        super().__init__(decider, medium, max(age, 1), error_db, seed)
        self._overheard = medium.overheard
        self._measured: dict[int, tuple[tuple[Pair, ...], Floats]] = {}
        """By the `seq` of the slot in which they are due."""

    def measure(self, gains: Floats) -> Floats:
        """What the radios would measure in each of these slots."""
        check_gains(self._medium.links, gains)
        return self._with_errors(gains)

    def step(self, true: Floats, seen: Floats, offered: Mapping[str, float] | None = None) -> Decisions:
        decisions = super().step(true, seen, offered)
        heard = self._overheard(decisions, true)
        rows = np.flatnonzero(heard.any(axis=1))
        links = tuple(self._medium.links[row] for row in rows.tolist())
        self._measured[decisions.seq + self.age] = links, np.where(heard, seen, np.nan)[rows]
        return decisions

    def decide(self, seen: Floats, offered: Mapping[str, float] | None = None) -> Decisions:
        links, gains = self._measured.pop(self._decider.seq, ((), seen[:0]))
        return self._decider.step(links, gains, fields=self._fields(offered))


def gathered(slots: Iterable[Decisions], most: int) -> Iterator[Decisions]:
    """Slots that an engine decided singly, copied into one piece for each topology."""
    block, done = None, 0
    for t, one in enumerate(slots):
        if block and block.network is not one.network:
            yield block.first(done)
            block = None
        if not block:
            block, done = one.with_room(most - t), 0
        for column, latest in zip((*block.choices, block.received), (*one.choices, one.received), strict=True):
            if column is not None and latest is not None:
                column[done] = latest[0]
        done += 1
    if block:
        yield block.first(done)
