"""The physical layer, subproblem (19f): who transmits to whom in a slot, and at what power."""

from controller.errors import InputError
from controller.network.hypergraph import Hypergraph
from controller.physical.conflict import conflict_layer
from controller.physical.layer import Layer


def physical_layer(network: Hypergraph, scheduler: str = "auto") -> Layer:
    """The model that the scenario asks for."""
    if network.scenario.radio.interference == "sinr":
        raise InputError('interference = "sinr" is not supported')
    return conflict_layer(network, scheduler)
