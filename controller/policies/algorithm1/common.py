"""What the printed and the self-tuning Algorithm 1 share as policies."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

from fadecast.controller.basics.arrays import Ints
from fadecast.controller.model.slot import Potential
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.layer import Layer
from fadecast.controller.policies.algorithm1.algorithm1 import Algorithm1
from fadecast.controller.policies.options import Options
from fadecast.controller.policies.policy import Accounts, Key, entries, flow_prices, named


class Algorithm1Policy(ABC):
    def __init__(self, network: Hypergraph, options: Options, core: Algorithm1, layer: Layer) -> None:
        self.network, self.options, self.core, self.layer = network, options, core, layer
        self.potential = Potential(core.prices.flow, core.steps.flow)
        self.power_price = core.frozen.power
        self.accounts = Accounts(core.gathered.capacity, core.gathered.power)

    @abstractmethod
    def hyperarc(self, h: int) -> Key:
        """The ids of the sender and the receivers at a place in the tables."""

    @abstractmethod
    def cut(self, k: int, n: int) -> Key:
        """The same for a cut of commodity k."""

    @abstractmethod
    def places(self) -> tuple[Ints, Ints]:
        """Where each hyperarc, and each commodity's each cut, stands in `network.subsets`."""

    def configure(self, changed: bool) -> None:
        self.layer.hyperarcs.price[:] = self.core.frozen.capacity

    def describe(self, multipliers: bool) -> dict[str, Any]:
        network, y, prices = self.network, self.core.iterates, self.core.prices
        by_hyperarc = partial(entries, column=self.hyperarc)
        shown = {
            "a": named(network.sessions, y.rate),
            "x": entries(y.virtual, network.commodities, network.links.__getitem__),
            "z": by_hyperarc(y.broadcast, [(m,) for m in network.sessions]),
            "c": by_hyperarc(y.capacity, [()]),
            "p": named(network.nodes, y.power),
        }
        if multipliers:
            shown["multipliers"] = {
                "nu": flow_prices(network, prices.flow),
                "eta": [
                    entry
                    for k, commodity in enumerate(network.commodities)
                    for entry in entries(prices.cut[k], [commodity], partial(self.cut, k))
                ],
                "xi": by_hyperarc(prices.link, [()]),
                "lambda": by_hyperarc(prices.capacity, [()]),
                "mu": named(network.nodes, prices.power),
            }
        return shown
