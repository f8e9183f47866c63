"""What a policy asks of the physical layer in a slot, and what it gets: subproblem (19f) and its solution."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import kernel, lowest_bit
from fadecast.controller.model.channel import Channel, empty_channel
from fadecast.controller.model.schedule import NONE, Schedule, add_receiver, open_row
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.tables import kept

WIDEST_SHORTLIST = 62
"""A receiver set is one integer."""


class Hyperarcs(NamedTuple):
    """The hyperarcs that a policy has put a price on. Each sender's come after those of their subsets.

    A *receiver set* is an integer. Its bit b stands for the arc shortlist[sender, b].
    """

    shortlist: Ints  # (nodes, width) arcs, and then NONE
    first: Ints  # (nodes + 1,) where each sender's begin
    receivers: Ints  # (room,)
    price: Floats  # (room,) lambda; 0 leaves a hyperarc out
    session: Ints  # (room,) whose falls in nu make up that price, or NONE if the policy does not say
    fall: Floats  # (commodities, arcs) or empty. With it, a tone that only some receivers get has a price too.


Allocate = Callable[[Channel, Floats, bool], None]
"""(channel, mu, rough). Solves (19f): maximise the sum over hyperarcs of lambda * rate - mu * power.

A `rough` solution is for learning and is never sent. It may trade a little weight for speed, and leaves `last` alone.
"""


class Layer(NamedTuple):
    """An interference model at work on one network: price the `hyperarcs`, call `allocate`, read the `schedule`."""

    hyperarcs: Hyperarcs
    allocate: Allocate
    schedule: Schedule
    last: (
        Flags  # (arcs,) those of the last schedule, for a warm start. It is all that a model keeps; any value is safe.
    )


class WarmStart(NamedTuple):
    last: Annotated[Flags, kept("arcs")]


def empty_hyperarcs(network: Hypergraph, room: int, width: int) -> Hyperarcs:
    """For up to `room` hyperarcs in all, on shortlists of up to `width` arcs."""
    return Hyperarcs(
        shortlist=np.full((len(network.nodes), width), NONE),
        first=np.zeros(len(network.nodes) + 1, np.int64),
        receivers=np.zeros(room, np.int64),
        price=np.zeros(room),
        session=np.full(room, NONE),
        fall=np.zeros((0, 0)),
    )


def over_subsets(network: Hypergraph) -> Hyperarcs:
    """Every subset of each node's neighbours, in the places of `network.subsets`, with no prices yet."""
    subsets, first_arc = network.subsets, network.graph.first_arc
    arcs = first_arc[:-1, None] + np.arange(np.diff(first_arc).max(initial=0))
    receivers = np.arange(len(subsets.sender)) - subsets.first[subsets.sender]
    shortlist = np.where(arcs < first_arc[1:, None], arcs, NONE)
    return empty_hyperarcs(network, len(receivers), 0)._replace(
        shortlist=shortlist, first=subsets.first, receivers=receivers
    )


def allocate_arguments(network: Hypergraph) -> tuple[Channel, Floats, bool]:
    """The examples with which an `Allocate` is bound."""
    return empty_channel(network), np.zeros(0), False


@kernel
def enter(schedule: Schedule, hyperarcs: Hyperarcs, i: int, h: int) -> int:
    """Add sender i's hyperarc h with no power yet, and return its row."""
    n, receivers, count = open_row(schedule, i), hyperarcs.receivers[h], 0
    schedule.hyperarc[n] = h
    while receivers:
        add_receiver(schedule.arcs[n], count, hyperarcs.shortlist[i, lowest_bit(receivers)])
        receivers, count = receivers & (receivers - 1), count + 1
    return n
