"""The closed loop: gains go to a daemon, the radios carry out its decisions, and reports say what arrived."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fadecast.adapters.client import Sender, Subscriber
from fadecast.adapters.ns3.radios import Arrivals, Radios
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.daemon.security import ClientKeys
from fadecast.controller.model.measurement import NO_FIELDS, MessageFields
from fadecast.controller.network.schema import Radio

if TYPE_CHECKING:
    from fadecast.controller.runtime.engine import Engine

Map = dict[str, Any]
Decide = Callable[[tuple[Pair, ...], Floats, int, int, list[Map]], Map]
"""From links, gains, slot, age and reports to a line of a decisions file."""


class Outcome(NamedTuple):
    gains: Floats
    """The true ones."""
    decision: Map
    """With `received`."""


class LockStep:
    """Call `decide` and then `transmit`, once a slot.

    Gains are told `age` slots late, with a normal error. Reports are as late, or one slot.
    """

    def __init__(self, radios: Radios, decide: Decide, age: int = 0, error_db: float = 0, seed: int = 0) -> None:
        self.measured = deque[Floats](maxlen=age + 1)
        """The latest true gains, oldest first."""
        self._radios, self._decide, self._age, self._error_db = radios, decide, age, error_db
        self._random, self._reports = np.random.default_rng(seed), defaultdict[int, list[Map]](list)
        self._slot, self._decision = 0, Map()

    def decide(self) -> Map:
        self.measured.append(gains := self._radios.measure())
        told = self.measured[0] * 10 ** (self._error_db * self._random.normal(size=gains.shape) / 10)
        reports = self._reports.pop(self._slot, [])
        self._decision = self._decide(self._radios.links, told, self._slot, self._age, reports)
        return self._decision

    def transmit(self, payloads: Sequence[Sequence[bytes]] | None = None) -> list[Arrivals]:
        """As `Radios.transmit`. The decision gains `received`: flags by transmission, receiver and tone."""
        decision, on_air = self._decision, self._decision["transmissions"]
        arrivals = self._radios.transmit(on_air, payloads)
        decision["received"] = [[[frame is not None for frame in tones] for tones in got] for got in arrivals]
        self._reports[self._slot + max(self._age, 1)] = [
            {"seq": decision["seq"], "from": tx["from"], "to": to, "ok": ok}
            for tx, flags in zip(on_air, decision["received"], strict=True)
            for to, ok in zip(tx["to"], flags, strict=True)
        ]
        self._slot += 1
        return arrivals


def lock_step(radios: Radios, decide: Decide, age: int = 0, error_db: float = 0, seed: int = 0) -> Iterator[Outcome]:
    """Run slot after slot, with frames that carry nothing."""
    loop = LockStep(radios, decide, age, error_db, seed)
    while True:
        decision = loop.decide()
        loop.transmit()
        yield Outcome(loop.measured[-1], decision)


def embedded(engine: "Engine") -> Decide:
    """Let a controller in this process decide."""

    def decide(links: tuple[Pair, ...], gains: Floats, slot: int, age: int, reports: list[Map]) -> Map:
        fields = MessageFields(age, [(report["seq"], report["from"], report["to"], report["ok"]) for report in reports])
        return engine.step(links, gains, slot, fields if engine.scenario.radio.feedback else NO_FIELDS).merged()

    return decide


@contextmanager
def daemon(radio: Radio, channels: str, publish: str, keys: ClientKeys | None, timeout: float) -> Iterator[Decide]:
    """Let a running daemon decide. It must have this radio, and no other source."""
    with (
        Subscriber(publish, keys=keys, timeout=timeout) as subscriber,
        Sender(channels, keys=keys, timeout=timeout) as sender,
    ):
        _check_same(radio.as_map(), subscriber.scenario["radio"])

        def decide(links: tuple[Pair, ...], gains: Floats, slot: int, age: int, reports: list[Map]) -> Map:
            fields: Map = {"age": age, "reports": reports} if radio.feedback else {}
            sender.send(links, gains, slot, **fields)
            try:
                decided = next(subscriber)
            except TimeoutError:
                cause = "`fadecast ctl status` tells if it was refused"
                raise TimeoutError(f"slot {slot} was not decided in {timeout:g} s: {cause}") from None
            if decided.slot != slot:
                raise InputError(f"the daemon decided slot {decided.slot}, not {slot}; stop its other source")
            if any("rates" not in tx for tx in decided.transmissions):
                raise InputError("the daemon's decisions have no rate for each tone; upgrade it")
            return decided.as_map()

        yield decide


def _check_same(ours: Map, theirs: Map) -> None:
    """Thresholds may differ, since trying a wrong table is a fair experiment."""
    for key in ("tones", "feedback", "modes"):
        here, there = (
            [mode["rate"] for mode in radio.get(key, ())] if key == "modes" else radio.get(key)
            for radio in (ours, theirs)
        )
        if here != there:
            raise InputError(f"the daemon's radio differs from this scenario's in {key}; give both the same scenario")
