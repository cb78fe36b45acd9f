"""Rows on a single variable, such as −x ≤ 0, are bounds, and let a QP reach the methods for a box."""

import numpy as np

from sparsebox._problem import QuadraticProblem, changed, no_rows
from sparsebox._types import Vector


class RowBounds:
    """`box` is the problem without its rows, or None if they say more than a non-empty box can."""

    def __init__(self, problem: QuadraticProblem) -> None:
        self.problem = problem
        self.box = self._tightened() if problem.m else problem
        if self.box is not None and np.count_nonzero(self.box.lb > self.box.ub):
            self.box = None

    def _tightened(self) -> QuadraticProblem | None:
        problem, A = self.problem, self.problem.A
        stored = np.flatnonzero(A.data[: A.nnz])
        if len(stored) > problem.m:
            return None
        self.rows = np.searchsorted(A.indptr, stored, side="right") - 1
        counts = np.bincount(self.rows, minlength=problem.m)
        if (counts > 1).any() or ((counts == 0) & ((problem.row_lb > 0) | (problem.row_ub < 0))).any():
            return None
        self.columns, self.entries = A.indices[stored], A.data[stored]
        with np.errstate(over="ignore"):
            ends = problem.row_lb[self.rows] / self.entries, problem.row_ub[self.rows] / self.entries
        self.low, self.high = np.where(self.entries > 0, ends, ends[::-1]) + 0.0
        if (self.low == np.inf).any() or (self.high == -np.inf).any():
            return None
        lb, ub = problem.lb.copy(), problem.ub.copy()
        np.maximum.at(lb, self.columns, self.low)
        np.minimum.at(ub, self.columns, self.high)
        nothing = np.empty(0)
        return changed(
            problem, row_names=None, lb=lb, ub=ub, A=no_rows(problem.n), row_lb=nothing, row_ub=nothing
        )

    def multipliers(self, z_box: Vector) -> tuple[Vector, Vector]:
        """(y, z_box): the multiplier of each bound goes to the first row that sets it, if one does."""
        assert self.box is not None
        pressure = (-z_box if self.problem.maximize else z_box)[self.columns]
        at_low, at_high = self.low == self.box.lb[self.columns], self.high == self.box.ub[self.columns]
        binding = np.flatnonzero(((pressure < 0) & at_low) | ((pressure > 0) & at_high))
        columns, first = np.unique(self.columns[binding], return_index=True)
        y, rest = np.zeros(self.problem.m), z_box.copy()
        y[self.rows[binding[first]]] = z_box[columns] / self.entries[binding[first]]
        rest[columns] = 0
        return y, rest
