"""The queues and the scheduler of one topology, by the ids that people use. `BasePolicy` describes each method."""

import math
from collections.abc import Iterable, Mapping
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np

from fadecast.controller.basics.arrays import Flags
from fadecast.controller.basics.errors import InputError
from fadecast.controller.compiler import pack
from fadecast.controller.model.schedule import NONE
from fadecast.controller.model.slot import SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical import physical_layer
from fadecast.controller.physical.layer import WIDEST_SHORTLIST, empty_hyperarcs
from fadecast.controller.policies.own.base import Hyperarc
from fadecast.controller.policies.policy import named
from fadecast.controller.policies.utility import DEAREST

MOST_HYPERARCS = 1_000_000


class Services:
    """`last` is the scheduler's warm start, which is kept with the state."""

    def __init__(self, network: Hypergraph, scheduler: str, slot: SlotView, last: Flags) -> None:
        self._network, self._scheduler, self._slot, self._last = network, scheduler, slot, last
        self._widest = network.scenario.radio.max_receivers or network.degree
        self._channel = pack(slot.channel)
        self._make_room(4 * network.arcs)
        self._layer.allocate(self._channel, np.zeros(len(network.nodes)), True)  # Compiles, before any slot waits.

    def backlog(self) -> dict[str, dict[str, dict[str, float]]]:
        network, slot = self._network, self._slot
        held: dict[str, dict[str, dict[str, float]]] = {session: {} for session in network.sessions}
        for k in np.flatnonzero(slot.reach.reachable).tolist():
            session, sink = network.commodities[k]
            held[session][sink] = named(network.nodes, slot.backlog[k])
        return held

    def waiting(self) -> dict[str, float]:
        return named(self._network.sessions, self._slot.waiting)

    def hyperarcs(self, most_receivers: int) -> list[Hyperarc]:
        nodes, neighbours = self._network.nodes, self._network.neighbours
        sizes = range(1, min(most_receivers, self._widest) + 1)
        if sum(math.comb(len(row), size) for row in neighbours for size in sizes) > MOST_HYPERARCS:
            raise InputError(f"that is more than {MOST_HYPERARCS:,} hyperarcs; ask for fewer receivers")
        return [
            (sender, to)
            for sender, row in zip(nodes, neighbours, strict=True)
            for size in sizes
            for to in combinations([nodes[j] for j in row], size)
        ]

    def schedule(self, weights: Mapping[Hyperarc, float], power_prices: Mapping[str, float]) -> list[dict[str, Any]]:
        prices = np.zeros(len(self._network.nodes))
        for node, price in power_prices.items():
            if not isinstance(node, str):
                raise InputError(f"a key of power_prices is a node's id, which is a string, not {node!r:.60}")
            if node in self._network.index:
                prices[self._network.index[node]] = _price(price, "the power price", node)
        keys = self._list(weights)
        self._layer.last[:] = self._last
        self._layer.allocate(self._channel, prices, False)
        self._last[:], schedule, transmissions = self._layer.last, self._layer.schedule, []
        for n in np.flatnonzero(schedule.rate[: schedule.size[0]] > 0).tolist():
            sender, to = keys[schedule.hyperarc[n]]
            sent = {"from": sender, "to": list(to), "power": schedule.power[n].tolist(), "rate": schedule.rate.item(n)}
            transmissions.append(sent | ({"rates": schedule.rates[n].tolist()} if schedule.rates.shape[1] else {}))
        return transmissions

    def _make_room(self, room: int) -> None:
        hyperarcs = empty_hyperarcs(self._network, room, min(self._network.degree, WIDEST_SHORTLIST))
        self._layer = physical_layer(self._network, hyperarcs, self._scheduler)

    def _list(self, weights: Mapping[Hyperarc, float]) -> list[Hyperarc]:
        """Fill the layer's table, and return the key of each of its entries."""
        network = self._network
        shortlists: list[dict[int, int]] = [{} for _ in network.nodes]
        entries = []
        for key, weight in weights.items():
            if (price := _price(weight, "the weight", key)) and len(arcs := self._arcs(key)) <= self._widest:
                places = shortlists[i := network.index[key[0]]]
                receivers = sum(1 << places.setdefault(arc, len(places)) for arc in arcs)
                if len(places) > WIDEST_SHORTLIST:
                    raise InputError(f"the hyperarcs of {key[0]!r} have over {WIDEST_SHORTLIST} receivers between them")
                entries.append((i, receivers, price, key))
        entries.sort(key=lambda entry: entry[:2])  # A set's number is above those of its subsets.
        if len(entries) > len(self._layer.hyperarcs.price):
            self._make_room(2 * len(entries))
        table = self._layer.hyperarcs
        senders, sets, prices, keys = zip(*entries, strict=True) if entries else ((),) * 4
        table.first[:] = np.searchsorted(senders, np.arange(len(table.first)))
        table.receivers[: len(keys)], table.price[: len(keys)], table.shortlist[:] = sets, prices, NONE
        for row, places in zip(table.shortlist, shortlists, strict=True):
            row[: len(places)] = list(places)
        return list(keys)

    def _arcs(self, key: object) -> set[int]:
        if not (isinstance(key, tuple) and len(key) == 2 and isinstance(key[1], tuple | frozenset) and key[1]):
            raise InputError(f"a key of weights is (sender, receivers), such as ('1', ('2', '3')), not {key!r:.60}")
        receivers: Iterable[str] = key[1]
        try:
            return {self._network.arc_of[key[0], receiver] for receiver in receivers}
        except KeyError as error:
            raise InputError(
                "weights names the link from {!r} to {!r}, which is unknown or not usable".format(*error.args[0])
            ) from None


def _price(value: object, what: str, key: object) -> float:
    if not (isinstance(value, float | Real) and math.isfinite(value)):
        raise InputError(f"{what} of {key!r:.60} is {value!r:.60}, not a finite number")
    return min(max(float(value), 0.0), DEAREST)
