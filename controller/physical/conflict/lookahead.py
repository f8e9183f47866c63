"""The look-ahead penalty: what raising a flag is likely to cost the senders that the sweep has yet to visit.

Each candidate lays a claim on the nodes that it needs. Its chance of being scheduled is guessed as its share of all the
claims that it conflicts with, and that chance times its weight is its next claim. The last claims on a part are its
penalty. Penalties only steer the search: a poor guess loses a little weight, and can never cause a conflict.
"""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel, lowest_bit, unsigned
from fadecast.controller.network.hypergraph import Graph, Hypergraph
from fadecast.controller.physical.candidates import Candidates

_TINY = 1e-290


class Lookahead(NamedTuple):
    boost: float  # A rival is counted once for each node that it contests, so the chances come out too low.
    rounds: int  # in a thorough search: more under primary interference, where no exchanges follow
    first_jammed: Ints  # (nodes + 1,)
    jammed: Ints  # whom each node keeps from receiving when it sends
    claim: Floats  # (room,) by candidate
    penalty: Floats  # (parts,)
    rivals: Floats  # (parts,) the claims that rule it out
    receiving: Floats  # (nodes,) the claims on it as a receiver
    deafening: Floats  # (nodes,) the claims that keep it from receiving


def empty_lookahead(network: Hypergraph, room: int, first_jammed: Ints, jammed: Ints) -> Lookahead:
    nodes = len(network.nodes)
    return Lookahead(
        boost=3.2 if len(jammed) else 2.0,
        rounds=2 if len(jammed) else 8,
        first_jammed=first_jammed,
        jammed=jammed,
        claim=np.zeros(room),
        penalty=np.zeros(network.arcs + nodes),
        rivals=np.zeros(network.arcs + nodes),
        receiving=np.zeros(nodes),
        deafening=np.zeros(nodes),
    )


@kernel
def estimate_penalties(lookahead: Lookahead, graph: Graph, found: Candidates, rounds: int) -> None:
    claim, penalty, arcs = lookahead.claim, lookahead.penalty, len(lookahead.penalty) - len(lookahead.receiving)
    for turn in range(rounds + 1):
        for part in range(len(penalty)):
            penalty[part] = 0.0
        for c in range(found.first[len(lookahead.receiving)]):
            i, rest = found.sender[c], found.receivers[c]
            if turn:
                rivals = 0.0
                while rest:
                    rivals, rest = rivals + lookahead.rivals[found.shortlist[i, lowest_bit(rest)]], rest & (rest - 1)
                chance, rest = claim[c] / (lookahead.rivals[arcs + i] + rivals), found.receivers[c]
                claim[c] = lookahead.boost * chance * found.weight[c]
            else:
                claim[c] = found.weight[c] * found.weight[c]
            claim[c] += _TINY  # A part with no penalty is taken to have no candidate.
            penalty[arcs + i] += claim[c]
            while rest:
                penalty[found.shortlist[i, lowest_bit(rest)]] += claim[c]
                rest &= rest - 1
        if turn < rounds:
            _count_rivals(lookahead, graph, arcs)


@kernel
def _count_rivals(lookahead: Lookahead, graph: Graph, arcs: int) -> None:
    receiving, sending = lookahead.receiving, lookahead.penalty[arcs:]
    for i in range(len(receiving)):
        receiving[i] = 0.0
    for arc in range(arcs):
        receiving[unsigned(graph.head[arc])] += lookahead.penalty[arc]
    for i in range(len(receiving)):
        muting = deafening = sending[i] + receiving[i]
        for n in range(unsigned(lookahead.first_jammed[i]), unsigned(lookahead.first_jammed[i + 1])):
            j = unsigned(lookahead.jammed[n])
            muting, deafening = muting + receiving[j], deafening + sending[j]
        lookahead.rivals[arcs + i], lookahead.deafening[i] = muting, deafening
    for arc in range(arcs):
        lookahead.rivals[arc] = lookahead.deafening[unsigned(graph.head[arc])]
