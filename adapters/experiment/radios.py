"""Stand-in radios for `feedback`: the controller sees the true gains late and noisy, and hears what really arrived."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints, Pair
from fadecast.controller.compiler import entry, pack
from fadecast.controller.model.decisions import Choices, Decisions
from fadecast.controller.model.feasibility import TOLERANCE
from fadecast.controller.model.measurement import MessageFields, Report
from fadecast.controller.physical.rates import rate_model
from fadecast.controller.physical.rates.model import RateModel
from fadecast.controller.physical.reception import Reception, floor_at, reception
from fadecast.controller.runtime.engine import Engine, check_gains
from fadecast.controller.runtime.slot_state import SlotState


class Air(NamedTuple):
    slot: Choices  # the one that was just decided
    reception: Reception
    rates: RateModel
    rows: Ints  # where each of the network's rows stands among the source's
    gains: Floats  # (rows, tones) the true ones
    power: Floats  # (nodes,) on one tone


class Radios:
    """Each gain is `age` slots old and has a normal error of `error_db`. A tone arrives if the true channel carries it.

    A slot's reports come with the message that is `age` slots later, or with the next one.
    """

    def __init__(
        self, engine: Engine, links: Sequence[Pair], age: int = 0, error_db: float = 0.0, seed: int = 0
    ) -> None:
        self._engine, self._links, self.age, self._error_db = engine, tuple(links), age, error_db
        self._random = np.random.default_rng(seed)
        self._past: Floats | None = None
        self.reports: dict[int, list[Report]] = defaultdict(list)
        self._air: tuple[SlotState, Air] | None = None

    def measure(self, gains: Floats) -> Floats:
        """What the radios report of the next slots' true `gains`. At the start they repeat their first measurement."""
        check_gains(self._links, gains)
        both = np.concatenate([gains[:1].repeat(self.age, axis=0) if self._past is None else self._past, gains])
        self._past, noise = both[len(gains) :], self._random.normal(size=gains.shape)
        with np.errstate(over="ignore"):
            seen: Floats = np.minimum(both[: len(gains)] * 10 ** (self._error_db * noise / 10), np.finfo(float).max)
        return seen

    def step(self, true: Floats, seen: Floats, offered: Mapping[str, float] | None = None) -> Decisions:
        """Decide one slot, and carry it out. The result has `received`, and its arrays last until the next call."""
        engine = self._engine
        decisions = engine.step(
            self._links, seen, fields=MessageFields(self.age, self.reports.pop(engine.seq, ()), offered)
        )
        choices, links, seq = decisions.choices, decisions.network.links, decisions.seq
        received = np.zeros((*choices.arcs.shape, true.shape[1]), bool)
        _receive(self._tables(), np.ascontiguousarray(true, np.float64), received[0])
        due, size = self.reports[seq + max(self.age, 1)], choices.size[0]
        for arcs, flags in zip(choices.arcs[0, :size].tolist(), received[0, :size].tolist(), strict=True):
            due += [(seq, links[arc][0], links[arc][1], ok) for arc, ok in zip(arcs, flags, strict=True) if arc >= 0]
        return decisions._replace(received=received)

    def run(self, gains: Floats, offered: Mapping[str, Floats] | None = None) -> Iterator[Decisions]:
        """Like `Engine.run`, for true gains."""
        slots = (
            self.step(true, seen, {m: float(amounts[t]) for m, amounts in (offered or {}).items()})
            for t, (true, seen) in enumerate(zip(gains, self.measure(gains), strict=True))
        )
        return gathered(slots, len(gains))

    def _tables(self) -> Air:
        slot_state = self._engine.slot_state
        if not self._air or self._air[0] is not slot_state:
            network = slot_state.network
            gains, power = np.zeros((len(network.links), network.tones)), np.zeros(len(network.nodes))
            air = Air(
                slot_state.one_slot, reception(network), rate_model(network), network.rows_in(self._links), gains, power
            )
            self._air = slot_state, pack(air)
        return self._air[1]


def gathered(slots: Iterable[Decisions], most: int) -> Iterator[Decisions]:
    """Slots that were decided singly, copied into one piece for each topology."""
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


@entry
def _receive(air: Air, true: Floats, received: Flags) -> None:
    slot = air.slot
    for f in range(true.shape[1]):
        for row in range(len(air.rows)):
            air.gains[row, f] = true[air.rows[row], f] if air.rows[row] >= 0 else 0.0
        for i in range(len(air.power)):
            air.power[i] = 0.0
        for n in range(slot.size[0]):
            air.power[slot.sender[0, n]] += slot.power[0, n, f]
        for n in range(slot.size[0]):
            for r in range(slot.arcs.shape[2]):
                if slot.arcs[0, n, r] >= 0 and slot.rates[0, n, f] > 0:
                    floor = floor_at(air.reception, air.gains, air.power, slot.arcs[0, n, r], f)
                    carried = air.rates.rate(slot.power[0, n, f], floor / (1 + TOLERANCE * (air.rates.least_snr > 0)))
                    received[n, r, f] = slot.rates[0, n, f] <= carried * (1 + TOLERANCE)
