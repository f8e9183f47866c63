"""What the network does at prices nu and mu: each broadcast goes to its best session, and each sink's data downhill."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import entry, kernel, pack
from fadecast.controller.model.channel import Channel, empty_channel
from fadecast.controller.model.schedule import NONE, spent
from fadecast.controller.network.hypergraph import Graph
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.bounds.problem.listing import Listing, padded_members
from fadecast.controller.physical.layer import Layer


class Response(NamedTuple):
    """Sums over a batch of samples, and each of its transmissions in the first `size[0]` rows."""

    inflow: Floats  # (commodities, nodes) less outflow
    power: Floats  # (nodes,)
    size: Ints  # (1,)
    sent: Ints  # (room, 1 + width) the session, the arcs, and then NONE
    rate: Floats  # (room,)


class Responder(ABC):
    """(19f) in an instance's samples, where lambda is what nu makes a hyperarc worth."""

    exact: bool
    """Whether (19f) is solved outright. If not, a response is still feasible, but its weight is no bound."""

    def __init__(self, instance: Instance, layer: Layer, width: int) -> None:
        self._instance, self._most, self._width = instance, len(layer.schedule.sender), width
        self._layer, self._channel, self._graph = (
            pack(layer),
            pack(empty_channel(instance.network)),
            pack(instance.graph),
        )

    def respond(self, flow_price: Floats, power_price: Floats, samples: Ints, rough: bool) -> Response:
        room = len(samples) * self._most
        sent, size = np.empty((room, 1 + self._width), np.int64), np.zeros(1, np.int64)
        response = Response(np.zeros(flow_price.shape), np.zeros(len(power_price)), size, sent, np.empty(room))
        self._take_prices(flow_price)
        for t in samples.tolist():
            self._take_sample(self._instance.gains[t], power_price)
            _serve(self._layer, self._channel, self._graph, flow_price, power_price, rough, *response)
        return response

    @abstractmethod
    def dual_weight(
        self, flow_price: Floats, power_price: Floats, deadline: float, watch: Callable[[], object]
    ) -> float:
        """An upper bound on (20) at these prices. It is looser once the time is up."""

    @abstractmethod
    def _take_prices(self, flow_price: Floats) -> None: ...

    def _take_sample(self, gains: Floats, power_price: Floats) -> None:
        """After this, the layer's hyperarcs have their prices and sessions."""
        load_sample(self._channel, gains)


class Broadcasts:
    """The sum of z over many responses."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._sums: defaultdict[bytes, float] = defaultdict(float)

    def add(self, response: Response) -> None:
        sent, rates = response.sent[: response.size[0]], response.rate[: response.size[0]]
        for key, rate in zip(sent.view(f"V{sent.strides[0]}").ravel().tolist(), rates.tolist(), strict=True):
            self._sums[key] += rate

    def listed(self) -> tuple[Listing, Floats]:
        """The hyperarcs that were used, and z (sessions, hyperarcs)."""
        instance, network = self._instance, self._instance.network
        sent = np.frombuffer(b"".join(self._sums), np.int64).reshape(len(self._sums), -1 if self._sums else 2)
        arcs, hyperarc = np.unique(sent[:, 1:], axis=0, return_inverse=True)
        broadcast = np.zeros((len(network.sessions), len(arcs)))
        broadcast[sent[:, 0], hyperarc.ravel()] = list(self._sums.values())
        members = padded_members(network, arcs)
        return Listing(network, instance.tail[arcs[:, 0]], members, instance.link_capacity), broadcast


@entry
def load_sample(channel: Channel, gains: Floats) -> None:
    for row in range(len(gains)):
        for f in range(gains.shape[1]):
            channel.gains[row, f] = gains[row, f]


@entry
def _serve(
    layer: Layer,
    channel: Channel,
    graph: Graph,
    flow_price: Floats,
    power_price: Floats,
    rough: bool,
    inflow: Floats,
    power: Floats,
    size: Ints,
    sent: Ints,
    rate: Floats,
) -> None:
    layer.allocate(channel, power_price, rough)
    schedule = layer.schedule
    for n in range(schedule.size[0]):
        i, m, row = schedule.sender[n], layer.hyperarcs.session[schedule.hyperarc[n]], size[0]
        power[i] += spent(schedule, n)
        for k in range(graph.first_commodity[m], graph.first_commodity[m + 1]):
            inflow[k, i] -= schedule.rate[n]
            inflow[k, _cheapest(graph, flow_price[k], i, schedule.arcs[n])] += schedule.rate[n]
        size[0], sent[row, 0], rate[row] = row + 1, m, schedule.rate[n]
        for r in range(sent.shape[1] - 1):
            sent[row, 1 + r] = schedule.arcs[n, r]


@kernel
def _cheapest(graph: Graph, price: Floats, sender: int, arcs: Ints) -> int:
    cheapest = sender
    for arc in arcs:
        if arc == NONE:
            break
        if price[graph.head[arc]] < price[cheapest]:
            cheapest = graph.head[arc]
    return cheapest
