"""Which packets of a stream a broadcast should carry.

The controller has a queue at each node for each sink, and moves data from higher nodes to lower ones. Its queues are
only amounts. Here they are matched to packets: from the sink upwards, a node whose queue is n packets has *custody* of
the earliest n that it holds and that are not yet accounted for. A sender takes the earliest packet that is left for
each sink, and mixes those. So packets stay uncoded while the sinks need the same, and can be decoded as they come.
"""

from collections.abc import Iterator, Mapping, Sequence
from random import Random
from typing import NamedTuple

from fadecast.adapters.coding.holdings import Holdings
from fadecast.adapters.coding.span import Span


class Way(NamedTuple):
    """Where a broadcast leads for one sink."""

    sink: Holdings
    receiver: Holdings
    """The lowest one."""
    lower: list[tuple[Holdings, int]]
    """The nodes below the sender, lowest first, each with its queue in packets."""
    unconfirmed: Mapping[int, Sequence[bytes]]
    """By generation, the coefficients that the sender has sent this way, and has had no word of yet."""
    overdue: float
    """A generation that has not grown at the sink since this slot is sent again, whoever has custody."""


def choose(
    held: Mapping[int, Span], window: range, ways: Sequence[Way], size: int, random: Random
) -> Iterator[tuple[int, bytes]]:
    """The generation and the coefficients of each packet that some way lacks.

    Generations cannot be mixed with each other. So packets that all the ways lack come first, earliest first, and
    then those that only some lack. An overdue generation does not wait for that.
    """
    left = [[queue for _, queue in way.lower] for way in ways]
    later = []
    for generation in window:
        pools = [pool for way, queues in zip(ways, left, strict=True) if (pool := _pool(way, queues, generation, size))]
        if pools and (span := held.get(generation)):
            least = 1 if any(_is_overdue(way, generation, size) for way in ways) else len(ways)
            yield from ((generation, mix) for mix in _mixes(span, pools, least, random))
            if least > 1:
                later.append((generation, span, pools))
    for generation, span, pools in later:
        yield from ((generation, mix) for mix in _mixes(span, pools, 1, random))


def _is_overdue(way: Way, generation: int, size: int) -> bool:
    at_sink = way.sink.of.get(generation)
    return at_sink is not None and at_sink.rank < size and at_sink.since < way.overdue


def _mixes(span: Span, pools: list[Span], least: int, random: Random) -> Iterator[bytes]:
    """Packets of one generation, for as long as `least` of the pools lack one."""
    rows = [0] * len(pools)
    while len(pools) >= least:
        rows = [row if row < 0 else span.first_lacked_by(pool, row) for pool, row in zip(pools, rows, strict=True)]
        if len(lacked := [row for row in rows if row >= 0]) < least:
            return
        coefficients = span.mix(set(lacked), random)
        for pool in pools:
            pool.add(coefficients)
        yield coefficients


def _pool(way: Way, queues: list[int], generation: int, size: int) -> Span | None:
    """What is accounted for of a generation, or None if the sink has it all. It uses up the `queues`."""
    at_sink = way.sink.of.get(generation)
    if at_sink and at_sink.rank == size:
        return None
    pool = Span(size)
    if at_sink:
        pool.add_listed(at_sink.rank, at_sink.listing, size)
    if not _is_overdue(way, generation, size):
        for n, (node, _) in enumerate(way.lower):
            if queues[n] and (held := node.of.get(generation)):
                queues[n] -= pool.add_listed(held.rank, held.listing, queues[n])
    if held := way.receiver.of.get(generation):
        pool.add_listed(held.rank, held.listing, size)
    for coefficients in way.unconfirmed.get(generation, ()):
        pool.add(coefficients)
    return pool
