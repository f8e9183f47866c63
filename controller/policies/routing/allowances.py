"""The seconds that are allowed for each piece of planning, by its size. They decide when a plan takes effect.

Each is about twice what one core of a busy server takes. Longer ones keep a worse plan in force for longer, and with
shorter ones a busy machine's daemon has to wait.
"""

from fadecast.controller.network.hypergraph import Hypergraph


def for_starting(network: Hypergraph) -> float:
    """Also covers the way to another process and back."""
    return 5e-3 + 2e-4 * len(network.nodes) + network.arcs * (3e-5 + 8e-6 * network.tones)


def for_adapting(rates: int) -> float:
    """For weighing so many rates at once, over all samples, powers, receivers and tones."""
    return 8e-4 + 2.5e-7 * rates


def for_searches(network: Hypergraph) -> float:
    """A shortest-path search for each sink."""
    return len(network.commodities) * (5e-4 + 1e-6 * network.arcs)


def for_program(hops: int) -> float:
    """One linear program, and the choice of its sets of hops."""
    return 8e-3 + 1e-3 * hops + 5e-5 * hops**2
