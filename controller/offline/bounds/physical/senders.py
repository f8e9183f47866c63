"""The heaviest matching under secondary interference, where nodes hear so many others that few can send at once.

There the linear program is far too high. But a set of senders fixes who can receive, and so each one's best hyperarc.
Russian doll search ranges over those sets: it solves for the last sender, then the last two, and so on, and each answer
bounds what those senders can add in the later searches. When one takes too long, the senders so far close a *group*.
The sum over groups ignores the conflicts between them, so it is still a bound.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from fadecast.controller.basics.arrays import Flags, Floats, Ints
from fadecast.controller.compiler import entry, kernel, lowest_bit, pack
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.offline.bounds.problem.program import matrix
from fadecast.controller.physical.conflict.ordering import narrow_order

_GROUP = 300
"""The most senders in one."""
_BITS = 62


class Dolls(NamedTuple):
    """Each sender's hyperarcs are bits, from the heaviest down."""

    first: Ints  # (senders + 1,) where each one's begin
    weight: Floats  # (hyperarcs,)
    spared: Ints  # (senders, senders, words) those of the first that the second does not disturb
    most: Floats  # (senders,) the heaviest matching from this one to the end of its group
    sender: Ints  # (senders,) the set in hand
    value: Floats  # (senders,) the weight of its first 1, 2, ... senders
    left: Ints  # (senders, senders, words) as each one joins, the hyperarcs that are left to them all


class SenderSearch:
    def __init__(self, network: Hypergraph) -> None:
        nodes, graph = len(network.nodes), network.graph
        place = np.argsort(narrow_order(network.near))
        i, j = np.array([(i, j) for i, near in enumerate(network.near) for j in near]).T
        hears = csr_array(matrix(i, j, 1.0, (nodes, nodes)) + eye_array(nodes))
        self._nodes, self._place = nodes, place[graph.tail[: network.arcs]]
        self._disturbed = hears[graph.head[: network.arcs]][:, np.argsort(place)]

    def __call__(self, members: csr_array, weights: Floats, sets: int) -> tuple[float, bool]:
        """A bound for these hyperarcs, and whether it is exact. Up to `sets` are tried with each first sender."""
        place = self._place[members.indices[members.indptr[:-1]]]
        order, total, groups = np.lexsort((-weights, place)), 0.0, 0
        first = np.searchsorted(place[order], np.arange(self._nodes + 1))
        for start in range(0, self._nodes, _GROUP):
            starts = first[start : start + _GROUP + 1]
            chosen, size = order[starts[0] : starts[-1]], len(starts) - 1
            disturbed = (members[chosen] @ self._disturbed[:, start : start + size]).astype(bool).toarray()
            dolls = _empty_dolls(starts - starts[0], weights[chosen])
            weight, count = _solve(pack(dolls), disturbed, sets)
            total, groups = total + weight, groups + count
        return total, groups == 1


def _empty_dolls(first: Ints, weight: Floats) -> Dolls:
    size = len(first) - 1
    spared, left = np.zeros((2, size, size, int(np.diff(first).max()) // _BITS + 1), np.int64)
    return Dolls(first, weight, spared, np.zeros(size), np.zeros(size, np.int64), np.zeros(size), left)


@entry
def _solve(dolls: Dolls, disturbed: Flags, sets: int) -> tuple[float, int]:
    """Returns the sum over the groups, and their count."""
    end = len(dolls.most)
    for i in range(end):
        for n in range(dolls.first[i + 1] - dolls.first[i]):
            for j in range(end):
                dolls.spared[i, j, n // _BITS] |= (i == j or not disturbed[dolls.first[i] + n, j]) << n % _BITS
    closed, best, groups = 0.0, 0.0, 1
    for i in range(end - 1, -1, -1):
        found = _search(dolls, i, end, best, sets)
        if found < 0:
            closed, groups, end = closed + best, groups + 1, i + 1
            found = _search(dolls, i, end, 0.0, sets)
        dolls.most[i] = best = found
    return closed + best, groups


@kernel
def _search(dolls: Dolls, i: int, end: int, best: float, sets: int) -> float:
    """The heavier of `best` and any matching of sender i with those up to `end`, or -1 after trying so many `sets`."""
    dolls.value[0] = _add(dolls, 0, i)
    best, size, j = max(best, dolls.value[0]), int(dolls.value[0] > 0), i + 1
    while size and sets:
        if j < end and dolls.value[size - 1] + dolls.most[j] > best:
            dolls.value[size], sets = _add(dolls, size, j), sets - 1
            best, size = max(best, dolls.value[size]), size + (dolls.value[size] > 0)
        else:
            size, j = size - 1, dolls.sender[size - 1]
        j += 1
    return -1.0 if size else best


@kernel
def _add(dolls: Dolls, size: int, j: int) -> float:
    """The weight when j joins the first `size` senders, or 0 if that silences any of them."""
    dolls.sender[size], value = j, 0.0
    for n in range(size, -1, -1):
        i, heaviest = dolls.sender[n], 0.0
        for word in range((dolls.first[i + 1] - dolls.first[i] + _BITS - 1) // _BITS):
            left = dolls.spared[i, j, word]
            if n < size:
                left &= dolls.left[size - 1, n, word]
            else:
                for other in range(size):
                    left &= dolls.spared[j, dolls.sender[other], word]
            dolls.left[size, n, word] = left
            if left and heaviest == 0:
                heaviest = dolls.weight[dolls.first[i] + word * _BITS + lowest_bit(left)]
        if heaviest == 0:
            return 0.0
        value += heaviest
    return value
