"""One node's part in a live stream. It holds and codes packets as the agent of a file does, in a `Window`."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from random import Random
from typing import NamedTuple

from fadecast.adapters.coding.custody import Way, choose
from fadecast.adapters.coding.datagrams import Reassembler
from fadecast.adapters.coding.holdings import Holding, Holdings
from fadecast.adapters.coding.packet import Code, pack_shortest
from fadecast.adapters.coding.window import Window

WINDOW = 256
"""Generations."""
_UNCONFIRMED_SLOTS = 11
"""A broadcast is taken to have arrived until its receivers have said, or for this long after its start."""
_MOST_FEEDBACK_BYTES = 32 << 10
"""Past this, the later generations of a densely coded window are told of another time."""
_OVERDUE_SLOTS, _OVERDUE_SLOTS_A_PACKET = 40, 0.4
"""A generation is overdue after this long at its sink, and longer for each packet in the controller's queues."""

Queues = Mapping[str, Sequence[tuple[str, float]]]
"""For each sink within reach, the controller's nodes from the lowest up, each with its queue in packets."""


class _Broadcast(NamedTuple):
    slot: int
    awaited: set[str]
    sinks: Collection[str]
    """Those that it leads towards."""
    sent: list[tuple[int, bytes]]


class StreamAgent:
    """The source says where the window starts, and every node tells all the others what it holds."""

    def __init__(self, node: str, code: Code, reader: Reassembler | None = None) -> None:
        self.code, self.window, self.reader = code, Window(code, WINDOW), reader
        self.holdings: defaultdict[str, Holdings] = defaultdict(lambda: Holdings(code.generation_size))
        self.slot = 0
        """Counts the slots that it has seen."""
        self._node, self._random = node, Random(repr((node, code.stream)))
        self._unconfirmed: dict[int, _Broadcast] = {}
        self._told: dict[int, int] = {}
        """The rank that the others know of, by generation."""

    @property
    def first(self) -> int:
        return self.window.firsts[0]

    def begin_slot(self, lead: int) -> None:
        """`lead` is how many slots before its start a broadcast is made."""
        self.slot += 1
        oldest = self.slot - lead - _UNCONFIRMED_SLOTS
        for label in [label for label, old in self._unconfirmed.items() if old.slot < oldest]:
            del self._unconfirmed[label]

    def advance(self, first: int) -> None:
        """Let go of the generations before this one. A sink that still lacks them goes on without."""
        if first <= self.first:
            return
        for generation in self.window.advance(0, first):
            self._told.pop(generation, None)
        for holdings in self.holdings.values():
            holdings.forget_before(first)
        if self.reader and self.reader.packets < first * self.code.generation_size:
            self.reader.skip_to(first * self.code.generation_size)
            self.deliver()

    def deliver(self) -> None:
        while self.reader and self.window.deliver(self.reader):
            pass

    def feedback(self, whole: bool) -> list[Holding]:
        """What it holds: all of it, or what has changed since the last call."""
        news, room = list[Holding](), _MOST_FEEDBACK_BYTES
        if whole:
            self._told.clear()
        for generation, span in sorted(self.window.held.items()):
            if span.rank != self._told.get(generation) and room > 0:
                news.append((generation, span.rank, listing := span.listing()))
                self._told[generation], room = span.rank, room - len(listing)
        return news

    def hear(self, node: str, holdings: Iterable[Holding], whole: bool) -> None:
        self.holdings[node].note(holdings, whole, range(self.first, self.first + WINDOW), self.slot)

    def confirm(self, node: str, labels: Iterable[int]) -> None:
        """The node's holdings now show what it got in these slots."""
        for label in labels:
            if broadcast := self._unconfirmed.get(label):
                broadcast.awaited.discard(node)
                if not broadcast.awaited:
                    del self._unconfirmed[label]

    def broadcast(
        self, label: int, receivers: Collection[str], queues: Queues, put: Callable[[bytes], bool]
    ) -> Iterator[None]:
        """Give `put` one packet for each step, the most useful first, until it refuses one or none is of use.

        Those that the controller's queues call for come first. Any room that is left takes copies of what is on its
        way by another path, and packets for the sinks that the controller has not planned to serve from here.
        """
        held, size = self.window.held, self.code.generation_size
        if not held:
            return
        routes = {sink: route for sink, nodes in queues.items() if (route := self._route(sink, nodes, receivers))}
        record = self._unconfirmed.setdefault(label, _Broadcast(self.slot, set(), set(routes), []))
        record.awaited.update(receivers)
        for spare in (False, True):
            ways = [
                way._replace(lower=[] if spare else way.lower, unconfirmed=self._on_the_way(sink))
                for sink, (way, queue) in routes.items()
                if spare or queue
            ]
            window = range(self.first, max(held) + 1 if ways else 0)
            for generation, coefficients in choose(held, window, ways, size, self._random):
                if not put(pack_shortest(self.code, generation, coefficients, held[generation].payload(coefficients))):
                    return
                record.sent.append((generation, coefficients))
                yield

    def _route(
        self, sink: str, nodes: Sequence[tuple[str, float]], receivers: Collection[str]
    ) -> tuple[Way, float] | None:
        """The way towards a sink, and this node's own queue for it. None if no receiver is below this node."""
        receiver, lower = sink if sink in receivers else None, list[tuple[Holdings, int]]()
        for node, queue in nodes:
            if node == self._node and receiver:
                overdue = self.slot - _OVERDUE_SLOTS - _OVERDUE_SLOTS_A_PACKET * sum(queue for _, queue in nodes)
                return Way(self.holdings[sink], self.holdings[receiver], lower, {}, overdue), queue
            if node == self._node:
                break
            receiver = receiver or (node if node in receivers else None)
            if packets := round(queue):
                lower.append((self.holdings[node], packets))
        return None

    def _on_the_way(self, sink: str) -> dict[int, list[bytes]]:
        rows = defaultdict(list)
        for broadcast in self._unconfirmed.values():
            for generation, coefficients in broadcast.sent if sink in broadcast.sinks else ():
                rows[generation].append(coefficients)
        return rows
