"""A recording's own messages, in place of simulated radios and arrivals."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from fadecast.adapters.experiment.closed_loop import gathered
from fadecast.controller.basics.arrays import Flags, Pair
from fadecast.controller.model.decisions import Decisions
from fadecast.controller.model.measurement import Measurement
from fadecast.controller.runtime.engine import Engine

Messages = Callable[[], Iterator[Measurement]]
_READ_AHEAD = 2000
"""Slots. A report that is later than this has been given up on."""


class Replay:
    """With feedback, a tone counts as received if a later message reports that."""

    def __init__(self, engine: Engine, messages: Messages) -> None:
        self._engine, self._messages = engine, messages()
        self._ahead = messages() if engine.scenario.radio.feedback else None
        self._reports: dict[int, dict[Pair, Flags]] = defaultdict(dict)
        self._read_ahead(_READ_AHEAD)

    def run(self, slots: int) -> Iterator[Decisions]:
        """Decide the next slots, in one piece for each topology."""
        return gathered(map(self._step, islice(self._messages, slots)), slots)

    def _step(self, message: Measurement) -> Decisions:
        if not self._ahead:
            return self._engine.step(message.links, message.gains, fields=message.fields._replace(age=0, reports=()))
        self._read_ahead(1)
        decisions = self._engine.step(message.links, message.gains, fields=message.fields)
        choices, links, reported = decisions.choices, decisions.network.links, self._reports.pop(decisions.seq, {})
        received = np.zeros((*choices.arcs.shape, decisions.network.tones), bool)
        for n, place in np.argwhere(choices.arcs[0, : choices.size[0]] >= 0):
            received[0, n, place] = reported.get(links[choices.arcs[0, n, place]], False) & (choices.rates[0, n] > 0)
        return decisions._replace(received=received)

    def _read_ahead(self, count: int) -> None:
        first = self._engine.seq
        for message in islice(self._ahead or (), count):
            for seq, sender, receiver, ok in message.fields.reports:
                if first <= seq <= first + _READ_AHEAD:
                    # Under SINR a link may be in two transmissions, on different tones.
                    self._reports[seq][sender, receiver] = np.array(ok) | self._reports[seq].get(
                        (sender, receiver), False
                    )
