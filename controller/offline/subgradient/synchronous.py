"""The offline method of Section III: iterations (18), with Monte Carlo means for the expectations in (22d), (22e)."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.compiler import entry, pack
from fadecast.controller.model.reach import Reach
from fadecast.controller.model.slot import Problem
from fadecast.controller.network.tables import make
from fadecast.controller.offline.bounds.columns.coding import Coding
from fadecast.controller.offline.bounds.descent import Descent
from fadecast.controller.offline.bounds.physical.radio import Radio
from fadecast.controller.offline.bounds.problem.dual import without_boxes
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.bounds.problem.maxflow import boxed_rates
from fadecast.controller.offline.bounds.problem.scale import Scale, first_scale
from fadecast.controller.offline.subgradient.trajectory import Trajectory
from fadecast.controller.physical.rates import band_of
from fadecast.controller.policies.algorithm1.algorithm1 import (
    Algorithm1,
    Multipliers,
    Sums,
    solve_upper_layers,
    update_radio_prices,
    update_upper_prices,
)
from fadecast.controller.policies.algorithm1.subset_sums import over_all_subsets

WARM_UP = 5_000
"""Steps of `Descent`, which find the multipliers to start from."""
_WARM_STEP_SIZES = 0.02, 0.002
_PACE = 0.0005
"""The share of its size by which a multiplier moves in an iteration."""
_RADIO_PACE = 3 * _PACE
_ROOM, _POWER_ROOM = 1.5, 10.0
"""A box over the rate, or the power, that it has to hold."""


def synchronous(
    instance: Instance, iterations: int, batch: int, step: float | None, watch: Callable[[], object] = lambda: None
) -> Trajectory:
    """With `step`, the method runs as printed, from zero multipliers.

    Without, a warm-up sets the steps, the boxes and the multipliers to start from. The steps are constant either way.
    """
    method = _Method(instance, batch, watch)
    state, trajectory = method.state, Trajectory(instance, iterations, method.radio)
    if step is None:
        _rescale(state, instance, _warm_up(state.prices, instance, method.radio, batch, watch))
    else:
        _fill(state.steps, [step] * len(state.steps))
        _fill(state.boxes, _table_boxes(instance))
    for _ in range(iterations):
        method.iterate()
        trajectory.add(state.iterates, state.averages, state.prices)
    return trajectory


class _Method:
    def __init__(self, instance: Instance, batch: int, watch: Callable[[], object]) -> None:
        network, reach = instance.network, make(Reach, instance.network)
        self.state, self.radio, self._watch = make(Algorithm1, network), Radio(instance), watch
        reach.served[:] = True
        problem = Problem(network.graph, network.objective, band_of(network))
        self._tables = pack(self.state), pack(over_all_subsets(network)), pack(problem), pack(reach)
        self._batches = instance.batches(batch)

    def iterate(self) -> None:
        prices = self.state.prices
        _fill(self.state.averages, self.radio.usage(prices.capacity, prices.power, next(self._batches)))  # (27), (28)
        _iterate(*self._tables)
        self._watch()


def _warm_up(prices: Multipliers, instance: Instance, radio: Radio, batch: int, watch: Callable[[], object]) -> Scale:
    """Fill `prices`, and return the sizes of the rates and powers at them."""
    guess, _ = first_scale(instance)
    objective = instance.objective._replace(rate_max=np.minimum(instance.objective.rate_max, boxed_rates(instance)))
    descent, batches = Descent(instance, radio, objective, guess), instance.batches(batch)
    power = np.zeros(len(guess.power))
    for n, step_size in enumerate(np.geomspace(*_WARM_STEP_SIZES, WARM_UP).tolist()):
        step = descent.step(samples := next(batches), step_size, rough=n < WARM_UP / 2)
        power += step_size * (step.response.power / len(samples) - power)
        watch()
    _, worth = Coding(instance).quote(without_boxes(instance.network, step.flow_price, step.power_price))
    link = worth.max(axis=0) * instance.network.subsets.is_hyperarc
    _fill(prices, (step.flow_price, _cut_prices(instance, step.flow_price), link, link, step.power_price))
    return Scale(descent.rates, np.maximum(power, power.mean() or guess.power))


def _cut_prices(instance: Instance, flow_price: Floats) -> Floats:
    """The eta at which every downhill arc breaks even in (19c). Each step down is charged to the neighbours below."""
    cut_price = np.zeros((len(flow_price), instance.network.receiver_sets))
    for i, near in enumerate(instance.network.neighbours):
        order = np.argsort(flow_price[:, near])
        levels = np.minimum(np.sort(flow_price[:, near]), flow_price[:, [i]])
        cuts = instance.network.subsets.first[i] + (1 << order).cumsum(axis=1)
        np.put_along_axis(cut_price, cuts, np.diff(levels, append=flow_price[:, [i]]), axis=1)
    return cut_price


@entry
def _iterate(state: Algorithm1, sums: Sums, problem: Problem, reach: Reach) -> None:
    solve_upper_layers(state, sums, problem, reach)  # (19a) to (19e)
    update_upper_prices(state, sums, problem.graph, reach)  # (21a) to (21c)
    update_radio_prices(state)  # (21d) and (21e)


def _table_boxes(instance: Instance) -> tuple[ArrayLike, ...]:
    objective = instance.objective
    return (
        objective.rate_max,
        instance.flow_box,
        instance.table.broadcast_box,
        instance.table.capacity_box,
        objective.power_max,
    )


def _rescale(state: Algorithm1, instance: Instance, scale: Scale) -> None:
    """Each step is a common factor times its multiplier's typical size over its subgradient's.

    No flow need pass its session's rate, so boxes a little above the rates cost nothing and calm the subgradients.
    """
    graph, objective = instance.graph, instance.objective
    room, utility = _ROOM * scale.rate, scale.utility(objective)
    snug = (
        np.minimum(room, boxed_rates(instance)),
        room[graph.session, None],
        room[:, None],
        room.sum(),
        _POWER_ROOM * scale.power,
    )
    _fill(state.boxes, map(np.minimum, _table_boxes(instance), snug))
    flow = _PACE * (scale.rate_price(objective) / np.diff(graph.first_commodity) / scale.rate)[graph.session, None]
    # Of a node's 2^d cuts, only about d carry a price, but all of them add to its noise.
    thinning = (((np.diff(graph.first_arc) + 1) / np.diff(instance.network.subsets.first)) ** 2)[
        instance.network.subsets.sender
    ]
    link = _RADIO_PACE * utility / scale.rate.sum() ** 2
    power = _RADIO_PACE * utility / len(scale.power) / scale.power**2
    _fill(state.steps, (flow, flow * thinning, link, link, power))


def _fill(tables: Iterable[NDArray[Any]], values: Iterable[ArrayLike]) -> None:
    for table, value in zip(tables, values, strict=True):
        table[...] = value
