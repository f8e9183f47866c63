"""Which policy the options ask for, and what each shows of itself."""

from typing import Any

import numpy as np

from controller.arrays import Floats
from controller.network.hypergraph import Hypergraph
from controller.network.tables import make
from controller.options import Options
from controller.policies import learned, printed, tuning
from controller.policies.memory import samples_kept
from controller.policies.policy import Policy, RadioPrices


def blank_policy(network: Hypergraph, options: Options) -> Policy:
    if options.policy == "learned":
        return make(learned.Learned, network, samples=samples_kept(network))
    return make(tuning.Tuned if options.step is None else printed.Printed, network)


def configure(policy: Policy, network: Hypergraph, options: Options) -> None:
    """Set what follows from the scenario and the options, once any earlier state is in place."""
    if options.policy == "learned":
        learned.configure(policy, network)
    elif options.step is None:
        tuning.configure(policy, network, options.window)
    else:
        printed.configure(policy, network, options.step, options.window)


def radio_prices(policy: Policy) -> RadioPrices:
    """The lambda and mu with which the last slot solved (19f)."""
    prices: RadioPrices = policy.radio if isinstance(policy, learned.Learned) else policy.core.frozen
    return prices


def describe(policy: Policy, network: Hypergraph, multipliers: bool) -> dict[str, Any]:
    """The policy's own variables in the last slot, as lists of their entries that are not zero."""
    if isinstance(policy, learned.Learned):
        return {"a": dict(zip(network.sessions, policy.rate.tolist(), strict=True))}
    y, prices = policy.core.iterates, policy.core.prices
    commodities = [list(commodity) for commodity in network.commodities]
    sessions = [[session] for session in network.sessions]

    def node(i: int) -> list[str]:
        return [network.nodes[i]]

    def rows(table: Floats, names: list[list[str]], column: Any) -> list[list[Any]]:
        table = np.atleast_2d(table)
        ks, ns = np.nonzero(table)
        return [
            [*names[k], *column(n), value]
            for k, n, value in zip(ks.tolist(), ns.tolist(), table[ks, ns].tolist(), strict=True)
        ]

    shown: dict[str, Any] = {
        "a": dict(zip(network.sessions, y.rate.tolist(), strict=True)),
        "x": rows(y.virtual, commodities, network.links.__getitem__),
        "z": rows(y.broadcast, sessions, network.hyperarc),
        "c": rows(y.capacity, [[]], network.hyperarc),
        "p": dict(zip(network.nodes, y.power.tolist(), strict=True)),
    }
    if multipliers:
        shown["multipliers"] = {
            "nu": rows(prices.flow, commodities, node),
            "eta": rows(prices.cut, commodities, network.hyperarc),
            "xi": rows(prices.link, [[]], network.hyperarc),
            "lambda": rows(prices.capacity, [[]], network.hyperarc),
            "mu": dict(zip(network.nodes, prices.power.tolist(), strict=True)),
        }
    return shown
