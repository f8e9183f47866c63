"""The conflict models' layer: weigh the candidates, and find the heaviest set of them that is free of conflicts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats
from fadecast.controller.basics.errors import InputError
from fadecast.controller.compiler import bind, entry, kernel
from fadecast.controller.model.channel import Channel
from fadecast.controller.model.schedule import NONE, Schedule, empty_schedule
from fadecast.controller.network.hypergraph import Graph, Hypergraph
from fadecast.controller.physical.candidates import (
    Candidates,
    empty_candidates,
    heaviest_within,
    list_candidates,
    weigh,
)
from fadecast.controller.physical.conflict.beam import Beam, empty_beam, search
from fadecast.controller.physical.conflict.exact import MOST_NODES, count_states
from fadecast.controller.physical.conflict.exchange import Exchange, empty_exchange, improve
from fadecast.controller.physical.conflict.lookahead import Lookahead, empty_lookahead, estimate_penalties
from fadecast.controller.physical.conflict.ordering import narrow_order
from fadecast.controller.physical.conflict.sweep import Sweep, plan_sweep
from fadecast.controller.physical.layer import Hyperarcs, Layer, allocate_arguments, enter
from fadecast.controller.physical.radio import Radio, adapt, address, empty_radio, transmit

ALWAYS_EXACT = 12
"""Nodes."""
NARROWEST, WIDEST = 3, 96
"""States that a beam keeps. A rough one is narrowest, and a network that fits the widest is solved exactly."""
WORK_A_NODE = 140
"""How many states and candidates a sweep may pair, for each node. Small networks get as much as one of 100 nodes."""
WIDE = 32
"""Under secondary interference, one sweep of this many states misses next to nothing."""


class Matching(NamedTuple):
    """A scheduler for one network. `solve(rough)` turns the `candidates` into the `beam.chosen` receiver sets."""

    candidates: Candidates
    beam: Beam
    last: Flags
    solve: Callable[[bool], None]


class Conflict(NamedTuple):
    radio: Radio
    matching: Matching
    schedule: Schedule


class Exact(NamedTuple):
    beam: Beam
    search: Callable[[Floats, int], None]
    no_penalty: Floats


class Search(NamedTuple):
    graph: Graph
    candidates: Candidates
    beam: Beam
    last: Flags
    work: int
    lookahead: Lookahead
    there: Callable[[Floats, int], None]
    back: Callable[[Floats, int], None]
    exchange: Exchange


def conflict_layer(network: Hypergraph, hyperarcs: Hyperarcs, scheduler: str) -> Layer:
    return layer_of(network, empty_conflict(network, hyperarcs, scheduler))


def layer_of(network: Hypergraph, conflict: Conflict) -> Layer:
    allocate = bind(_allocate, conflict, *allocate_arguments(network))
    return Layer(conflict.radio.hyperarcs, allocate, conflict.schedule, conflict.matching.last)


def empty_conflict(network: Hypergraph, hyperarcs: Hyperarcs, scheduler: str, tones: int | None = None) -> Conflict:
    primary, last = network.scenario.radio.interference == "primary", np.zeros(network.arcs, bool)
    return Conflict(
        empty_radio(network, hyperarcs, tones),
        empty_matching(network, empty_candidates(hyperarcs), last, scheduler, primary),
        empty_schedule(network, len(network.nodes) // 2, tones),
    )


def empty_matching(network: Hypergraph, found: Candidates, last: Flags, scheduler: str, primary: bool) -> Matching:
    nodes = len(network.nodes)
    order = narrow_order(network.neighbours if primary else network.near)
    sweeps = [plan_sweep(network, order, primary)]
    if not (states := _states_if_exact(network, sweeps[0], scheduler)):
        sweeps.append(plan_sweep(network, order[::-1], primary))
    words = max(sweep.keeps.shape[1] for sweep in sweeps)
    beam = empty_beam(network, found, sweeps[0], words, states or WIDEST)
    there, *back = (bind(search, beam._replace(sweep=sweep), np.zeros(0), 0) for sweep in sweeps)
    if states:
        return Matching(found, beam, last, bind(_solve_exactly, Exact(beam, there, np.zeros(0)), False))
    exchange = empty_exchange(network, primary)
    lookahead = empty_lookahead(network, len(found.price), exchange.first, exchange.hearer)
    # Many hyperarcs make the rest of a slot slow too, and many words make each state dearer.
    work = max(WORK_A_NODE * max(nodes, 100), 3 * len(found.price)) * 2 // (words + 1)
    tables = Search(network.graph, found, beam, last, work, lookahead, there, back[0], exchange)
    return Matching(found, beam, last, bind(_search, tables, False))


def _states_if_exact(network: Hypergraph, sweep: Sweep, scheduler: str) -> int | None:
    if scheduler == "search":
        return None
    insist = scheduler == "exact" or len(network.nodes) <= ALWAYS_EXACT
    states = count_states(network, sweep, 1 << MOST_NODES if insist else WIDEST)
    if insist and states is None:
        raise InputError(
            f"this network of {len(network.nodes)} nodes is too large for the exact scheduler, which takes any of up "
            f"to {MOST_NODES} nodes and only sparse ones beyond; use --scheduler auto"
        )
    return states


@entry
def _allocate(layer: Conflict, channel: Channel, power_price: Floats, rough: bool) -> None:
    schedule, found, chosen = layer.schedule, layer.matching.candidates, layer.matching.beam.chosen
    list_candidates(found, layer.radio, channel, power_price, False)
    weigh(found, layer.radio, power_price)
    layer.matching.solve(rough)
    schedule.size[0] = 0
    for i in range(len(chosen)):
        if chosen[i]:
            c = heaviest_within(found, i, chosen[i])
            n = enter(schedule, layer.radio.hyperarcs, i, found.hyperarc[c])
            address(layer.radio, i, found.hyperarc[c])
            transmit(layer.radio, schedule, n, adapt(layer.radio, i, found.price[c], power_price[i]))
    if not rough:
        remember(layer.matching.last, schedule)


@kernel
def remember(last: Flags, schedule: Schedule) -> None:
    for arc in range(len(last)):
        last[arc] = False
    for n in range(schedule.size[0]):
        for arc in schedule.arcs[n]:
            if arc != NONE:
                last[arc] = True


@entry
def _solve_exactly(tables: Exact, rough: bool) -> None:
    for i in range(len(tables.beam.chosen)):
        tables.beam.chosen[i] = 0
    tables.search(tables.no_penalty, len(tables.beam.states.score))


@entry
def _search(tables: Search, rough: bool) -> None:
    """A thorough search sweeps there and back, since the two directions seldom make the same mistake."""
    found, chosen, lookahead = tables.candidates, tables.beam.chosen, tables.lookahead
    estimate_penalties(lookahead, tables.graph, found, 1 if rough else lookahead.rounds)
    affordable = 0 if rough else tables.work // (found.first[len(chosen)] + 2 * len(chosen) + 1)
    width = min(max(affordable, NARROWEST), WIDEST)
    for i in range(len(chosen)):
        chosen[i] = 0
        if not rough:
            for bit in range(found.shortlist.shape[1]):
                arc = found.shortlist[i, bit]
                chosen[i] |= (arc != NONE and tables.last[arc]) << bit
    tables.there(lookahead.penalty, width)
    secondary = len(tables.exchange.hearer) > 0
    if not (rough or (secondary and width >= WIDE)):
        tables.back(lookahead.penalty, width)
        if secondary:
            improve(tables.exchange, tables.graph, found, chosen)
