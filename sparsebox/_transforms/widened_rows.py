"""Constraints that conflict only by the rounding of their data, as totals in single precision do."""

from typing import Any

import numpy as np

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.reductions import max_abs
from sparsebox._problem import Problem, changed
from sparsebox._types import Vector
from sparsebox._verify.certificates import conflict_of, faced

ROOM = 1.25  # the widening over the least that ends the conflict, so that the constraints have an interior


def widened_rows(problem: Problem, y: Vector, rtol: float, is_general: bool) -> Any:
    """The problem with the rows of the certificate y moved apart, or None if one would move too far.

    A row may move by `rtol` of its terms, and by `rtol` in the caller's units. Terms show the precision of
    the data only if the origin is not arbitrary: the variables must be fixed, or some have a bound at 0.
    With `is_general`, as for many separate conflicts, all such rows move by half of that.
    """
    shortfall, bounds, _, _ = conflict_of(problem, Csr(problem.A).transposed(), y)
    sizes, lb, ub = abs(problem.A), problem.lb, problem.ub
    has_origin = (sizes @ ((lb == 0) | (ub == 0)) > 0) | (sizes @ (lb < ub) == 0)
    if is_general:
        ends = np.nan_to_num([problem.row_lb, problem.row_ub], posinf=0, neginf=0)
        terms = abs(ends).max(axis=0) + sizes @ abs(np.clip(0, lb, ub))
    else:
        terms = abs(faced(y, problem.row_lb, problem.row_ub)) + sizes @ abs(bounds)
    allowed = rtol * np.minimum(terms, 1) * has_origin
    if not 0 < ROOM * shortfall <= min(abs(y) @ allowed, ROOM * 2 * rtol * max_abs(y)):
        return None
    if is_general:
        return changed(problem, row_lb=problem.row_lb - allowed / 2, row_ub=problem.row_ub + allowed / 2)
    moves = ROOM * shortfall / (abs(y) @ allowed) * allowed
    return changed(problem, row_lb=problem.row_lb - moves * (y < 0), row_ub=problem.row_ub + moves * (y > 0))
