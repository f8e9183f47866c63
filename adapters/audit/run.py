"""One pass over a run: its faults, the energy that it spent, and what each session's receivers got."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import compress, count
from typing import NamedTuple

import numpy as np

from fadecast.adapters.audit.flow import ORIGIN, Log
from fadecast.adapters.presence import Presence
from fadecast.controller.basics.arrays import Flags, Floats, Pair
from fadecast.controller.model.feasibility import Decision, Feasibility, Send
from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.schema import Node

FAULTS_SHOWN = 5
_BLOCK_GAINS = 1 << 16


class Received(NamedTuple):
    flags: Sequence[Sequence[Sequence[bool]]]
    """By transmission, receiver and tone."""
    payload: Sequence[Sequence[float]] | None = None
    """By transmission and tone, the share of the rate that was payload. By default, all of it."""


class Run:
    """Times in the logs count from `start`. Energy counts from slot `first`. A slot with a fault is taken as idle."""

    def __init__(self, scenario: Scenario, links: Sequence[Pair], first: int) -> None:
        self.start = self.end = self.count = self.faults = 0
        self.first_faults: list[str] = []
        self.energy: dict[str, float] = defaultdict(float)
        self.logs: dict[str, Log] = defaultdict(Log)
        self.numbers: dict[str, int] = defaultdict(count(ORIGIN + 1).__next__)
        """Of the nodes, in the logs."""
        self.first = first
        self.nodes: dict[str, Node] = {}
        """Every node so far, as it was last described."""
        self._present: list[tuple[int, dict[str, frozenset[str]]]] = []
        """From each time on, the sinks of each session that are within reach."""
        self._unread: list[tuple[int, Floats]] = []
        """The times and gains that are not in that yet."""
        self._links, self._timeline = links, deque(scenario.timeline())
        self._advance(0)

    def add(self, slot: int, gains: Floats, decision: Decision, received: Received | None = None) -> None:
        """Slot numbers must rise. What radios say that they `received` takes the place of what the gains allow."""
        self.start = self.start if self.count else slot
        if self._timeline and self._timeline[0][0] <= slot:
            self._advance(slot)
        self.end, self.count = slot + 1, self.count + 1
        self._unread.append((slot - self.start, gains.copy()))
        if len(self._unread) * gains.size > _BLOCK_GAINS:
            self._follow_presence()
        if faults := list(self._rules.faults(gains, decision)):
            self.faults += len(faults)
            self.first_faults += [f"slot {slot}: {fault}" for fault in faults[: FAULTS_SHOWN - len(self.first_faults)]]
            return
        if slot >= self.first:
            for tx in decision["transmissions"]:
                self.energy[tx["from"]] += sum(tx["power"])
        time, numbers = slot - self.start, self.numbers
        for session, amount in decision["admit"].items():
            if amount:
                self.logs[session].add(time, ORIGIN, self._sources[session], amount)
        if received is None and self.scenario.radio.feedback:
            on_air = decision["transmissions"]
            received = Received([self._rules.received(gains, tx, on_air) for tx in on_air])
        for send in decision["send"] if received is None else _arrivals(decision, received):
            receivers = [numbers[node] for node in set(send["to"])]
            self.logs[send["session"]].add(time, numbers[send["from"]], receivers, send["amount"])

    def within_reach(self) -> dict[str, frozenset[str]]:
        """Each session's sinks, in the last slot."""
        self._follow_presence()
        return self._presence.sinks

    def away(self, session: str, sink: str) -> Flags:
        """For each time in the logs, whether the sink was absent or out of reach."""
        self._follow_presence()
        starts = [start for start, _ in self._present]
        flags = [sink not in sinks.get(session, ()) for _, sinks in self._present]
        return np.repeat(flags, np.diff([*starts, self.end - self.start]))

    def _follow_presence(self) -> None:
        if self._unread:
            times, gains = zip(*self._unread, strict=True)
            self._present += [(times[t], sinks) for t, sinks in self._presence.follow(np.array(gains))]
            self._unread = []

    def _advance(self, slot: int) -> None:
        self._follow_presence()
        while self._timeline and self._timeline[0][0] <= slot:
            self.since, self.scenario = self._timeline.popleft()
        self.nodes |= {node.id: node for node in self.scenario.nodes}
        self._presence: Presence = Presence(self.scenario, self._links, self._presence if self.count else None)
        self._rules = Feasibility(self.scenario, self._links)
        self._sources = {session.id: [self.numbers[session.source]] for session in self.scenario.sessions}


def _arrivals(decision: Decision, received: Received) -> Iterator[Send]:
    """Each send is spread over the tones in proportion to their rates, and each tone has its own receivers."""
    for n, (tx, receivers) in enumerate(zip(decision["transmissions"], received.flags, strict=True)):
        shares: dict[tuple[str, ...], float] = defaultdict(float)
        for tone, (rate, flags) in enumerate(zip(tx["rates"], zip(*receivers, strict=True), strict=True)):
            if rate and any(flags):
                payload = rate * received.payload[n][tone] if received.payload else rate
                shares[tuple(compress(tx["to"], flags))] += payload / tx["rate"]
        for send in decision["send"]:
            if send["from"] == tx["from"] and set(send["to"]) == set(tx["to"]):
                yield from (send | {"to": list(to), "amount": send["amount"] * part} for to, part in shares.items())
