"""The physical layer, subproblem (19f): who transmits to whom in a slot, and at what power."""

from controller.network.hypergraph import Hypergraph
from controller.physical.conflict import conflict_layer
from controller.physical.layer import Layer
from controller.physical.sinr import sinr_layer


def physical_layer(network: Hypergraph, scheduler: str = "auto") -> Layer:
    """The model that the scenario asks for."""
    if network.scenario.radio.interference == "sinr":
        return sinr_layer(network, scheduler)
    return conflict_layer(network, scheduler)
