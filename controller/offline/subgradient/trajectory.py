"""How a subgradient method converges: the running averages (24), and the best dual value so far."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

import numpy as np

from fadecast.controller.basics.arrays import Floats, Ints, Pair
from fadecast.controller.network.objective import network_utility
from fadecast.controller.network.tables import make
from fadecast.controller.offline.bounds.physical.radio import Radio
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.subgradient.lagrangian import completed, dual_function, tightened_dual, violation
from fadecast.controller.policies.algorithm1.algorithm1 import Multipliers, Usage, Variables
from fadecast.controller.policies.algorithm1.common import Algorithm1Policy
from fadecast.controller.runtime.engine import Engine

_CHECKS = 40


class Checkpoint(NamedTuple):
    iteration: int
    utility: float  # of the running averages, which need not be feasible
    violation: float  # (25)
    dual: float  # (16) at this iteration's multipliers, or an upper bound on it; infinite where it is not taken
    best_dual: float  # the least of the checkpoints so far
    best_tightened: float  # the same for `tightened_dual`


class Trajectory:
    """Takes up to 40 checkpoints. The dual function needs a `radio`, and is taken at just three unless it is exact."""

    def __init__(self, instance: Instance, iterations: int, radio: Radio | None) -> None:
        self.checkpoints: list[Checkpoint] = []
        self.instance, self._radio, self._count = instance, radio, 0
        self._sums, self._used = make(Variables, instance.network), make(Usage, instance.network)
        due = [math.ceil(n**2 * iterations / _CHECKS**2) for n in range(_CHECKS + 1)]
        self._due, self._priced = set(due), set(due if radio and radio.exact else due[_CHECKS // 2 :: 10])

    @property
    def averages(self) -> Variables:
        """(24)."""
        return Variables(*(total / self._count for total in self._sums))

    @property
    def prices_next(self) -> bool:
        """Whether the next `add` takes the dual function."""
        return self._radio is not None and self._count + 1 in self._priced

    def add(self, iterates: Variables, usage: Usage, prices: Multipliers) -> None:
        for total, term in zip((*self._sums, *self._used), (*iterates, *usage), strict=True):
            total += term
        self._count += 1
        if self._count in self._due:
            self._check(prices)

    def _check(self, prices: Multipliers) -> None:
        instance, y, dual, tightened = self.instance, self.averages, math.inf, math.inf
        if self._radio and self._count in self._priced:
            dual, tightened = (value(instance, self._radio, prices) for value in (dual_function, tightened_dual))
        self.checkpoints.append(
            Checkpoint(
                self._count,
                network_utility(instance.objective, y.rate, y.power),
                violation(instance, y, Usage(*(total / self._count for total in self._used))),
                dual,
                min([dual, *(last.best_dual for last in self.checkpoints[-1:])]),
                min([tightened, *(last.best_tightened for last in self.checkpoints[-1:])]),
            )
        )


def follow(engine: Engine, links: Sequence[Pair], slots: Iterable[Floats], trajectory: Trajectory) -> Trajectory:
    """Run an engine's Algorithm 1 over the slots. From the first of them on, its topology must be the trajectory's."""
    served, links = trajectory.instance.network, tuple(links)
    for slot, gains in enumerate(slots):
        choices, network = engine.step(links, gains).choices, engine.network
        policy = cast(Algorithm1Policy, engine.slot_state.policy)
        if slot == 0:  # The engine also lists the sinks that are cut off.
            m = np.flatnonzero([session in served.sessions for session in network.sessions])
            k = np.flatnonzero([commodity in served.commodities for commodity in network.commodities])
        core, (hyperarcs, cuts), sent = policy.core, policy.places(), int(choices.size[0])
        y, prices, on_air = core.iterates, core.prices, hyperarcs[policy.layer.schedule.hyperarc[:sent]]
        broadcast, capacity, link_price, capacity_price = (
            _spread(table, hyperarcs, network.receiver_sets)
            for table in (y.broadcast[m], y.capacity, prices.link, prices.capacity)
        )
        sent_rates, powers = policy.layer.schedule.goodput[:sent], choices.power[0, :sent].sum(axis=1)
        usage = Usage(
            _spread(sent_rates, on_air, network.receiver_sets), _spread(powers, choices.sender[0, :sent], len(y.power))
        )
        cut_price = _spread(prices.cut[k], cuts[k], network.receiver_sets)
        prices = Multipliers(prices.flow[k], cut_price, link_price, capacity_price, prices.power)
        if trajectory.prices_next and not engine.options.step:
            prices = completed(trajectory.instance, prices)
        trajectory.add(Variables(y.rate[m], y.virtual[k], broadcast, capacity, y.power), usage, prices)
    return trajectory


def _spread(table: Floats, places: Ints, size: int) -> Floats:
    """The last axis of `table`, added up at its `places` in a longer one."""
    out = np.zeros((*table.shape[:-1], size))
    np.add.at(out, (np.arange(len(table))[:, None], places) if table.ndim > 1 else places, table)
    return out
