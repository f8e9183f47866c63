"""The expectations (27) and (28) over an instance's samples, with a price for every subset of neighbours."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import entry, pack
from fadecast.controller.model.channel import Channel
from fadecast.controller.network.hypergraph import Graph, Hypergraph
from fadecast.controller.network.subsets import Subsets
from fadecast.controller.offline.bounds.physical.clique_bound import FEW_TONES, CliqueBound
from fadecast.controller.offline.bounds.physical.response import Responder, load_sample
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.bounds.problem.methods import is_small, shares_tones
from fadecast.controller.physical import physical_layer
from fadecast.controller.physical import radio as adaptation
from fadecast.controller.physical.candidates import Candidates, empty_candidates, list_candidates, weigh
from fadecast.controller.physical.layer import Layer, over_subsets
from fadecast.controller.policies.algorithm1.algorithm1 import Usage, gather


class Radio(Responder):
    def __init__(self, instance: Instance) -> None:
        network, scenario = instance.network, instance.network.scenario
        self._small, self._hyperarcs = is_small(scenario), over_subsets(network)
        self.exact = self._small and not shares_tones(scenario)
        layer = physical_layer(network, self._hyperarcs, "exact" if self._small else "auto")
        super().__init__(instance, layer, network.degree)
        self._subsets, self._worth = pack(network.subsets), np.zeros((len(network.sessions), network.receiver_sets))

    def usage(
        self, capacity_price: Floats, power_price: Floats, samples: Ints | slice = slice(None), rough: bool = False
    ) -> Usage:
        """The mean capacities and powers when (19f) is solved at these prices in each sample."""
        return self._usage(self._layer, capacity_price, power_price, self._instance.gains[samples], rough)

    def most_weight(
        self,
        capacity_price: Floats,
        power_price: Floats,
        deadline: float = math.inf,
        watch: Callable[[], object] = lambda: None,
        quick: bool = False,
    ) -> float:
        """An upper bound on (20), which is its value if the radio is exact. A looser one if `quick` or out of time."""
        radio = self._instance.network.scenario.radio
        if self.exact or (self._small and radio.tones > FEW_TONES * (radio.tones_at_once or 1)):
            layer = self._layer if self.exact else self._primary_layer()
            usage = self._usage(layer, capacity_price, power_price, self._instance.gains, False)
            return float(capacity_price @ usage.capacity - power_price @ usage.power)
        return self.clique_bound(capacity_price, power_price).mean(deadline, watch, quick)

    def dual_weight(
        self, flow_price: Floats, power_price: Floats, deadline: float, watch: Callable[[], object]
    ) -> float:
        self._take_prices(flow_price)
        return self.most_weight(self._hyperarcs.price.copy(), power_price, deadline, watch)

    def clique_bound(self, capacity_price: Floats, power_price: Floats) -> CliqueBound:
        network = self._instance.network
        hyperarcs = self._hyperarcs._replace(price=capacity_price * network.subsets.is_hyperarc)
        radio, found = adaptation.empty_radio(network, hyperarcs), empty_candidates(hyperarcs)
        tables = pack(found), pack(radio), self._channel

        def weighed(gains: Floats, mask: Floats) -> tuple[csr_array, Floats]:
            load_sample(self._channel, gains)
            radio.mask[:] = mask
            count = _weigh(*tables, power_price)
            return self._instance.table.members[found.hyperarc[:count]], found.weight[:count].copy()

        return CliqueBound(self._instance, weighed, np.maximum.reduceat(hyperarcs.price, network.subsets.first[:-1]))

    def _primary_layer(self) -> Layer:
        """Without the secondary rule, every hyperarc has its own best tones."""
        scenario = self._instance.network.scenario
        relaxed = scenario.model_copy(update={"radio": scenario.radio.model_copy(update={"interference": "primary"})})
        return pack(physical_layer(Hypergraph(relaxed), self._hyperarcs, "exact"))

    def _usage(self, layer: Layer, capacity_price: Floats, power_price: Floats, gains: Floats, rough: bool) -> Usage:
        sums = Usage(np.zeros(len(capacity_price)), np.zeros(len(power_price)))
        self._hyperarcs.price[:] = capacity_price * self._instance.network.subsets.is_hyperarc
        _gather_all(layer, self._channel, gains, power_price, rough, sums)
        return Usage(sums.capacity / len(gains), sums.power / len(gains))

    def _take_prices(self, flow_price: Floats) -> None:
        hyperarcs = self._hyperarcs
        self._worth.fill(0.0)
        _price_hyperarcs(self._graph, self._subsets, flow_price, self._worth, hyperarcs.price, hyperarcs.session)


@entry
def _gather_all(layer: Layer, sample: Channel, gains: Floats, power_price: Floats, rough: bool, sums: Usage) -> None:
    for t in range(len(gains)):
        for row in range(gains.shape[1]):
            for f in range(gains.shape[2]):
                sample.gains[row, f] = gains[t, row, f]
        layer.allocate(sample, power_price, rough)
        gather(sums, layer.schedule)


@entry
def _weigh(found: Candidates, radio: adaptation.Radio, sample: Channel, power_price: Floats) -> int:
    list_candidates(found, radio, sample, power_price, False)
    weigh(found, radio, power_price)
    return int(found.first[-1])


@entry
def _price_hyperarcs(
    graph: Graph, sets: Subsets, flow_price: Floats, worth: Floats, capacity_price: Floats, owner: Ints
) -> None:
    """`Coding.quote`, without boxes and quickly. lambda is the worth to the session that gains most, the `owner`."""
    steepest = capacity_price  # Scratch space, until the last loop.
    for k in range(len(graph.sink)):
        price, total = flow_price[k], worth[graph.session[k]]
        for h in range(len(steepest)):
            arc = sets.top_arc[h]
            if arc >= 0:
                steepest[h] = max(steepest[sets.rest[h]], price[graph.tail[arc]] - price[graph.head[arc]])
                total[h] += steepest[h]
            else:
                steepest[h] = 0.0
    for h in range(len(owner)):
        owner[h] = 0
        for m in range(len(worth)):
            if worth[m, h] > worth[owner[h], h]:
                owner[h] = m
        capacity_price[h] = worth[owner[h], h] * sets.is_hyperarc[h]
