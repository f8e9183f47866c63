"""The simplest medium: a tone arrives exactly if the true channel carries its rate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints, Pair
from fadecast.controller.compiler import entry, kernel, pack
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.model.feasibility import TOLERANCE
from fadecast.controller.model.ids import matched
from fadecast.controller.network.hypergraph import Hypergraph
from fadecast.controller.physical.rates import rate_model
from fadecast.controller.physical.rates.model import RateModel
from fadecast.controller.physical.reception import Reception, floor_at, reception


class Receivers(NamedTuple):
    reception: Reception
    rates: RateModel
    rows: Ints  # where each of the network's rows stands among the source's
    gains: Floats  # (rows, tones) the true ones
    power: Floats  # (nodes,) on one tone
    secondary: bool


class ThresholdMedium:
    def __init__(self, links: Sequence[Pair]) -> None:
        self.links = tuple(links)
        self._latest: tuple[Hypergraph, Receivers] | None = None

    def carry(self, decisions: Decisions, gains: Floats) -> Flags:
        choices, size = decisions.choices, decisions.choices.size[0]
        received = np.zeros((*choices.arcs.shape, gains.shape[1]), bool)
        on_air = choices.sender[0, :size], choices.arcs[0], choices.power[0], choices.rates[0]
        _receive(self._receivers(decisions.network), *on_air, np.ascontiguousarray(gains, np.float64), received[0])
        return received

    def overheard(self, decisions: Decisions, gains: Floats) -> Flags:
        choices, size, heard = decisions.choices, decisions.choices.size[0], np.zeros(gains.shape, bool)
        on_air = choices.sender[0, :size], choices.power[0], choices.rates[0]
        _overhear(self._receivers(decisions.network), *on_air, np.ascontiguousarray(gains, np.float64), heard)
        return heard

    def _receivers(self, network: Hypergraph) -> Receivers:
        if not self._latest or self._latest[0] is not network:
            rows = network.rows_in(matched(self.links, network.nodes))
            gains, power = np.zeros((len(network.links), network.tones)), np.zeros(len(network.nodes))
            secondary = network.scenario.radio.interference == "secondary"
            self._latest = (
                network,
                pack(Receivers(reception(network), rate_model(network), rows, gains, power, secondary)),
            )
        return self._latest[1]


@entry
def _receive(
    model: Receivers, sender: Ints, arcs: Ints, power: Floats, rates: Floats, true: Floats, received: Flags
) -> None:
    """Write `received` (transmissions, receivers, tones)."""
    for f in range(true.shape[1]):
        if _tune(model, sender, power, true, f):
            for n in range(len(sender)):
                for r in range(arcs.shape[1]):
                    received[n, r, f] = arcs[n, r] >= 0 and _decodes(model, arcs[n, r], f, power[n, f], rates[n, f])


@entry
def _overhear(model: Receivers, sender: Ints, power: Floats, rates: Floats, true: Floats, heard: Flags) -> None:
    """Write `heard` (the source's links, tones). A neighbour hears nothing while it sends."""
    graph = model.reception.graph
    for f in range(true.shape[1]):
        if _tune(model, sender, power, true, f):
            for n in range(len(sender)):
                for row in range(len(model.rows)):
                    if graph.tail[row] == sender[n] and model.rows[row] >= 0 and _is_free(model, sender, row):
                        heard[model.rows[row], f] |= _decodes(model, row, f, power[n, f], rates[n, f])


@kernel
def _tune(model: Receivers, sender: Ints, power: Floats, true: Floats, f: int) -> bool:
    """Write the model's gains and powers for one tone. Returns whether anyone sends on it."""
    used = False
    for i in range(len(model.power)):
        model.power[i] = 0.0
    for n in range(len(sender)):
        model.power[sender[n]] += power[n, f]
        used |= power[n, f] > 0
    if used:
        for row in range(len(model.rows)):
            model.gains[row, f] = true[model.rows[row], f] if model.rows[row] >= 0 else 0.0
    return used


@kernel
def _decodes(model: Receivers, row: int, f: int, power: float, rate: float) -> bool:
    if rate <= 0:
        return False
    floor = floor_at(model.reception, model.gains, model.power, row, f)
    return bool(
        rate <= model.rates.rate(power, floor / (1 + TOLERANCE * (model.rates.least_snr > 0))) * (1 + TOLERANCE)
    )


@kernel
def _is_free(model: Receivers, sender: Ints, row: int) -> bool:
    """Whether the row's receiver is a neighbour of its sender, and free to listen on the tone in hand."""
    graph, near = model.reception.graph, False
    j = graph.head[row]
    for i in sender:
        if i == j:
            return False
    for i in graph.near[graph.first_near[j] : graph.first_near[j + 1]]:
        near |= i == graph.tail[row]
        if model.secondary and i != graph.tail[row] and model.power[i] > 0:
            return False
    return near
