"""Rows on a single variable, such as −x ≤ 0, are bounds, and let a QP reach the methods for few rows."""

import numpy as np

from sparsebox._checks import no_rows
from sparsebox._problem import QuadraticProblem, changed
from sparsebox._result import Result, Status
from sparsebox._types import Vector


class RowBounds:
    """`reduced` is the problem with such rows made bounds, and without rows that constrain nothing.

    It is the problem itself if more than `max_rows` rows would remain, or if bounds would cross.
    """

    def __init__(self, problem: QuadraticProblem, max_rows: int) -> None:
        self.problem = problem
        self.reduced = (self._tightened(max_rows) if problem.m else None) or problem

    def _tightened(self, max_rows: int) -> QuadraticProblem | None:
        problem, A = self.problem, self.problem.A
        if not A.data[: A.nnz].all():
            A = A.copy()
            A.eliminate_zeros()
        counts, row_lb, row_ub = A.indptr[1:] - A.indptr[:-1], problem.row_lb, problem.row_ub
        self.kept = np.flatnonzero((counts > 1) & ((row_lb > -np.inf) | (row_ub < np.inf)))
        if len(self.kept) > max_rows or len(self.kept) == problem.m:
            return None
        if ((counts == 0) & ((row_lb > 0) | (row_ub < 0))).any():
            return None
        self.rows = np.flatnonzero(counts == 1)
        self.columns, self.entries = A.indices[A.indptr[self.rows]], A.data[A.indptr[self.rows]]
        with np.errstate(over="ignore"):
            ends = row_lb[self.rows] / self.entries, row_ub[self.rows] / self.entries
        self.low, self.high = np.where(self.entries > 0, ends, ends[::-1]) + 0.0
        lb, ub = problem.lb.copy(), problem.ub.copy()
        np.maximum.at(lb, self.columns, self.low)
        np.minimum.at(ub, self.columns, self.high)
        if ((lb > ub) | (lb == np.inf) | (ub == -np.inf)).any():
            return None
        rest = A[self.kept] if len(self.kept) else no_rows(problem.n)
        return changed(
            problem, row_names=None, lb=lb, ub=ub, A=rest, row_lb=row_lb[self.kept], row_ub=row_ub[self.kept]
        )

    def _multipliers(self, kept_y: Vector, z_box: Vector, maximize: bool) -> tuple[Vector, Vector]:
        """(y, z_box): the multiplier of each bound goes to the first row that sets it, if one does."""
        pressure = (-z_box if maximize else z_box)[self.columns]
        ends = np.where(pressure > 0, self.high, self.low)
        bounds = np.where(pressure > 0, self.reduced.ub[self.columns], self.reduced.lb[self.columns])
        # Rounding may leave a pressure toward an infinite bound, which no row can take.
        binding = np.flatnonzero((pressure != 0) & (ends == bounds) & np.isfinite(ends))
        columns, first = np.unique(self.columns[binding], return_index=True)
        y, rest = np.zeros(self.problem.m), z_box.copy()
        y[self.kept] = kept_y
        y[self.rows[binding[first]]] = z_box[columns] / self.entries[binding[first]]
        rest[columns] = 0
        return y, rest

    def restore(self, result: Result) -> Result:
        """Turn a result for `reduced` into one for the problem."""
        if self.reduced is not self.problem:
            result["y"], result["z_box"] = self._multipliers(
                result["y"], result["z_box"], self.problem.maximize
            )
            if result["status"] == Status.INFEASIBLE:
                weights = result["certificate"]
                weights = self._multipliers(weights, -(weights @ self.reduced.A), False)[0]
                result["certificate"] = weights / abs(weights).max()
        return result
