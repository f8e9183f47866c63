"""What a node tells its neighbours, and what it makes of what they tell it."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import msgpack

from fadecast.adapters.coding.packet import CHECK_BYTES, FEEDBACK, Code, PacketError, seal, verified
from fadecast.adapters.coding.span import Span


class Feedback(NamedTuple):
    """What changed since a node's last message. The last two have an entry a sink, or none if they have not changed."""

    node: str
    afresh: bool
    """Whether it holds nothing beyond what this message lists."""
    dropped: Sequence[int]
    """Generations that it has let go of."""
    heard: Sequence[tuple[int, bytes]]
    """The generation and coefficients of each packet that raised its rank."""
    decoded: Sequence[int]
    """How many generations the sink has decoded, as far as it knows."""
    distances: Sequence[float]


def pack_feedback(code: Code, feedback: Feedback) -> bytes:
    return seal(code, FEEDBACK.to_bytes() + msgpack.packb(feedback, use_single_float=True))


def unpack_feedback(code: Code, message: bytes, sinks: int) -> Feedback:
    body = verified(code, FEEDBACK, message)[1:-CHECK_BYTES]
    try:
        feedback = Feedback(*msgpack.unpackb(body, use_list=False))
        sound = (
            isinstance(feedback.node, str)
            and all(isinstance(number, int) for number in (*feedback.dropped, *feedback.decoded))
            and all(
                type(g) is int and type(row) is bytes and len(row) <= code.generation_size for g, row in feedback.heard
            )
            and all(distance >= 0 for distance in feedback.distances)
            and {len(feedback.decoded), len(feedback.distances)} <= {0, sinks}
        )
    except (TypeError, ValueError):
        sound = False
    if not sound:
        raise PacketError(f"the feedback is not that of a session with {sinks} sinks")
    return feedback


class Neighbours:
    """The span that each neighbour holds of each generation, and its distance from each sink."""

    def __init__(self, generation_size: int, sinks: int) -> None:
        self.distances: dict[str, Sequence[float]] = {}
        self._size, self._unknown = generation_size, (math.inf,) * sinks
        self._nothing = Span(generation_size)
        self._spans: dict[int, dict[str, Span]] = {}
        self._pools: dict[int, dict[frozenset[str], Span]] = {}

    def become(self, nodes: Iterable[str]) -> None:
        self.distances = {node: self.distances.get(node, self._unknown) for node in nodes}
        for spans in self._spans.values():
            for gone in spans.keys() - self.distances.keys():
                del spans[gone]
        self._pools.clear()

    def note(self, feedback: Feedback, wanted: Callable[[int], bool]) -> None:
        for generation in self._spans if feedback.afresh else feedback.dropped:
            self._spans.get(generation, {}).pop(feedback.node, None)
            self._pools.pop(generation, None)
        for generation, coefficients in feedback.heard:
            if wanted(generation):
                spans = self._spans.setdefault(generation, {})
                if feedback.node not in spans:
                    spans[feedback.node] = Span(self._size)
                spans[feedback.node].add(coefficients)
                for members, pool in self._pools.get(generation, {}).items():
                    if feedback.node in members:
                        pool.add(coefficients)
        if feedback.distances:
            self.distances[feedback.node] = feedback.distances

    def keep(self, wanted: Callable[[int], bool]) -> None:
        self._spans = {generation: spans for generation, spans in self._spans.items() if wanted(generation)}
        self._pools = {generation: pools for generation, pools in self._pools.items() if wanted(generation)}

    def pooled(self, nodes: frozenset[str], generation: int) -> Span:
        """What these neighbours hold between them."""
        spans = self._spans.get(generation, {})
        if len(holders := nodes & spans.keys()) <= 1:
            return spans[min(holders)] if holders else self._nothing
        pools = self._pools.setdefault(generation, {})
        if nodes not in pools:
            if len(pools) > 2 * len(self._unknown):  # One group a sink is in use; the others are out of date.
                pools.clear()
            pools[nodes] = Span(self._size)
            for row in (row for node in holders for row in spans[node].rows()):
                pools[nodes].add(row)
        return pools[nodes]
