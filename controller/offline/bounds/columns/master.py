"""The restricted master problem: (14), when the radio may only share its time among the usages found so far.

It is a linear program, with chords in place of the utilities and costs. The chords are short around the last
solution, which also sets the unit of every row and variable, so the scenario's own units never reach the solver.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.hypergraph import Objective
from fadecast.controller.offline.bounds.columns.traffic import NetworkLayer
from fadecast.controller.offline.bounds.problem.dual import Prices, point_utility, utilities, without_boxes
from fadecast.controller.offline.bounds.problem.instance import Instance
from fadecast.controller.offline.bounds.problem.program import Answer, Program
from fadecast.controller.offline.bounds.problem.scale import Scale
from fadecast.controller.policies.algorithm1.algorithm1 import Usage, Variables

_STEPS = 0.001 * 1.6 ** np.arange(18)
_KNOTS = np.concatenate([[0], np.exp(-_STEPS[::-1]), [1], np.exp(_STEPS), [np.inf]])[:, None]
"""The ends of the chords, as multiples of the last solution."""


class Solution(NamedTuple):
    """A feasible `point`, its utility, and the share of the time that it gives each usage."""

    value: float
    point: Variables
    mix: Floats
    prices: Prices


class Master:
    def __init__(self, instance: Instance, layer: NetworkLayer, usages: Sequence[Usage]) -> None:
        self._instance, self._layer = instance, layer
        self._capacity, self._power = (np.array(part).T for part in zip(*usages, strict=True))
        self._peak = peak = self._capacity.max(axis=1)
        self._used = np.flatnonzero(peak > 0)
        self._traffic = layer.traffic(self._used)
        sessions, commodities = len(instance.graph.source), len(instance.graph.sink)
        self._load = _copies(eye_array(len(peak)), sessions) @ self._traffic.broadcast
        arc_peak = (instance.table.members.T @ self._capacity).max(axis=1)
        # Only the boxes that these usages could overfill need rows.
        self._tight_flows = np.flatnonzero(np.tile(arc_peak > instance.flow_box, commodities))
        self._tight_broadcasts = np.flatnonzero(np.tile(peak > instance.table.broadcast_box, sessions))
        self._tight_capacities = np.flatnonzero(peak > instance.table.capacity_box)
        self._row_session = {
            "balance": layer.layer_session.repeat(len(self._power)),
            "coupling": self._traffic.coupling_session,
            "flow_box": instance.graph.session[self._tight_flows // len(arc_peak)],
            "broadcast_box": self._tight_broadcasts // len(peak),
        }

    def solve(self, objective: Objective, scale: Scale, seconds: float, thrift: float = 0.0) -> Solution:
        """`thrift` is a slight relative cost on every flow, which removes those that serve no sink."""
        program, unit = Program(scale.utility(objective)), scale.rate[self._traffic.session]
        program.variables("flows", unit, -thrift * scale.utility(objective) / unit)
        program.variables("rates", scale.rate, *_utility_chords(objective, scale.rate))
        program.variables("powers", scale.power, *_cost_chords(objective, scale.power))
        program.variables("mix", np.ones(self._power.shape[1]))
        self._add_session_rows(program, objective, scale)
        self._add_radio_rows(program, scale)
        answer = program.solve(seconds)
        point = self._feasible_point(answer, objective)
        return Solution(point_utility(objective, point), point, answer.values["mix"], self._prices(answer.duals))

    def _add_session_rows(self, program: Program, objective: Objective, scale: Scale) -> None:
        """(14b), (14c), and the boxes on x and z."""
        instance, traffic, admits = self._instance, self._traffic, self._layer.admits
        unit = {name: scale.rate[session] for name, session in self._row_session.items()}
        chords = _copies(admits, len(_KNOTS) - 1)
        program.rows("balance", unit["balance"], -(admits @ objective.rate_min), flows=traffic.balance, rates=chords)
        program.rows("coupling", unit["coupling"], flows=traffic.coupling)
        for name, tight, box, terms in (
            ("flow_box", self._tight_flows, instance.flow_box, traffic.virtual),
            ("broadcast_box", self._tight_broadcasts, instance.table.broadcast_box, traffic.broadcast),
        ):
            program.rows(name, unit[name], box[tight % len(box)], flows=terms[tight])

    def _add_radio_rows(self, program: Program, scale: Scale) -> None:
        """(14d) to (14f), and the box on c."""
        used, tight, load = self._used, self._tight_capacities, self._load
        unit = np.minimum(self._peak, np.sqrt(scale.rate.min() * scale.rate.max()))
        program.rows("capacity", unit[used], flows=load[used], mix=csr_array(-self._capacity[used]))
        program.rows("capacity_box", unit[tight], self._instance.table.capacity_box[tight], flows=load[tight])
        chords = _copies(eye_array(len(scale.power)), len(_KNOTS) - 1)
        program.rows("power", scale.power, mix=csr_array(self._power), powers=-chords)
        program.rows("time", np.ones(1), 1.0, mix=csr_array(np.ones((1, self._power.shape[1]))))

    def _feasible_point(self, answer: Answer, objective: Objective) -> Variables:
        """The solver is not trusted: dropping a row's excess costs a session at most that much of its rate."""
        traffic, sessions = self._traffic, len(objective.weight)
        flows, mix = answer.values["flows"], answer.values["mix"]
        rate = objective.rate_min + answer.values["rates"].reshape(-1, sessions).sum(axis=0)
        for name, session in self._row_session.items():
            rate -= np.bincount(session, answer.excess[name], sessions)
        broadcast = (traffic.broadcast @ flows).reshape(sessions, -1)
        capacity, load = np.minimum(self._capacity @ mix, self._instance.table.capacity_box), broadcast.sum(axis=0)
        rate -= broadcast @ (np.maximum(load - capacity, 0) / np.where(load > 0, load, 1))
        virtual = (traffic.virtual @ flows).reshape(len(self._instance.graph.sink), -1)
        point = np.clip(rate, 0, objective.rate_max), virtual, broadcast, capacity, self._power @ mix
        overrun = max(1.0, mix.sum(), (point[-1] / objective.power_max).max())
        return Variables(*(part / overrun for part in point))

    def _prices(self, duals: dict[str, Floats]) -> Prices:
        network = self._instance.network
        prices = without_boxes(network, duals["balance"].reshape(-1, len(network.nodes)), duals["power"])
        prices.flow_box.flat[self._tight_flows] = duals["flow_box"]
        prices.broadcast_box.flat[self._tight_broadcasts] = duals["broadcast_box"]
        prices.capacity_box[self._tight_capacities] = duals["capacity_box"]
        return prices


def _utility_chords(objective: Objective, rates: Floats) -> tuple[Floats, Floats]:
    """Slopes and widths, (chords, sessions). Where U(0) is infinite, the first chord takes a tangent's slope."""
    knots = np.clip(_KNOTS * rates, objective.rate_min, objective.rate_max)
    width = np.diff(knots, axis=0)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        chord = np.diff(utilities(objective, knots), axis=0) / width
        tangent = objective.weight * (knots[:-1] + width / 2) ** -objective.alpha
    narrow = width < 1e-6 * knots[1:]
    return np.where(np.isfinite(chord) & ~narrow, chord, np.nan_to_num(tangent, posinf=1e200)), width


def _cost_chords(objective: Objective, powers: Floats) -> tuple[Floats, Floats]:
    knots = np.minimum(_KNOTS * powers, objective.power_max)
    return -objective.linear_cost - objective.quadratic_cost * (knots[1:] + knots[:-1]), np.diff(knots, axis=0)


def _copies(block: csr_array, count: int) -> csr_array:
    """Side by side."""
    columns = block.shape[1]
    return csr_array(block)[:, np.arange(count * columns) % columns]
