"""The offline method of Section III: iterations (18), with Monte Carlo means for the expectations in (22d), (22e)."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.compiled import entry
from controller.network.tables import make
from controller.offline.instance import Instance
from controller.offline.radio import Radio
from controller.offline.scale import Scale, fair_powers, first_scale
from controller.offline.trajectory import Trajectory
from controller.packing import pack
from controller.policies.algorithm1 import Algorithm1, solve_upper_layers, update_radio_prices, update_upper_prices
from controller.policies.policy import Problem
from controller.policies.reach import Band, Reach

_STAGE = 50
_PACES = 0.03, 0.0005
"""The share of its size by which a multiplier moves in an iteration, at the start and the end of the warm-up."""
_ROOM = 1.5
_THIN = 2.0
_MU = 3.0
_LAM = 3.0


def synchronous(
    instance: Instance, iterations: int, batch: int, step: float | None, watch: Callable[[], object] = lambda: None
) -> Trajectory:
    """With `step`, the method runs as printed, from zero multipliers.

    Without, a warm-up of as many iterations again sets the steps, the boxes and the multipliers to start from.
    """
    method = _Method(instance, batch, watch)
    state, trajectory = method.state, Trajectory(instance, iterations, method.radio)
    if step is None:
        _warm_up(method, instance, iterations)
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
        problem = Problem(network.graph, network.objective, Band(network.noise, network.tone_power_max))
        self._tables = pack(self.state), pack(problem), pack(reach)
        self._batches = instance.batches(batch)

    def iterate(self) -> None:
        prices = self.state.prices
        _fill(self.state.averages, self.radio.usage(prices.capacity, prices.power, next(self._batches)))  # (27), (28)
        _iterate(*self._tables)
        self._watch()


def _warm_up(method: _Method, instance: Instance, iterations: int) -> None:
    guess, _ = first_scale(instance)
    rates = guess.rate
    for pace in np.geomspace(*_PACES, iterations // _STAGE + 2):
        _rescale(method.state, instance, guess._replace(rate=np.maximum(rates, guess.rate / 10)), pace)
        for _ in range(_STAGE):
            method.iterate()
            rates = rates + pace / 2 * (method.state.iterates.rate - rates)


@entry
def _iterate(state: Algorithm1, problem: Problem, reach: Reach) -> None:
    solve_upper_layers(state, problem, reach)  # (19a) to (19e)
    update_upper_prices(state, problem.graph, reach)  # (21a) to (21c)
    update_radio_prices(state)  # (21d) and (21e)


def _table_boxes(instance: Instance) -> tuple[ArrayLike, ...]:
    objective = instance.objective
    return objective.rate_max, instance.flow_box, instance.broadcast_box, instance.capacity_box, objective.power_max


def _rescale(state: Algorithm1, instance: Instance, scale: Scale, pace: float) -> None:
    """Each step is `pace` times its multiplier's typical size over its subgradient's.

    No flow need pass its session's rate, so boxes a little above the rates cost nothing and calm the subgradients.
    """
    graph, objective = instance.graph, instance.objective
    room, utility = _ROOM * scale.rate, scale.utility(objective)
    snug = room, room[graph.session, None], room[:, None], room.sum(), np.inf
    _fill(state.boxes, map(np.minimum, _table_boxes(instance), snug))
    flow = (scale.rate_price(objective) / np.diff(graph.first_commodity) / scale.rate)[graph.session, None]
    thinning = (((np.diff(graph.first_arc) + 1) / np.diff(graph.first_mask)) ** _THIN)[graph.sender]
    link = _LAM * utility / scale.rate.sum() ** 2
    power = _MU * utility / len(scale.power) / fair_powers(instance, objective, utility) ** 2
    _fill(state.steps, (pace * size for size in (flow, flow * thinning, link, link, power)))


def _fill(tables: Iterable[NDArray[Any]], values: Iterable[ArrayLike]) -> None:
    for table, value in zip(tables, values, strict=True):
        table[...] = value
