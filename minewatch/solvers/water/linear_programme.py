"""A sparse linear programme that is put together from blocks, and solved by HiGHS."""

import copy
from typing import Any, NamedTuple, Self

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array

from minewatch.solvers.jit import Floats, Ints

_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    # Well below the weights that break ties.
    "dual_feasibility_tolerance": 1e-10,
    # On these networks presolving costs more than it saves, and so does any pricing rule but Devex.
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,
}


class Optimum(NamedTuple):
    values: Floats
    reduced_costs: Floats


class Programme:
    """Every row is an equation, and every variable lies between `low` and `high`. Blocks are arrays of indices."""

    def __init__(self) -> None:
        self.low, self.high, self._totals = np.empty(0), np.empty(0), np.empty(0)
        self._entries: list[tuple[Ints, Ints, Floats]] = []

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.low, twin.high, twin._entries = self.low.copy(), self.high.copy(), list(self._entries)
        return twin

    def variables(self, high: ArrayLike) -> Ints:
        """From zero up to `high`, and of its shape."""
        high = np.asarray(high, dtype=float)
        block = len(self.high) + np.arange(high.size).reshape(high.shape)
        self.low, self.high = np.append(self.low, np.zeros(high.size)), np.append(self.high, np.maximum(high, 0))
        return block

    def rows(self, totals: ArrayLike) -> Ints:
        totals = np.asarray(totals, dtype=float)
        block = len(self._totals) + np.arange(totals.size).reshape(totals.shape)
        self._totals = np.append(self._totals, totals)
        return block

    def rows_at_most(self, totals: ArrayLike) -> Ints:
        block = self.rows(totals)
        self.add(block, self.variables(np.full(block.shape, np.inf)))
        return block

    def add(self, rows: Ints, variables: Ints, factor: ArrayLike = 1.0) -> None:
        """The three are broadcast together."""
        rows, variables, factors = np.broadcast_arrays(rows, variables, np.asarray(factor, dtype=float))
        self._entries.append((rows.ravel(), variables.ravel(), factors.ravel()))

    def distance(self, variables: Ints, values: Floats) -> Ints:
        """New variables that add up to |variables - values|, once their sum is minimised."""
        rows, apart = self.rows(values), self.variables(np.full((2, *values.shape), np.inf))
        self.add(rows, variables)
        self.add(rows, apart[0])
        self.add(rows, apart[1], -1)
        return apart

    def weights(self, *terms: tuple[Ints, ArrayLike]) -> Floats:
        weights = np.zeros(len(self.high))
        for variables, weight in terms:
            weights[variables] += np.asarray(weight, dtype=float)
        return weights

    def minimise(self, weights: Floats) -> Optimum:
        """Raises `ArithmeticError` where no optimum is found."""
        rows, variables, factors = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        matrix = csc_array((factors, (rows, variables)), shape=(len(self._totals), len(self.high)))
        # HiGHS's own binding, since scipy's takes as long to pass a programme this small as HiGHS does to solve it.
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for option in _OPTIONS.items():
            highs.setOptionValue(*option)
        sizes = len(self.high), len(self._totals), matrix.nnz
        form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
        bounds = self.low, self.high, self._totals, self._totals
        continuous = np.zeros(len(self.high), np.int32)
        highs.passModel(*sizes, *form, weights, *bounds, matrix.indptr, matrix.indices, matrix.data, continuous)
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise ArithmeticError(f"HiGHS reports: {highs.modelStatusToString(status).lower()}")
        solution = highs.getSolution()
        return Optimum(np.clip(solution.col_value, self.low, self.high), np.array(solution.col_dual))

    def keep_optimal(self, optimum: Optimum, least: float) -> None:
        """Leave only the optimal solutions: those in which no variable with a reduced cost has left its bound."""
        held = np.abs(optimum.reduced_costs) >= least
        self.low[held] = self.high[held] = optimum.values[held]
