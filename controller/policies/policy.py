"""What the slot loop asks of a policy."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NamedTuple, Protocol

import numpy as np

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import nothing
from fadecast.controller.model.slot import Potential, SlotView
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.layer import Layer
from fadecast.controller.policies.options import Options

Key = tuple[Any, ...]


class Accounts(NamedTuple):
    """A policy's sums of what it has sent. What prompt data takes from its schedule is subtracted here.

    They are empty for a policy that learns of such a loss from the real queues.
    """

    goodput: Floats  # (room,) by hyperarc
    energy: Floats  # (nodes,)


NO_ACCOUNTS = Accounts(np.zeros(0), np.zeros(0))
NO_PLANNING = nothing()


class Policy(Protocol):
    layer: Layer
    potential: Potential
    power_price: Floats
    """The mu with which the last slot solved (19f). Its lambda is in `layer.hyperarcs`."""
    decide: Callable[[], None]
    """Decide one slot: fill `Slot.admit`, and `layer.schedule` with its `send`."""
    plan_ahead: Callable[[], None]
    """The work for the next slot that needs no new gains. It is compiled, and runs once after each `decide`.

    The slot's view still shows the last slot. Only kept arrays last until the next `decide`.
    """
    accounts: Accounts

    @property
    def state(self) -> tuple[Any, ...]:
        """Tables from `make`. Their kept arrays are saved, and carried over a topology change."""

    def configure(self, changed: bool) -> None:
        """Set what follows from the scenario, once any earlier state, perhaps of a `changed` problem, is in place."""

    def describe(self, multipliers: bool) -> dict[str, Any]:
        """Its own variables in the last slot, for the topic `iterates`."""


Builder = Callable[[Hypergraph, Options, SlotView], Policy]


def build_policy(network: Hypergraph, options: Options, slot: SlotView) -> Policy:
    build: Builder = import_module(f"{__package__}.{options.policy}").build
    return build(network, options, slot)


def named(names: list[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def entries(table: Floats, rows: Sequence[Key], column: Callable[[int], Key]) -> list[list[Any]]:
    """A large table as the list of its entries that are not zero, each as [*row, *column, value]."""
    table = np.atleast_2d(table)
    ks, ns = np.nonzero(table)
    values = table[ks, ns].tolist()
    return [[*rows[k], *column(n), value] for k, n, value in zip(ks.tolist(), ns.tolist(), values, strict=True)]


def flow_prices(network: Hypergraph, nu: Floats) -> list[list[Any]]:
    return entries(nu, network.commodities, lambda i: (network.nodes[i],))


def capacity_prices(network: Hypergraph, layer: Layer) -> list[list[Any]]:
    """[from, to, lambda] for each hyperarc that had a price in the last slot."""
    shortlist, first, receivers, price, *_ = layer.hyperarcs

    def ends(h: int) -> Key:
        i, members = int(np.searchsorted(first, h, "right")) - 1, int(receivers[h])
        return network.named(i, sorted(arc for b, arc in enumerate(shortlist[i].tolist()) if members >> b & 1))

    return entries(price[: first[-1]], [()], ends)
