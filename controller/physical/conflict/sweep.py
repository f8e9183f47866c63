"""What the scheduler must remember as it visits the senders in turn.

Example 1's rules come down to *flags*: "j cannot receive" and "j cannot send", which under primary interference are
one flag. A transmission is made of *parts*, its sender and each of its arcs. Every part needs one flag to be down, and
raises several. A flag matters only from the first sender that can raise it to the last that needs it, and holds a bit
only for that long. A sweep along a narrow front therefore needs few bits, however large the network.
"""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Ints
from fadecast.controller.compiler import lowest_bit
from fadecast.controller.network.hypergraph import Hypergraph

WORD = 64


class Sweep(NamedTuple):
    """Part a is arc a, and part arcs + i is the sender i. Flag 0, which holds bit 0, is never raised."""

    sender: Ints  # (steps,)
    keeps: Ints  # (steps, words) the bits whose flags outlive the step
    first_flag: Ints  # (steps + 1,) flags are numbered by the step that can first raise them
    bit: Ints  # (flags,)
    flag: Ints  # (parts,) the one that it needs to be down
    needs: Ints  # (parts, words) that flag's bit
    raises: Ints  # (parts, words)


def plan_sweep(network: Hypergraph, order: list[int], primary: bool) -> Sweep:
    """In a time that goes by the number of links, since all arcs into one node raise the same flags."""
    order, nodes = [i for i in order if network.neighbours[i]], len(network.nodes)
    steps = [_parts(network, i, primary) for i in order]
    last = {needs: t for t, parts in enumerate(steps) for _, needs, _ in parts}
    groups = _groups(network, primary)
    needed, raises = ([0] * (network.arcs + nodes) for _ in range(2))
    number, bits_of, met = [0] * len(groups), [0] * len(groups), [False] * len(groups)
    bit, first_flag, keeps, held = [0], [1], [], 1
    ending: list[list[int]] = [[] for _ in steps]

    def toggle(flag: int) -> int:
        """Put the flag's bit into its groups, or take it out. Flag f is in group g just if flag g is in group f."""
        mask = 1 << bit[number[flag]]
        for group in groups[flag]:
            bits_of[group] ^= mask
        return mask

    for t, parts in enumerate(steps):
        freed = sum(map(toggle, ending[t]))
        for part, needs, _ in parts:
            needed[part] = number[needs]
        for part, _, group in parts:
            for flag in () if met[group] else groups[group]:
                if not number[flag] and last.get(flag, 0) > t:
                    number[flag] = len(bit)
                    bit.append(lowest_bit(~held))
                    held |= toggle(flag)
                    ending[last[flag]].append(flag)
            met[group], raises[part] = True, bits_of[group]
        held -= freed
        keeps.append(held)
        first_flag.append(len(bit))
    words = max(bit) // WORD + 1
    return Sweep(
        sender=np.array(order, np.int64),
        keeps=_as_words(keeps, words),
        first_flag=np.array(first_flag, np.int64),
        bit=np.array(bit, np.int64),
        flag=np.array(needed, np.int64),
        needs=_as_words([1 << place for place in bit], words)[needed],
        raises=_as_words(raises, words),
    )


def _parts(network: Hypergraph, i: int, primary: bool) -> list[tuple[int, int, int]]:
    """Each of a sender's parts, with the flag that it needs to be down and the group of flags that it raises.

    Flag j says that j cannot receive. Under secondary interference, flag nodes + j says that it cannot send.
    """
    arcs = enumerate(network.neighbours[i], int(network.graph.first_arc[i]))
    sending = 0 if primary else len(network.nodes)
    return [(network.arcs + i, sending + i, i), *((arc, j, sending + j) for arc, j in arcs)]


def _groups(network: Hypergraph, primary: bool) -> list[list[int]]:
    """Group f is flag f and, under secondary interference, the same flag of each node that hears its node."""
    nodes = len(network.nodes)
    if primary:
        return [[j] for j in range(nodes)]
    return [[first + k for k in (j, *row)] for first in (0, nodes) for j, row in enumerate(network.near)]


def _as_words(numbers: list[int], words: int) -> Ints:
    packed = b"".join(number.to_bytes(words * WORD // 8, "little") for number in numbers)
    return np.frombuffer(packed, "<i8").reshape(-1, words).astype(np.int64)
