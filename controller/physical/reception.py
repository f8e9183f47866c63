"""The SINR (7) at one receiver, from the powers on the air."""

from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints
from fadecast.controller.compiler import kernel
from fadecast.controller.network.hypergraph import Graph, Hypergraph


class Reception(NamedTuple):
    graph: Graph
    interferes: bool  # Under a conflict model, what is scheduled together does not.
    snr_gap: float
    self_gain: float
    noise: Floats  # (nodes,)
    first_heard: Ints  # (nodes + 1,)
    heard: Ints  # (rows,) the rows of gains, by receiver


def reception(network: Hypergraph) -> Reception:
    radio, head = network.scenario.radio, network.graph.head
    return Reception(
        graph=network.graph,
        interferes=radio.interference == "sinr",
        snr_gap=float(radio.snr_gap),
        self_gain=float(radio.self_gain),
        noise=network.noise,
        first_heard=np.cumsum([0, *np.bincount(head, minlength=len(network.nodes))]),
        heard=np.argsort(head, kind="stable"),
    )


@kernel
def floor_at(model: Reception, gains: Floats, power: Floats, arc: int, f: int) -> float:
    """The power that an arc needs on tone f for an SINR of 1, while each other node sends at `power` (nodes,)."""
    return float(noise_at(model, gains, power, arc, f) / abs(gains[arc, f]))


@kernel
def noise_at(model: Reception, gains: Floats, power: Floats, arc: int, f: int) -> float:
    """The noise and interference at the arc's receiver, times the SNR gap."""
    j = model.graph.head[arc]
    heard = model.noise[j]
    if model.interferes:
        heard += model.self_gain * power[j]
        for row in model.heard[model.first_heard[j] : model.first_heard[j + 1]]:
            heard += power[model.graph.tail[row]] * abs(gains[row, f]) if row != arc else 0.0
    return float(model.snr_gap * heard)
