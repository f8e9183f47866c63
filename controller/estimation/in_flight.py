"""Transmissions whose reports are still to come, and the data that is in them.

There is a row for each receiver of each transmission, in the order of sending. When all of a transmission's rows have
been reported, or the wait is over, each sink's data goes to the lowest receiver that got it, and the rest goes back to
the sender to be sent again. The table has a fixed size, and the wait ends early for the oldest rows if it is full.
"""

from typing import Annotated, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.estimation.calibration import FEATURES
from fadecast.controller.model.queues import Queues, arrive
from fadecast.controller.model.schedule import NONE
from fadecast.controller.network.hypergraph import Graph, Hypergraph
from fadecast.controller.network.tables import kept, scratch

_ROWS_A_NODE = 256
_MOST_NUMBERS = 1 << 20


class InFlight(NamedTuple):
    span: Annotated[Ints, kept(2)]  # the rows in use
    seq: Annotated[Ints, kept("receptions")]
    sender: Annotated[Ints, kept("receptions")]  # NONE once it has left the network
    arc: Annotated[Ints, kept("receptions")]  # likewise
    place: Annotated[Ints, kept("receptions")]  # among its transmission's receivers
    awaited: Annotated[Flags, kept("receptions")]
    rates: Annotated[Floats, kept("receptions", "tones")]  # as shares of the whole rate
    chance: Annotated[Floats, kept("receptions", "tones")]  # 0 or 1 once it has been reported
    known: Annotated[Floats, kept("receptions", "tones", FEATURES)]
    height: Annotated[Floats, kept("receptions", "commodities")]  # the receiver's, less the sender's
    send: Annotated[Floats, kept("receptions", "sessions")]  # in a transmission's first row
    amount: Annotated[Floats, kept("receptions", "commodities")]  # likewise: what left the sender's queue
    missed: Annotated[Floats, scratch("tones")]


def rows_kept(network: Hypergraph) -> int:
    """A power of two, so that a topology change seldom alters it."""
    numbers = (FEATURES + 2) * network.tones + 2 * len(network.commodities) + len(network.sessions) + 5
    rows = max(min(_ROWS_A_NODE * len(network.nodes), _MOST_NUMBERS // numbers), 8 * network.degree, 8)
    return 1 << rows.bit_length() - 1


def follow_change(table: InFlight, old: Hypergraph, new: Hypergraph) -> None:
    """Renumber the rows that were carried over. A table that has shrunk loses those past its end."""
    table.span[:] = table.span.clip(max=len(table.seq) * (new.tones == old.tones))
    used = slice(*table.span)
    table.arc[used] = np.array([*(new.arc_of.get(link, NONE) for link in old.links[: old.arcs]), NONE])[table.arc[used]]
    table.sender[used] = np.array([*(new.index.get(node, NONE) for node in old.nodes), NONE])[table.sender[used]]


@kernel
def rows_of(table: InFlight, row: int) -> tuple[int, int]:
    """The range of this row's transmission."""
    end = row + 1
    while end < table.span[1] and table.place[end]:
        end += 1
    return row - int(table.place[row]), end


@kernel
def first_row(table: InFlight, seq: int) -> int:
    low, high = table.span[0], table.span[1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if table.seq[middle] < seq else (low, middle)
    return int(low)


@kernel
def settle(table: InFlight, queues: Queues, graph: Graph, first: int, end: int) -> None:
    """Move one transmission's data. Its packets are coded, so any that arrive will do for what the sender had."""
    for k in range(len(graph.sink)):
        left, table.amount[first, k] = table.amount[first, k], 0.0
        queues.in_flight[k] = max(queues.in_flight[k] - left, 0.0)
        for f in range(len(table.missed)):
            table.missed[f] = table.rates[first, f] * table.send[first, graph.session[k]]
        while left > 0:
            lowest = first
            for row in range(first, end):
                lowest = row if table.height[row, k] < table.height[lowest, k] else lowest
            if not table.height[lowest, k] < 0:
                break
            table.height[lowest, k], got = 0.0, 0.0
            if table.arc[lowest] != NONE:
                for f in range(len(table.missed)):
                    got += table.missed[f] * table.chance[lowest, f]
                    table.missed[f] *= 1 - table.chance[lowest, f]
            if got > 0:
                got = left if got > left * (1 - 1e-12) else got
                arrive(queues, graph, k, graph.head[table.arc[lowest]], got)
                left -= got
        if table.sender[first] != NONE:
            queues.backlog[k, table.sender[first]] += left


@kernel
def move_to_front(table: InFlight) -> None:
    start, end = table.span[0], table.span[1]
    for old in range(start, end):
        new = old - start
        table.seq[new], table.sender[new], table.arc[new] = table.seq[old], table.sender[old], table.arc[old]
        table.place[new], table.awaited[new] = table.place[old], table.awaited[old]
        for f in range(table.rates.shape[1]):
            table.rates[new, f], table.chance[new, f] = table.rates[old, f], table.chance[old, f]
            for n in range(FEATURES):
                table.known[new, f, n] = table.known[old, f, n]
        for k in range(table.amount.shape[1]):
            table.height[new, k], table.amount[new, k] = table.height[old, k], table.amount[old, k]
        for m in range(table.send.shape[1]):
            table.send[new, m] = table.send[old, m]
    table.span[0], table.span[1] = 0, end - start
