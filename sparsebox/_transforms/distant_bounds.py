"""Bounds so far away that they probably stand for none.

A method that reaches one loses the digits of everything else. So the problem is first solved without them: a
solution that respects them, or a proof of infeasibility, holds for the given problem too.
"""

from dataclasses import replace

import numpy as np

from sparsebox._core.base.reductions import abs_quantile, max_abs
from sparsebox._core.constrained.scaling import geometric_factors, row_sizes
from sparsebox._problem import QuadraticProblem, changed
from sparsebox._types import Vector
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.verifier import Verifier

MIN_SIZE = 3e8  # of a distant bound
MIN_RATIO = 1e7  # or else its ratio to the smallest bound that is not 0
MIN_FORCED_RATIO = 30  # in either case, its ratio to the size that the other bounds force on x or on a row


class NearBounds:
    description = "ignoring the distant bounds"

    def __init__(self, given: QuadraticProblem, **bounds: Vector) -> None:
        self.problem, self._given = changed(given, **bounds), given

    def back(self, candidate: Candidate) -> Candidate:
        return replace(candidate, x=np.clip(candidate.x, self._given.lb, self._given.ub))


def without_distant_bounds(verifier: Verifier) -> NearBounds | None:
    """None if it has none."""
    problem, A = verifier.problem, verifier.A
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
    return NearBounds(problem, lb=lb, ub=ub, row_lb=row_lb, row_ub=row_ub)
