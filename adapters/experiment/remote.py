"""A running daemon as the decider of a closed loop."""

from collections.abc import Sequence

import numpy as np

from fadecast.adapters.client import Sender, Slot, Subscriber
from fadecast.controller.basics.arrays import Floats, Pair
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.decisions import Choices, Decisions
from fadecast.controller.model.ids import matched
from fadecast.controller.model.measurement import MessageFields
from fadecast.controller.model.schedule import NONE
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.reading import parse_scenario


class RemoteDecider:
    """Sends one slot's gains, and waits for that slot's decision. The daemon must have no other source."""

    def __init__(self, sender: Sender, subscriber: Subscriber) -> None:
        self._sender, self._subscriber = sender, subscriber
        self.seq = self._label = 0
        self._latest: tuple[object, Hypergraph] | None = None

    def step(self, links: Sequence[Pair], gains: Floats, *, fields: MessageFields) -> Decisions:
        self._sender.send(links, gains, self._label, **fields.as_map())
        try:
            slot = next(self._subscriber)
        except TimeoutError:
            cause = "`fadecast ctl status` tells if it was refused"
            raise TimeoutError(f"slot {self._label} was not decided in time: {cause}") from None
        if slot.starts is not None:
            raise InputError("the daemon has --clock, so it waits for no source; use `fadecast air` and its nodes")
        if slot.slot != self._label:
            raise InputError(f"the daemon decided slot {slot.slot}, not {self._label}; stop its other source")
        if any("rates" not in sent for sent in slot.transmissions):
            raise InputError("the daemon's decisions have no rate for each tone; upgrade it")
        self.seq, self._label = slot.seq + 1, self._label + 1
        return as_decisions(slot, self._network(links))

    def _network(self, links: Sequence[Pair]) -> Hypergraph:
        published = self._subscriber.scenario
        if not self._latest or self._latest[0] is not published:
            scenario = parse_scenario(published)
            self._latest = published, Hypergraph(scenario, matched(tuple(links), (node.id for node in scenario.nodes)))
        return self._latest[1]


def as_decisions(slot: Slot, network: Hypergraph) -> Decisions:
    """The arrays of a published slot: the inverse of `Decisions.merged`."""
    size, sessions = len(slot.transmissions), network.sessions
    sender, arcs = np.zeros(size, np.int64), np.full((size, network.degree), NONE)
    power, rates = np.zeros((2, size, network.tones))
    rate, send = np.zeros(size), np.zeros((size, len(sessions)))
    for n, sent in enumerate(slot.transmissions):
        sender[n], power[n], rates[n], rate[n] = network.index[sent["from"]], sent["power"], sent["rates"], sent["rate"]
        arcs[n, : len(sent["to"])] = [network.arc_of[sent["from"], to] for to in sent["to"]]
        for part in slot.send:
            if (part["from"], part["to"]) == (sent["from"], sent["to"]):
                send[n, sessions.index(part["session"])] = part["amount"]
    admit = np.array([slot.admit[session] for session in sessions])
    columns = admit, np.array(size), sender, arcs, power, rates, rate, send, np.ones(len(network.commodities), bool)
    choices = Choices._make(column[None] for column in columns)
    return Decisions(network, choices, slot.slot, slot.seq, slot.epoch)
