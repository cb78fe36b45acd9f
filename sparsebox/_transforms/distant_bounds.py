"""Bounds so far away that they probably stand for none.

A method that reaches one loses the digits of everything else. So the problem is first solved without them: a
solution that respects them, or a proof of infeasibility, holds for the given problem too.
"""

import numpy as np

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.reductions import abs_quantile, max_abs
from sparsebox._core.constrained.scaling import geometric_factors, row_sizes
from sparsebox._problem import QuadraticProblem, changed

MIN_SIZE = 3e8  # of a distant bound
MIN_RATIO = 1e7  # or else its ratio to the smallest bound that is not 0
MIN_FORCED_RATIO = 30  # in either case, its ratio to the size that the other bounds force on x or on a row


def without_distant_bounds(problem: QuadraticProblem, A: Csr) -> QuadraticProblem | None:
    """None if it has none."""
    bounds = np.concatenate([problem.lb, problem.row_lb, problem.ub, problem.row_ub]).reshape(2, -1)
    largest = abs_quantile(bounds, 1)
    if largest < MIN_SIZE and largest <= MIN_RATIO * abs_quantile(bounds, 0):
        return None
    columns = np.ones(problem.n)
    rows = geometric_factors(A, columns, passes=2)
    scaled = bounds * np.concatenate([1 / columns, rows])
    forced = max_abs(np.clip(0, *scaled))
    is_large = (abs(bounds) >= MIN_SIZE) | (abs(scaled) > MIN_RATIO * max(abs_quantile(scaled, 0), forced))
    terms = np.concatenate([np.ones(problem.n), np.maximum(rows * row_sizes(A, columns), 1)])
    is_distant = is_large & (abs(scaled) > MIN_FORCED_RATIO * forced * terms) & np.isfinite(bounds)
    if not is_distant.any():
        return None
    (lb, ub), (row_lb, row_ub) = np.split(
        np.where(is_distant, np.copysign(np.inf, bounds), bounds), [problem.n], 1
    )
    return changed(problem, lb=lb, ub=ub, row_lb=row_lb, row_ub=row_ub)
