"""The simplest medium: a tone arrives exactly if the true channel carries its rate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fadecast.controller.basics.arrays import Flags, Floats, Ints, Pair
from fadecast.controller.compiler import entry, pack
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

    def _receivers(self, network: Hypergraph) -> Receivers:
        if not self._latest or self._latest[0] is not network:
            rows = network.rows_in(matched(self.links, network.nodes))
            gains, power = np.zeros((len(network.links), network.tones)), np.zeros(len(network.nodes))
            self._latest = network, pack(Receivers(reception(network), rate_model(network), rows, gains, power))
        return self._latest[1]


@entry
def _receive(
    model: Receivers, sender: Ints, arcs: Ints, power: Floats, rates: Floats, true: Floats, received: Flags
) -> None:
    """Write `received` (transmissions, receivers, tones)."""
    for f in range(true.shape[1]):
        for row in range(len(model.rows)):
            model.gains[row, f] = true[model.rows[row], f] if model.rows[row] >= 0 else 0.0
        for i in range(len(model.power)):
            model.power[i] = 0.0
        for n in range(len(sender)):
            model.power[sender[n]] += power[n, f]
        for n in range(len(sender)):
            for r in range(arcs.shape[1]):
                if arcs[n, r] >= 0 and rates[n, f] > 0:
                    floor = floor_at(model.reception, model.gains, model.power, arcs[n, r], f)
                    carried = model.rates.rate(power[n, f], floor / (1 + TOLERANCE * (model.rates.least_snr > 0)))
                    received[n, r, f] = rates[n, f] <= carried * (1 + TOLERANCE)
