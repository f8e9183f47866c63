"""Which way to solve (14) suits a scenario."""

from fadecast.controller.network.scenario import Scenario
from fadecast.controller.network.thinning import fits_subsets, subset_count

_EXACT_NODES = 16
_SUBSETS, _SUBSETS_A_NODE = 30_000, 256
"""Past both, it is quicker to search each sample for its hyperarcs than to weigh them all."""


def is_sparse(scenario: Scenario) -> bool:
    return fits_subsets(scenario) and subset_count(scenario) <= max(_SUBSETS, _SUBSETS_A_NODE * len(scenario.nodes))


def is_small(scenario: Scenario) -> bool:
    """Whether the heaviest matching can be found outright in every sample."""
    return scenario.radio.interference != "sinr" and len(scenario.nodes) <= _EXACT_NODES


def shares_tones(scenario: Scenario) -> bool:
    """Whether neighbours may send at once on different tones, and only so."""
    radio = scenario.radio
    return radio.interference == "secondary" and bool(radio.tones_at_once) and radio.tones > 1


def one_at_a_time(scenario: Scenario) -> bool:
    """Whether any two transmissions conflict, since all nodes hear each other."""
    nodes = len({end for link in scenario.links for end in link.between})
    everyone = 2 * len(scenario.links) == nodes * (nodes - 1)
    return everyone and scenario.radio.interference == "secondary" and not shares_tones(scenario)
