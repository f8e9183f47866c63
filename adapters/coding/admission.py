"""A stream's source: what it offers to the controller, what it admits, and which sinks it waits for.

The controller's queues are only a model. A lost offer, a dependent packet or a restarted node leaves a sink lacking
more than the model has on its way. The source sees both numbers in every slot, and offers the difference again:

    offer = queued here + max over sinks (lacked - in the model's queues) - waiting in the model

Nothing is summed over time, so no error lasts. All amounts here are in packets.
"""

from collections.abc import Collection

from fadecast.adapters.coding.datagrams import Cutter
from fadecast.adapters.coding.stream import WINDOW, Queues, StreamAgent

_ROUNDING = 0.01
_LEAST_OFFER = 0.5
_MOST_CREDIT = 64.0
_STUCK_SLOTS, _STUCK_PACKETS = 100, 32
"""If a sink has got nothing for this long, up to this much is offered again, since its data may be at a dead end."""


class Admission:
    """A sink that has been out of reach for `patience` slots is not waited for."""

    def __init__(self, agent: StreamAgent, patience: int) -> None:
        self.cutter = Cutter(agent.code.packet_bytes)
        self._agent, self._patience = agent, patience
        self._seen: dict[str, int] = {}
        """The last slot in which each sink was within reach."""
        self._credit = self._waiting = 0.0
        self._room: float | None = None
        """What the model has on its way beyond what is lacked, for the worst sink. None with no sink in reach."""
        self._progress: dict[str, tuple[int, int]] = {}
        """For each sink that lacks something: how many packets it has, and the slot since which it has had so many."""
        self._again = 0
        self._unseen: dict[int, float] = {}
        """Offers that the model does not show yet, by the number of their message."""

    def follow(self, sinks: Collection[str], queues: Queues, waiting: float, admit: float) -> None:
        """Take one slot's figures from the controller, and admit the datagrams that they allow."""
        agent, cutter, size = self._agent, self.cutter, self._agent.code.generation_size
        self._seen = {sink: agent.slot if sink in queues else self._seen.get(sink, agent.slot) for sink in sinks}
        self._slide(queues)
        outstanding = cutter.admitted - agent.first * size
        rooms = [
            sum(queue for _, queue in nodes) - (outstanding - agent.holdings[sink].rank())
            for sink, nodes in queues.items()
        ]
        # A long datagram is admitted on credit, and what was waiting in the model pays that off.
        credit = min((self._credit if self._waiting else max(self._credit, 0.0)) + admit, _MOST_CREDIT + admit)
        room, last = min(rooms, default=0.0), (agent.first + WINDOW) * size
        while (needs := cutter.next_needs) is not None and cutter.admitted + needs <= last:
            if needs and min(credit, room) < _ROUNDING:
                break
            cutter.admit_next()
            credit, room = credit - needs, room - needs
        self._credit = min(credit, 0.0) if needs is None else credit
        self._watch_progress(queues)
        self._waiting, self._room = waiting, room if rooms else None

    def load(self) -> None:
        """Cut all that is admitted into packets. Call it just before a broadcast."""
        self._agent.window.load(self.cutter.packet, self.cutter.admitted)

    def due(self) -> float:
        """What should be offered now."""
        if self._room is None:
            return 0.0
        offer = self.cutter.queued + max(-self._room, self._again) - self._waiting - sum(self._unseen.values())
        return offer if offer >= _LEAST_OFFER else 0.0

    def offer(self, message: int) -> float:
        """What the message with this number should offer."""
        if offer := self.due():
            self._unseen[message], self._again = offer, 0
        return offer

    def echoed(self, message: int) -> None:
        """The daemon has had this message. An earlier one that it has not had is lost."""
        self._unseen = {number: offer for number, offer in self._unseen.items() if number > message}

    def _watch_progress(self, sinks: Collection[str]) -> None:
        agent, before, self._progress = self._agent, self._progress, {}
        for sink in sinks:
            has = agent.first * agent.code.generation_size + agent.holdings[sink].rank()
            if (lacked := self.cutter.admitted - has) > 0:
                had, since = before.get(sink, (has, agent.slot))
                if stuck := had == has and agent.slot - since >= _STUCK_SLOTS:
                    self._again = max(self._again, min(lacked, _STUCK_PACKETS))
                self._progress[sink] = has, agent.slot if stuck or had != has else since

    def _slide(self, queues: Queues) -> None:
        """Move the window up to the slowest sink that is waited for."""
        agent = self._agent
        needed = {sink: agent.holdings[sink].first_incomplete(agent.first) for sink in self._seen}
        newest = max(agent.window.held, default=agent.first)
        first = min(
            (needed[sink] for sink, slot in self._seen.items() if agent.slot - slot <= self._patience), default=newest
        )
        # A sink that is half a window behind the best one would soon hold it up.
        agent.advance(max(first, max((needed[sink] for sink in queues if sink in needed), default=0) - WINDOW // 2))
