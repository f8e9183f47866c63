"""A linear program put together from named groups of variables and rows, each in a unit of its own."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import block_array, csr_array, diags_array

from fadecast.controller.basics.arrays import Floats, Ints


class UnsolvedError(ArithmeticError):
    """HiGHS ran out of time, or of precision."""


class Answer(NamedTuple):
    """By group, and in the caller's units. `excess` is how far the values break each row, worked out afresh."""

    values: dict[str, Floats]
    duals: dict[str, Floats]
    excess: dict[str, Floats]


def matrix(rows: Ints, columns: Ints, values: Floats | float, shape: tuple[int, int]) -> csr_array:
    return csr_array((np.broadcast_to(values, rows.shape), (rows, columns)), shape=shape)


class Program:
    """Maximise the sum of gain * x over 0 <= x <= most, subject to the rows. `unit` is the objective's."""

    _STEEPEST = 1e6

    def __init__(self, unit: float) -> None:
        self._unit = unit
        self._variables: dict[str, Floats] = {}
        self._rows: dict[str, tuple[dict[str, csr_array], Floats]] = {}

    def variables(self, name: str, unit: Floats, gain: Floats | float = 0.0, most: Floats | float = np.inf) -> None:
        self._variables[name] = np.array(np.broadcast_arrays(unit, gain, most)).reshape(3, -1)

    def rows(self, name: str, unit: Floats, limit: Floats | float = 0.0, **terms: csr_array) -> None:
        """The sum over groups of variables of terms[group] @ x is at most `limit`."""
        self._rows[name] = terms, np.array(np.broadcast_arrays(unit, limit))

    def solve(self, seconds: float) -> Answer:
        unit, gain, most = np.hstack(list(self._variables.values()))
        row_unit, limit = np.hstack([sides for _, sides in self._rows.values()])
        terms = block_array([[row.get(name) for name in self._variables] for row, _ in self._rows.values()])
        for method in ("highs-ds", "highs-ipm"):
            result = linprog(
                np.clip(-gain * unit / self._unit, -self._STEEPEST, self._STEEPEST),
                diags_array(1 / row_unit) @ terms @ diags_array(unit),
                np.minimum(limit / row_unit, 1e19),
                bounds=np.column_stack([np.zeros(len(most)), most / unit]),
                method=method,
                options={"time_limit": seconds},
            )
            if result.status in (0, 1):  # Solved, or out of time
                break
        if not result.success:
            raise UnsolvedError(result.message)
        values = np.clip(result.x * unit, 0, most)
        rows = {name: sides for name, (_, sides) in self._rows.items()}
        return Answer(
            _by_group(values, self._variables),
            _by_group(np.maximum(-result.ineqlin.marginals, 0) * self._unit / row_unit, rows),
            _by_group(np.maximum(terms @ values - limit, 0), rows),
        )


def _by_group(values: Floats, groups: dict[str, Floats]) -> dict[str, Floats]:
    return dict(zip(groups, np.split(values, np.cumsum([group.shape[1] for group in groups.values()])), strict=False))
