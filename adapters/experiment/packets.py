"""The packet delays of a run's offered sessions."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from fadecast.adapters.experiment.tally import arrivals
from fadecast.adapters.packet_delay import ADMISSION, Broadcast, PacketDelay, measured_slots, packet_delay
from fadecast.controller.basics.arrays import Flags, Floats
from fadecast.controller.basics.limits import SLOT_LABEL
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.network.hypergraph import Hypergraph


class PacketLog:
    """Keeps the broadcasts that `packet_delay` needs. It starts again at each topology change."""

    def __init__(self, first: int) -> None:
        self._first, self._now, self._since, self._epoch = first, 0, 0, -1
        self._broadcasts: dict[str, list[Broadcast]] = defaultdict(list)
        self._reachable: list[Flags] = []
        """(slots, commodities), of the measured slots in pieces."""
        self._admitted: dict[str, float] = defaultdict(float)
        """In all."""
        self._admitted_since: dict[str, float] = defaultdict(float)
        """In the first of the measured slots and later."""

    def add(self, decisions: Decisions) -> None:
        start, self._now = self._now, self._now + decisions.slots
        if decisions.epoch != self._epoch:
            self._epoch, self._since = decisions.epoch, start
            self._broadcasts.clear()
            self._reachable.clear()
            self._admitted_since.clear()
        slots, _ = measured_slots(self._first, self._since, SLOT_LABEL)
        if any(session.offered for session in decisions.network.session_specs):
            self._reachable.append(
                decisions.choices.reachable[max(slots.start - start, 0) : max(slots.stop - start, 0)].copy()
            )
        for m, session in enumerate(decisions.network.session_specs):
            if session.offered:
                admit = decisions.choices.admit[:, m]
                self._admitted[session.id] += admit.sum()
                self._admitted_since[session.id] += admit[max(slots.start - start, 0) :].sum()
                if start < slots.stop and self._now > slots.start:
                    self._broadcasts[session.id] += _broadcasts(decisions, m, start)

    def delays(
        self, network: Hypergraph, offered: Mapping[str, Floats], left_out: Mapping[str, Sequence[str]]
    ) -> dict[str, PacketDelay | None]:
        slots, first = measured_slots(self._first, self._since, self._now)
        found = {}
        for session in network.session_specs:
            if session.offered and session.id in offered:
                name, before = session.id, self._admitted[session.id] - self._admitted_since[session.id]
                away = zip(network.commodities, ~np.concatenate(self._reachable).T, strict=True)
                sinks = {
                    network.index[t]: flags for (m, t), flags in away if m == name and t not in left_out.get(m, ())
                }
                found[name] = packet_delay(self._broadcasts[name], sinks, offered[name], slots, first, before)
        return found


def _broadcasts(decisions: Decisions, m: int, start: int) -> list[Broadcast]:
    graph, admit = decisions.network.graph, decisions.choices.admit[:, m]
    found: list[Broadcast] = [
        (start + t, ADMISSION, [int(graph.source[m])], float(admit[t])) for t in np.flatnonzero(admit).tolist()
    ]
    slots, sessions, amounts, ends = arrivals(decisions)
    head, own = graph.head.tolist(), sessions == m
    for t, amount, (sender, *arcs) in zip(slots[own].tolist(), amounts[own].tolist(), ends[own].tolist(), strict=True):
        found.append((start + t, sender, [head[arc] for arc in arcs if arc >= 0], amount))
    return sorted(found, key=lambda broadcast: broadcast[0])
