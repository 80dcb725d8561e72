"""A sparse linear or mixed-integer programme that is put together from blocks, and solved by HiGHS."""

import copy
from typing import Any, NamedTuple, Self

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array, eye_array

from minewatch.solvers.jit import Floats, Ints

_Options = dict[str, bool | int | float | str]
_OPTIONS: _Options = {
    "output_flag": False,
    # Well below the weights that break ties.
    "dual_feasibility_tolerance": 1e-10,
    # On these networks presolving costs more than it saves, and so does any pricing rule but Devex.
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,
}
# On these programmes, starting the search again costs more than it saves.
_SEARCH_OPTIONS: _Options = {"output_flag": False, "mip_allow_restart": False}
_LEAST_S = 0.05


class Optimum(NamedTuple):
    values: Floats
    reduced_costs: Floats


class Found(NamedTuple):
    """The best solution that a search had time for. None has a lower objective than `bound`."""

    values: Floats
    bound: float


class TimeLimit:
    """Seconds for searching, as HiGHS counts them. What a part of it spends, the whole has spent too."""

    def __init__(self, seconds: float, whole: "TimeLimit | None" = None) -> None:
        self._seconds, self._whole = seconds, whole

    @property
    def left_s(self) -> float:
        return float(max(self._seconds, _LEAST_S))

    def part(self, share: float) -> "TimeLimit":
        return TimeLimit(share * self._seconds, self)

    def spend(self, seconds: float) -> None:
        self._seconds -= seconds
        if self._whole:
            self._whole.spend(seconds)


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
        used = factors != 0
        self._entries.append((rows[used], variables[used], factors[used]))

    def accumulate(self, rows: Ints) -> None:
        """Replace each of these rows by its sum with those before it, along the first axis.

        The solutions stay the same.
        """
        later, earlier = np.tril_indices(len(rows), -1)
        size, places = len(self._totals), (rows[later].ravel(), rows[earlier].ravel())
        sums = eye_array(size) + csc_array((np.ones(len(places[0])), places), shape=(size, size))
        matrix = (sums @ self._matrix()).tocoo()
        # What should cancel leaves a trace of rounding.
        used = np.abs(matrix.data) > 1e-9
        self._entries, self._totals = [(matrix.row[used], matrix.col[used], matrix.data[used])], sums @ self._totals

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
        highs = self._passed_to_highs(weights, np.empty(0, np.int64), _OPTIONS)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise _failure(highs)
        solution = highs.getSolution()
        return Optimum(np.clip(solution.col_value, self.low, self.high), np.array(solution.col_dual))

    def search(
        self, weights: Floats, whole: Ints, limit: TimeLimit, gap: float, start: tuple[Ints, Floats] | None = None
    ) -> Found:
        """Keep the variables `whole`, and stop within a relative `gap` of the bound, or when the time is up.

        `start` gives some variables and values to try first for them. Raises `ArithmeticError` where no solution is
        found.
        """
        highs = self._passed_to_highs(
            weights, whole, _SEARCH_OPTIONS | {"time_limit": limit.left_s, "mip_rel_gap": gap}
        )
        if start and len(start[0]):
            highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1])
        highs.run()
        limit.spend(highs.getRunTime())
        info = highs.getInfo()
        if info.primal_solution_status != int(highspy.SolutionStatus.kSolutionStatusFeasible):
            raise _failure(highs)
        return Found(np.clip(highs.getSolution().col_value, self.low, self.high), info.mip_dual_bound)

    def _matrix(self) -> Any:
        rows, variables, factors = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        return csc_array((factors, (rows, variables)), shape=(len(self._totals), len(self.high)))

    def _passed_to_highs(self, weights: Floats, whole: Ints, options: _Options) -> Any:
        matrix = self._matrix()
        # HiGHS's own binding, since scipy's takes as long to pass a programme this small as HiGHS does to solve it.
        highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for option in options.items():
            highs.setOptionValue(*option)
        sizes = len(self.high), len(self._totals), matrix.nnz
        form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
        bounds = self.low, self.high, self._totals, self._totals
        is_whole = np.zeros(len(self.high), np.int32)
        is_whole[whole] = 1
        highs.passModel(*sizes, *form, weights, *bounds, matrix.indptr, matrix.indices, matrix.data, is_whole)
        return highs

    def keep_optimal(self, optimum: Optimum, least: float) -> None:
        """Leave only the optimal solutions: those in which no variable with a reduced cost has left its bound."""
        held = np.abs(optimum.reduced_costs) >= least
        self.low[held] = self.high[held] = optimum.values[held]


def _failure(highs: Any) -> ArithmeticError:
    return ArithmeticError(f"HiGHS reports: {highs.modelStatusToString(highs.getModelStatus()).lower()}")
