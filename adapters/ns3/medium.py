"""ns-3 as the medium of a closed loop."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fadecast.adapters.ns3.radios import Arrivals, Radios
from fadecast.controller.basics.arrays import Flags, Floats
from fadecast.controller.basics.errors import InputError
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.network.schema import Radio


class Ns3Medium:
    """Its frames fill the slot with zeros. The loop's true gains must come from `radios.measure`, once a slot."""

    def __init__(self, radios: Radios) -> None:
        self._radios, self.links = radios, radios.links

    def carry(self, decisions: Decisions, gains: Floats) -> Flags:
        return received(decisions, self._radios.transmit(decisions.transmissions()))

    def overheard(self, decisions: Decisions, gains: Floats) -> Flags:
        return self._radios.decoded


def received(decisions: Decisions, arrivals: Sequence[Arrivals]) -> Flags:
    """The frames that arrived in one slot, as `Decisions.received`."""
    flags = np.zeros((*decisions.choices.arcs.shape, decisions.network.tones), bool)
    for n, receivers in enumerate(arrivals):
        flags[0, n, : len(receivers)] = [[frame is not None for frame in tones] for tones in receivers]
    return flags


def check_same_radio(radio: Radio, daemons: Mapping[str, Any]) -> None:
    """Thresholds may differ, since trying a wrong table is a fair experiment."""
    for key in ("tones", "feedback", "modes"):
        here, there = (
            [mode["rate"] for mode in table.get(key, ())] if key == "modes" else table.get(key)
            for table in (radio.as_map(), daemons)
        )
        if here != there:
            raise InputError(f"the daemon's radio differs from this scenario's in {key}; give both the same scenario")
