"""The best fixed powers and shares of the frame for given trees, by a linear program.

    maximise    sum_m U(a_m) - sum_i V(p_i)
    subject to  sum_S x_S <= 1                              over conflict-free sets S of hops
                sum_P y_hP <= sum over S that hold h of x_S  hop h uses the setting P in a share y of the slots
                a_m <= sum_P y_hP * goodput_hP               for each hop of m's tree
                sum over i's hops of y_hP * spent_hP <= p_i <= i's budget

U and V are piecewise linear. Sets are added by their dual weight.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csc_array

from fadecast.controller.basics.arrays import Floats
from fadecast.controller.network.hypergraph import Objective
from fadecast.controller.policies.background import Allow
from fadecast.controller.policies.routing.allowances import for_program
from fadecast.controller.policies.routing.conflicts import Conflicts
from fadecast.controller.policies.routing.links import Settings
from fadecast.controller.policies.routing.trees import Hop

_RATES = np.append(0, np.geomspace(1e-4, 1, 90))
_POWERS = np.append(0, np.geomspace(1e-2, 1e2, 48))
"""The corners of U and V, as shares of a session's highest rate and of a node's usual power."""
_STEEPEST = 1e6
_MINIMUM_BID, _MINIMUM_ROOM = 20.0, 1.05
"""How far a session below its `rate_min` outbids the others, and what is added to that for errors of measurement."""
_FIRST_SETS, _NEW_SETS = 100, 30


class Shares(NamedTuple):
    utility: float
    """In units of `worth`, and with an offset that is the program's own."""
    sets: dict[tuple[int, ...], float]
    rates: Floats  # (sessions,)
    use: list[Floats]  # y, for each hop


class Program:
    """`highest` bounds each session's rate, and `worth` is about the sum of a * U'(a). Both only set the scale."""

    def __init__(self, objective: Objective, highest: Floats, usual_power: Floats, worth: float, allow: Allow) -> None:
        self._allow = allow
        self._objective, self._highest, self._usual_power, self._worth = objective, highest, usual_power, worth

    def solve(self, hops: Sequence[Hop], settings: Sequence[Settings], conflicts: Conflicts, rounds: int) -> Shares:
        random, count = np.random.default_rng(0), len(hops)
        orders = ([n % count, *random.permutation(count).tolist()] for n in range(max(count, _FIRST_SETS)))
        sets = {frozenset(found): found for found in map(conflicts.greedy, orders)}
        for _ in range(rounds):
            self._allow(for_program(count))
            shares, weight = self._solve_over(hops, settings, list(sets.values()))
            heaviest = max(weight[list(found)].sum() for found in sets.values())
            orders = (np.argsort(-weight * random.uniform(0.3, 1, count)).tolist() for _ in range(_NEW_SETS))
            better = [found for found in map(conflicts.greedy, orders) if weight[list(found)].sum() > 1.01 * heaviest]
            if not better:
                break
            sets |= {frozenset(found): found for found in better}
        return shares

    def _solve_over(
        self, hops: Sequence[Hop], settings: Sequence[Settings], sets: Sequence[tuple[int, ...]]
    ) -> tuple[Shares, Floats]:
        """The shares, and what more time would be worth to each hop."""
        count, columns = len(hops), _Columns()
        time_row, rate_row, power_row = 1, 1 + count, 1 + 2 * count
        x = [columns.add({0: 1.0, **{time_row + h: -1.0 for h in found}}, np.zeros(1)) for found in sets]
        y = [
            columns.add(
                {
                    time_row + h: 1.0,
                    rate_row + h: -np.minimum(own.goodput / self._highest[hop.session], _STEEPEST),
                    power_row + hop.sender: np.minimum(own.spent / self._usual_power[hop.sender], _STEEPEST),
                },
                np.zeros(len(own.power)),
            )
            for h, (hop, own) in enumerate(zip(hops, settings, strict=True))
        ]
        a = {
            m: columns.add({rate_row + h: 1.0 for h in range(count) if hops[h].session == m}, *self._utility(m))
            for m in sorted({hop.session for hop in hops})
        }
        for i in sorted({hop.sender for hop in hops}):
            columns.add({power_row + i: -1.0}, *self._cost(i))
        utility, values, duals = columns.maximise(np.eye(1, power_row + len(self._usual_power))[0])
        rates = np.zeros(len(self._highest))
        for m, place in a.items():
            rates[m] = values[place].sum() * self._highest[m]
        used = {found: float(values[place.start]) for found, place in zip(sets, x, strict=True)}
        used = {found: share for found, share in used.items() if share > 1e-9}
        return Shares(utility, used, rates, [values[place] for place in y]), duals[time_row:rate_row]

    def _utility(self, m: int) -> tuple[Floats, Floats]:
        """The slope and the length of each piece."""
        objective, highest = self._objective, self._highest[m]
        least = min(_MINIMUM_ROOM * objective.rate_min[m] / highest, 1.0)
        corners = np.union1d(_RATES, least)
        middle = (corners[1:] + corners[:-1]) / 2
        slope = objective.weight[m] * (middle * highest) ** -objective.alpha[m] * highest / self._worth
        slope[middle < least] += _MINIMUM_BID / max(least, _RATES[1])
        return slope.clip(max=_STEEPEST), np.diff(corners)

    def _cost(self, i: int) -> tuple[Floats, Floats]:
        objective, usual = self._objective, self._usual_power[i]
        corners = np.unique(_POWERS.clip(max=objective.power_max[i] / usual))
        slope = objective.quadratic_cost[i] * usual * (corners[1:] + corners[:-1]) + objective.linear_cost[i]
        return -(slope * usual / self._worth).clip(1 / _STEEPEST, _STEEPEST), np.diff(corners)


class _Columns:
    """A linear program of variables from 0 up, put together a block of columns at a time."""

    def __init__(self) -> None:
        self._count = 0
        self._entries: list[Floats] = []
        self._gains: list[Floats] = []
        self._most: list[Floats] = []

    def add(self, rows: Mapping[int, float | Floats], gains: Floats, most: Floats | None = None) -> slice:
        place = slice(self._count, self._count + len(gains))
        for row, values in rows.items():
            self._entries.append(entries := np.empty((3, len(gains))))
            entries[0], entries[1], entries[2] = values, row, range(place.start, place.stop)
        self._gains.append(gains)
        self._most.append(np.ones(len(gains)) if most is None else most)
        self._count = place.stop
        return place

    def maximise(self, limits: Floats) -> tuple[float, Floats, Floats]:
        """The optimum, the variables and the rows' duals. All are zero, which is feasible, if the solver fails."""
        values, rows, columns = np.concatenate(self._entries, axis=1)
        matrix = csc_array((values, (rows.astype(np.int32), columns.astype(np.int32))), (len(limits), self._count))
        bounds = np.column_stack([np.zeros(self._count), np.concatenate(self._most)])
        found = linprog(-np.concatenate(self._gains), matrix, limits, bounds=bounds, options={"presolve": False})
        if not found.success:
            return 0.0, np.zeros(self._count), np.zeros(len(limits))
        return -found.fun, found.x, -found.ineqlin.marginals
