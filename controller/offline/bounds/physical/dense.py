"""(19f) on a network that is too dense for a table of all subsets. Its hyperarcs are found anew in each sample."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import entry, kernel, pack
from fadecast.controller.model.channel import Channel
from fadecast.controller.model.schedule import NONE
from fadecast.controller.offline.bounds.physical.clique_bound import CliqueBound
from fadecast.controller.offline.bounds.physical.receivers import Found, Tree, empty_tree, find_sets
from fadecast.controller.offline.bounds.physical.response import Responder, load_sample
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.bounds.problem.listing import padded_members
from fadecast.controller.offline.bounds.problem.methods import one_at_a_time
from fadecast.controller.physical import physical_layer
from fadecast.controller.physical.layer import WIDEST_SHORTLIST, Hyperarcs, empty_hyperarcs
from fadecast.controller.physical.radio import empty_radio

_OFFERED = 10
"""A sender offers the scheduler this many single receivers, and as many larger sets."""
_NEARLY = 0.7
"""The larger sets have at least this share of the weight of its best."""


class DenseRadio(Responder):
    def __init__(self, instance: Instance) -> None:
        network, self.exact = instance.network, one_at_a_time(instance.network.scenario)
        self._tree = empty_tree(network, empty_radio(network, empty_hyperarcs(network, 0, 0)))
        width = self._tree.found.arcs.shape[1]
        shortlist = min(network.degree, (1 + width) * _OFFERED, WIDEST_SHORTLIST)
        hyperarcs = empty_hyperarcs(network, 2 * _OFFERED * len(network.nodes), shortlist)
        super().__init__(instance, physical_layer(network, hyperarcs), width)
        self._packed, self._hyperarcs = pack(self._tree), pack(hyperarcs)

    def dual_weight(
        self, flow_price: Floats, power_price: Floats, deadline: float, watch: Callable[[], object]
    ) -> float:
        instance, tree, found = self._instance, self._tree, self._tree.found
        self._take_prices(flow_price)

        def search(gains: Floats, mask: Floats) -> int:
            load_sample(self._channel, gains)
            tree.radio.mask[:] = mask
            _find_all(self._packed, self._channel, power_price, float(self.exact))
            tree.radio.mask[:] = instance.network.tone_power_max
            return int(found.size[0])

        def weigh(gains: Floats, mask: Floats) -> tuple[csr_array, Floats]:
            count = search(gains, mask)
            return padded_members(instance.network, found.arcs[:count]), found.weight[:count].copy()

        if self.exact:
            mask = instance.network.tone_power_max
            return float(np.mean([found.weight[: search(gains, mask)].max(initial=0) for gains in instance.gains]))
        steepest = np.zeros((len(power_price), len(flow_price)))
        np.maximum.at(steepest, instance.tail, tree.fall)
        dearest = np.add.reduceat(steepest, instance.graph.first_commodity[:-1], axis=1).max(axis=1)
        return CliqueBound(instance, weigh, dearest).mean(deadline, watch)

    def _take_prices(self, flow_price: Floats) -> None:
        _find_falls(self._packed, self._instance.tail, self._instance.head, flow_price)

    def _take_sample(self, gains: Floats, power_price: Floats) -> None:
        super()._take_sample(gains, power_price)
        _offer(self._packed, self._channel, power_price, self.exact, self._hyperarcs)


@entry
def _find_falls(tree: Tree, tail: Ints, head: Ints, flow_price: Floats) -> None:
    for arc in range(len(tail)):
        for k in range(len(flow_price)):
            tree.fall[arc, k] = max(flow_price[k, tail[arc]] - flow_price[k, head[arc]], 0.0)


@entry
def _find_all(tree: Tree, channel: Channel, power_price: Floats, share: float) -> None:
    tree.found.size[0], best = 0, 0.0
    for i in range(len(power_price)):
        best = find_sets(tree, channel, i, power_price[i], share, best)


@entry
def _offer(tree: Tree, channel: Channel, power_price: Floats, only_best: bool, hyperarcs: Hyperarcs) -> None:
    """Fill `hyperarcs` with each sender's heaviest. With `only_best`, just those that outweigh all before them."""
    found, best = tree.found, 0.0
    for i in range(len(power_price)):
        found.size[0], hyperarcs.first[i + 1] = 0, hyperarcs.first[i]
        best = find_sets(tree, channel, i, power_price[i], 1.0 if only_best else _NEARLY, best * only_best)
        for bit in range(hyperarcs.shortlist.shape[1]):
            hyperarcs.shortlist[i, bit] = NONE
        singles = larger = 1 if only_best else _OFFERED
        for _ in range(4 * _OFFERED):
            n = _take_heaviest(found, singles > 0, larger > 0)
            if n == NONE:
                break
            if _list(hyperarcs, i, found, n):
                single = _is_single(found, n)
                singles, larger = singles - single, larger - (not single)


@kernel
def _is_single(found: Found, n: int) -> bool:
    return bool(found.arcs.shape[1] == 1 or found.arcs[n, 1] == NONE)


@kernel
def _take_heaviest(found: Found, singles: bool, larger: bool) -> int:
    best, weight = NONE, 0.0
    for n in range(found.size[0]):
        if found.weight[n] > weight and found.price[n] > 0 and (singles if _is_single(found, n) else larger):
            best, weight = n, found.weight[n]
    if best != NONE:
        found.weight[best] = 0.0
    return best


@kernel
def _list(hyperarcs: Hyperarcs, i: int, found: Found, n: int) -> bool:
    """Add set n to sender i's, unless the shortlist is full or a heavier subset is there. Subsets stay first."""
    shortlist, receivers, h = hyperarcs.shortlist[i], 0, hyperarcs.first[i + 1]
    for arc in found.arcs[n]:
        if arc != NONE:
            bit = 0
            while bit < len(shortlist) and shortlist[bit] != arc and shortlist[bit] != NONE:
                bit += 1
            if bit == len(shortlist):
                return False
            shortlist[bit], receivers = arc, receivers | 1 << bit
    for other in range(hyperarcs.first[i], h):
        if hyperarcs.receivers[other] & ~receivers == 0:
            return False
    hyperarcs.first[i + 1] += 1
    while h > hyperarcs.first[i] and hyperarcs.receivers[h - 1] > receivers:
        hyperarcs.receivers[h], hyperarcs.price[h] = hyperarcs.receivers[h - 1], hyperarcs.price[h - 1]
        hyperarcs.session[h], h = hyperarcs.session[h - 1], h - 1
    hyperarcs.receivers[h], hyperarcs.price[h], hyperarcs.session[h] = receivers, found.price[n], found.session[n]
    return True
