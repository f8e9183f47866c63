"""Stand-in radios at the far end of the sockets. They play as those of `simulate` do, so the decisions are the same."""

from collections import defaultdict, deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from fadecast.adapters.client.sender import Sender
from fadecast.adapters.client.slots import Slot
from fadecast.adapters.client.subscriber import Subscriber
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.feasibility import TOLERANCE
from fadecast.controller.model.ids import matched
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.reading import parse_scenario
from fadecast.controller.physical.rates import rate_model
from fadecast.controller.physical.reception import floor_at, reception

Map = dict[str, Any]


class StandIn:
    """Each gain is sent `age` slots late, with a normal error of `error_db`. Reports are as late, or one slot."""

    def __init__(
        self, sender: Sender, subscriber: Subscriber, links: tuple[Pair, ...], age: int, error_db: float, seed: int
    ) -> None:
        self._sender, self._subscriber, self._links = sender, subscriber, links
        self._age, self._error_db, self._random = age, error_db, np.random.default_rng(seed)
        self._measured = deque[Floats](maxlen=age + 1)
        self._reports = defaultdict[int, list[Map]](list)
        self._slot = 0
        self._air = _Air(subscriber.scenario, links)

    def play(self, true: Floats) -> Slot:
        """Have the daemon decide the next slot, and carry that out on the `true` gains."""
        self._measured.append(np.array(true))
        with np.errstate(over="ignore"):
            errors = 10 ** (self._error_db * self._random.normal(size=true.shape) / 10)
            seen = np.minimum(self._measured[0] * errors, np.finfo(float).max)
        self._sender.send(self._links, seen, self._slot, age=self._age, reports=self._reports.pop(self._slot, ()))
        decided = next(self._subscriber)
        if decided.slot != self._slot:
            raise InputError(f"the daemon decided slot {decided.slot}, not {self._slot}; stop its other source")
        if self._subscriber.scenario is not self._air.scenario:
            self._air = _Air(self._subscriber.scenario, self._links)
        self._reports[self._slot + max(self._age, 1)] = list(self._air.reports(decided, true))
        self._slot += 1
        return decided


class _Air:
    """A tone arrives if the true channel carries its rate."""

    def __init__(self, scenario: Map, links: tuple[Pair, ...]) -> None:
        self.scenario, parsed = scenario, parse_scenario(scenario)
        links = matched(links, (node.id for node in parsed.nodes))
        self._network = network = Hypergraph(parsed, links)
        self._reception, self._rates, self._rows = reception(network), rate_model(network), network.rows_in(links)

    def reports(self, slot: Slot, true: Floats) -> Iterator[Map]:
        network, rates = self._network, self._rates
        gains = np.where(self._rows[:, None] >= 0, true[self._rows], 0.0)
        on_air, slack = np.zeros((network.tones, len(network.nodes))), 1 + TOLERANCE * (rates.least_snr > 0)
        for tx in slot.transmissions:
            on_air[:, network.index[tx["from"]]] += tx["power"]

        def arrives(arc: int, f: int, power: float, rate: float) -> bool:
            if rate == 0 or gains[arc, f] == 0:
                return False
            floor = floor_at(self._reception, gains, on_air[f], arc, f)
            return bool(rate <= rates.rate(power, floor / slack) * (1 + TOLERANCE))

        for tx in slot.transmissions:
            for to in tx["to"]:
                arc, tones = network.arc_of[tx["from"], to], zip(tx["power"], tx["rates"], strict=True)
                ok = [arrives(arc, f, power, rate) for f, (power, rate) in enumerate(tones)]
                yield {"seq": slot.seq, "from": tx["from"], "to": to, "ok": ok}
