"""Rows on a single variable, such as −x ≤ 0, are bounds, and let a problem reach the routes for few rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from sparsebox._checks import no_rows
from sparsebox._problem import Problem, SmoothProblem, changed
from sparsebox._types import Indices, Sparse, Vector
from sparsebox._verify.candidate import Answer


def rows_as_bounds(problem: Problem, max_rows: int) -> "RowBounds | None":
    """None if no row would go, if more than `max_rows` would remain, or if bounds would cross."""
    A, row_lb, row_ub = problem.A, problem.row_lb, problem.row_ub
    if max_rows < 0 or np.any(getattr(problem, "keep_feasible", False)):  # that means strictly inside
        return None
    if np.count_nonzero(A.data) < len(A.data):
        A = A.copy()
        A.eliminate_zeros()
    counts = A.indptr[1:] - A.indptr[:-1]
    kept = ((counts > 1) & ((row_lb > -np.inf) | (row_ub < np.inf))).nonzero()[0]
    if (
        len(kept) > max_rows
        or len(kept) == problem.m
        or ((counts == 0) & ((row_lb > 0) | (row_ub < 0))).any()
    ):
        return None
    with np.errstate(over="ignore"):
        reduction = RowBounds(problem, A, kept, np.flatnonzero(counts == 1))
    lb, ub = reduction.problem.lb, reduction.problem.ub
    # Differences cannot move a fixed variable, and so cannot find the multiplier of a row that fixes it.
    hides_multiplier = isinstance(problem, SmoothProblem) and (lb == ub)[reduction.columns].any()
    return None if hides_multiplier or ((lb > ub) | (lb == np.inf) | (ub == -np.inf)).any() else reduction


class RowBounds:
    """`problem` has the `kept` rows alone, and the `single` ones as bounds."""

    def __init__(self, given: Problem, A: Sparse, kept: Indices, single: Indices) -> None:
        self.m, self.kept, self.single = given.m, kept, single
        self.columns, self.entries = A.indices[A.indptr[single]], A.data[A.indptr[single]]
        ends = given.row_lb[single] / self.entries, given.row_ub[single] / self.entries
        self.low, self.high = np.where(self.entries > 0, ends, ends[::-1]) + 0.0
        lb, ub = given.lb.copy(), given.ub.copy()
        np.maximum.at(lb, self.columns, self.low)
        np.minimum.at(ub, self.columns, self.high)
        rows = {
            "A": A[kept] if len(kept) else no_rows(given.n),
            "row_lb": given.row_lb[kept],
            "row_ub": given.row_ub[kept],
        }
        self.problem: Any = changed(given, row_names=None, lb=lb, ub=ub, **rows)

    def back(self, answer: Answer) -> Answer:
        y, z_box = self._multipliers(answer.y, answer.z_box)
        if (farkas := answer.farkas) is not None:
            farkas = self._multipliers(farkas, -(farkas @ self.problem.A))[0]
            farkas /= abs(farkas).max()
        return replace(answer, y=y, z_box=z_box, farkas=farkas)

    def _multipliers(self, kept_y: Vector, z_box: Vector) -> tuple[Vector, Vector]:
        """(y, z_box): the multiplier of each bound goes to the first row that sets it, if one does."""
        pressure = z_box[self.columns]
        ends = np.where(pressure > 0, self.high, self.low)
        bounds = np.where(pressure > 0, self.problem.ub[self.columns], self.problem.lb[self.columns])
        # Rounding may leave a pressure toward an infinite bound, which no row can take.
        binding = np.flatnonzero((pressure != 0) & (ends == bounds) & np.isfinite(ends))
        columns, first = np.unique(self.columns[binding], return_index=True)
        y, rest = np.zeros(self.m), z_box.copy()
        y[self.kept] = kept_y
        y[self.single[binding[first]]] = z_box[columns] / self.entries[binding[first]]
        rest[columns] = 0
        return y, rest
