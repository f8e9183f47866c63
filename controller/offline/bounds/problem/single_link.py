"""What each link carries with the air to itself, by the scenario's rate model."""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import entry, pack
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.layer import empty_hyperarcs
from fadecast.controller.physical.radio import LOWEST_FLOOR, Radio, empty_radio


class SingleLinks(NamedTuple):
    """Means over the samples."""

    rate: Floats  # (arcs,)
    power: Floats  # (arcs,)


def single_links(network: Hypergraph, gains: Floats, power: Floats) -> SingleLinks:
    """A rate that each arc can carry within its sender's mean `power` (nodes,), and above 0 if any is.

    It spreads that power over the tones. A radio with modes or levels may do better in bursts at the mask.
    """
    radio, tail, limit = (
        network.scenario.radio,
        network.graph.tail[: network.arcs],
        network.node_setting("slot_power_max"),
    )
    tones = radio.tones_at_once or network.tones
    spread = _fastest(network, gains, np.minimum(power, limit) / tones)
    if not (radio.modes or radio.power_levels):
        return spread
    burst = _fastest(network, gains, limit)
    duty = np.minimum(power[tail], burst.power) / np.where(burst.power > 0, burst.power, 1)
    duty = np.minimum(duty, np.where(np.isfinite(limit), 1 / tones, 1)[tail])  # One tone at a time is within a limit.
    return SingleLinks(*np.where(duty * burst.rate > spread.rate, duty * np.array(burst), spread))


def _fastest(network: Hypergraph, gains: Floats, most: Floats) -> SingleLinks:
    """With `most` (nodes,) power on a tone."""
    sums, radio = np.zeros((2, network.arcs)), empty_radio(network, empty_hyperarcs(network, 0, 0))
    power_limits = np.minimum.outer(most, network.tone_power_max)
    _add_up(pack(radio), network.graph.tail, gains, power_limits, SingleLinks(*sums))
    return SingleLinks(*sums / len(gains))


@entry
def _add_up(radio: Radio, tail: Ints, gains: Floats, power_limits: Floats, sums: SingleLinks) -> None:
    for t in range(len(gains)):
        for arc in range(len(sums.rate)):
            for f in range(len(radio.floor)):
                radio.floor[f] = max(radio.noise[arc] / gains[t, arc, f], LOWEST_FLOOR)
            sums.rate[arc] += radio.rates.best(tail[arc], radio.floor, power_limits[tail[arc]], 1.0, 0.0, radio.power)
            for f in range(len(radio.floor)):
                sums.power[arc] += radio.power[f]
