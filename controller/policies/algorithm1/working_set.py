"""The few hyperarcs and cuts that the self-tuning Algorithm 1 keeps of a node's 2^d, and the sums over them.

Each node has the same number of *places* for hyperarcs, and for each commodity's cuts. Both are receiver sets over the
node's shortlist, and an empty set is a free place. A commodity's cuts fill the first of their places.
"""

import copy
import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fadecast.controller.policies.algorithm1.constants as c
from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import add_where_sets_meet, bind, entry, kernel, unsigned
from fadecast.controller.model.channel import Channel
from fadecast.controller.model.schedule import NONE, Schedule
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.network.tables import kept, scratch
from fadecast.controller.physical import physical_layer
from fadecast.controller.physical.layer import WIDEST_SHORTLIST, Hyperarcs, Layer, allocate_arguments, empty_hyperarcs
from fadecast.controller.policies.algorithm1.algorithm1 import Sums
from fadecast.controller.policies.algorithm1.subset_sums import bound_sums


class WorkingSet(NamedTuple):
    bit: Annotated[Ints, kept("arcs")]  # the receiver set of this arc alone, or 0 if it is not on the shortlist
    receivers: Annotated[Ints, kept("receiver_sets")]  # J
    active: Annotated[Flags, kept("receiver_sets")]  # or else it is a candidate
    idle: Annotated[
        Ints, kept("receiver_sets")
    ]  # renewals since it was on the air, or since a candidate was last proposed
    cuts: Annotated[Ints, kept("commodities", "cuts")]  # K
    random: Annotated[Ints, kept(1)]
    shortlist: Annotated[Ints, scratch("nodes", "width")]  # the arc of each bit, or NONE
    order: Annotated[Ints, scratch("receiver_sets")]  # each node's places, with subsets before their supersets


class Room(NamedTuple):
    """At each node."""

    hyperarcs: int
    cuts: int
    width: int  # of the shortlist
    receivers: int  # of one hyperarc


def room_for(network: Hypergraph) -> Room:
    """At any degree, few hyperarcs and arcs carry each session, and every candidate slows the scheduler."""
    degree = network.degree
    return Room(
        hyperarcs=max(16, min(degree // 4, 24), min(4 * len(network.sessions), 2**degree, 64)),
        cuts=min(max(degree + 2, 8), 24),
        width=min(max(degree, 8), WIDEST_SHORTLIST),
        receivers=network.scenario.radio.max_receivers or degree,
    )


def sizes(network: Hypergraph, room: Room) -> dict[str, int]:
    """Of the tables' axes."""
    return {
        "receiver_sets": len(network.nodes) * room.hyperarcs,
        "cuts": len(network.nodes) * room.cuts,
        "width": room.width,
    }


@kernel
def sort_places(work: WorkingSet, room: Room, i: int) -> None:
    """Write node i's `order`. A subset is a smaller integer than its supersets, so it comes first."""
    first = i * room.hyperarcs
    for h in range(first, first + room.hyperarcs):
        n = h
        while n > first and work.receivers[work.order[n - 1]] > work.receivers[h]:
            work.order[n], n = work.order[n - 1], n - 1
        work.order[n] = h


class _ByPlace(NamedTuple):
    work: WorkingSet
    price: Floats
    hyperarcs: Hyperarcs
    allocate: Callable[[Channel, Floats, bool], None]
    schedule: Schedule


def layer_over(network: Hypergraph, work: WorkingSet, room: Room, scheduler: str) -> Layer:
    """The physical layer, with its hyperarcs by their places."""
    first = np.arange(len(network.nodes) + 1) * room.hyperarcs
    in_order = empty_hyperarcs(network, len(work.receivers), 0)._replace(shortlist=work.shortlist, first=first)
    by_place = in_order._replace(receivers=work.receivers, price=np.zeros(len(work.receivers)))
    layer = physical_layer(_with_peak_limit(network), in_order, scheduler)
    by_places = _ByPlace(work, by_place.price, in_order, layer.allocate, layer.schedule)
    return layer._replace(hyperarcs=by_place, allocate=bind(_allocate, by_places, *allocate_arguments(network)))


def _with_peak_limit(network: Hypergraph) -> Hypergraph:
    """While mu wavers, one slot at a huge mask would spend a whole run's budget. Modes and levels may need the mask."""
    radio, limited = network.scenario.radio, copy.copy(network)
    if not (radio.modes or radio.power_levels):
        peak = c.PEAK_POWER * network.objective.power_max.max(initial=0) / math.sqrt(network.tones)
        limited.tone_power_max = np.minimum(network.tone_power_max, peak or math.inf)
    return limited


@entry
def _allocate(by_places: _ByPlace, channel: Channel, power_price: Floats, rough: bool) -> None:
    work, schedule = by_places.work, by_places.schedule
    for n in range(len(work.order)):
        h = unsigned(work.order[n])
        by_places.hyperarcs.receivers[n], by_places.hyperarcs.price[n] = work.receivers[h], by_places.price[h]
    by_places.allocate(channel, power_price, rough)
    for n in range(schedule.size[0]):
        schedule.hyperarc[n] = work.order[schedule.hyperarc[n]]


class _Summed(NamedTuple):
    work: WorkingSet
    room: Room
    tail: Ints
    first_arc: Ints
    first_commodity: Ints
    hyperarc_node: Ints  # (receiver_sets,) whose place it is
    cut_node: Ints  # (cuts,)
    listed: Ints  # room for any list of arcs or places


def over_working_set(network: Hypergraph, work: WorkingSet, room: Room) -> Sums:
    graph, nodes = network.graph, np.arange(len(network.nodes))
    owners = nodes.repeat(room.hyperarcs), nodes.repeat(room.cuts)
    listed = np.zeros(max(network.arcs, *map(len, owners)), np.int64)
    tables = _Summed(work, room, graph.tail, graph.first_arc, graph.first_commodity, *owners, listed)
    return bound_sums(tables, _worth, _toll, _virtual, _broadcast)


@entry
def _worth(tables: _Summed, m: int, served: Flags, cut_price: Floats, out: Floats) -> None:
    work, room = tables.work, tables.room
    clear(out)
    for k in range(tables.first_commodity[m], tables.first_commodity[m + 1]):
        if served[k]:
            cuts, price = work.cuts[k], cut_price[k]
            for n in tables.listed[: _list_positive(price, tables.listed)]:
                first = tables.cut_node[unsigned(n)] * room.hyperarcs
                add_where_sets_meet(
                    out, work.receivers, first, first + room.hyperarcs, cuts[unsigned(n)], price[unsigned(n)]
                )


@entry
def _toll(tables: _Summed, k: int, cut_price: Floats, out: Floats) -> None:
    cuts, first_arc = tables.work.cuts[k], tables.first_arc
    clear(out)
    for n in tables.listed[: _list_positive(cut_price, tables.listed)]:
        i = tables.cut_node[unsigned(n)]
        add_where_sets_meet(
            out, tables.work.bit, first_arc[i], first_arc[i + 1], cuts[unsigned(n)], cut_price[unsigned(n)]
        )


@entry
def _virtual(tables: _Summed, k: int, virtual: Floats, out: Floats) -> None:
    cuts, room = tables.work.cuts[k], tables.room.cuts
    clear(out)
    for arc in tables.listed[: _list_positive(virtual, tables.listed)]:
        first = tables.tail[unsigned(arc)] * room
        add_where_sets_meet(out, cuts, first, first + room, tables.work.bit[unsigned(arc)], virtual[unsigned(arc)])


@entry
def _broadcast(tables: _Summed, m: int, broadcast: Floats, out: Floats) -> None:
    work, room, flowing = tables.work, tables.room.cuts, tables.listed[: _list_positive(broadcast, tables.listed)]
    for k in range(tables.first_commodity[m], tables.first_commodity[m + 1]):
        cuts, total = work.cuts[k], out[k]
        clear(total)
        for h in flowing:
            first = tables.hyperarc_node[unsigned(h)] * room
            add_where_sets_meet(total, cuts, first, first + room, work.receivers[unsigned(h)], broadcast[unsigned(h)])


@kernel
def _list_positive(values: Floats, places: Ints) -> int:
    """Write their places, and return their count. Few are positive, and a branch on each could not be predicted."""
    count = 0
    for n in range(len(values)):
        places[unsigned(count)] = n
        count += values[n] > 0
    return count


@kernel
def clear(table: NDArray[Any]) -> None:
    flat = table.flat
    for n in range(table.size):
        flat[n] = 0


def relist(network: Hypergraph, work: WorkingSet, room: Room) -> Ints:
    """Fill the scratch tables, and take lost arcs out of the cuts. Returns the places whose hyperarcs are no more."""
    work.bit[work.bit >> room.width > 0] = 0
    arcs = np.flatnonzero(work.bit)
    work.shortlist[...] = NONE
    work.shortlist[network.graph.tail[arcs], np.frexp(work.bit[arcs])[1] - 1] = arcs
    listed = (work.shortlist != NONE) @ (1 << np.arange(room.width))
    work.cuts[...] &= listed.repeat(room.cuts)
    by_node = work.receivers.reshape(len(listed), room.hyperarcs)
    lost = (by_node & ~listed[:, None] != 0).ravel()
    if room.receivers < network.degree:
        lost |= np.unpackbits(work.receivers.view(np.uint8)).reshape(-1, 64).sum(axis=1) > room.receivers
    work.receivers[lost] = 0
    work.order[:] = (by_node.argsort(kind="stable") + room.hyperarcs * np.arange(len(listed))[:, None]).ravel()
    return np.flatnonzero(lost)
