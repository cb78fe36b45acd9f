"""Iterative refinement of a fit, whose rounds are QPs for the driver.

A round minimizes over a correction to x, scaled so that the columns and the residual have length 1. The
residual comes from A itself, so rounding in AᵀA can slow the rounds but cannot decide the answer.
"""

from collections.abc import Callable

import numpy as np

from sparsebox._caching import cached_property
from sparsebox._fits.fit import Fit, residuals, scaled_columns
from sparsebox._monitor.observer import shown_as
from sparsebox._problem import QuadraticProblem, unchecked
from sparsebox._result import SOLVED, Status
from sparsebox._transforms.shift import Shift
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer

MAX_ROUNDS = 4


class Correction:
    """The fit in the variables u = (x − origin) / scales, with its residual divided by `unit`.

    The origin is 0 in the first round, and afterwards the last point.
    """

    def __init__(self, fit: Fit, is_first: bool) -> None:
        self.fit, self.is_first, self.unit = fit, is_first, fit.size or 1.0
        origin = np.zeros(fit.problem.n) if is_first else fit.x
        self.shift = Shift(fit.problem, origin, self.unit / fit.design.lengths)

    @cached_property
    def residual(self) -> Vector:
        return (-self.fit.problem.b if self.is_first else self.fit.residual) / self.unit

    @property
    def q(self) -> Vector:
        """The gradient at the origin."""
        fit = self.fit
        return (
            fit.design.transposed_times(self.residual) / fit.design.lengths if self.is_first else fit.cosines
        )

    def problem(self, **objective: object) -> QuadraticProblem:
        """With these P and q."""
        given, shift = self.fit.problem, self.shift
        low, high = (given.row_lb, given.row_ub) if self.is_first else shift.row_bounds()
        A = scaled_columns(given.A, np.asarray(shift.scales))
        return unchecked(
            QuadraticProblem, A=A, row_lb=low, row_ub=high, lb=shift.lb, ub=shift.ub, **objective
        )

    def back_iterate(self, u: Vector, _f: float) -> tuple[Vector, float]:
        x = self.shift.back_point(u[: self.fit.problem.n])
        size = residuals(self.fit.problem, x)[2]
        return x, 0.5 * size * size


def refine(
    fit: Fit,
    solve: Callable[[Correction], Answer],
    min_rounds: Callable[[], int] = lambda: 1,
    is_stable: bool = False,
) -> bool:
    """Whether the fit is then solved. `solve` may add variables and constraints after those of the fit.

    `min_rounds` is asked after the first round, and may return more than `MAX_ROUNDS` to give up.
    """
    n, m, needed = fit.problem.n, fit.problem.m, 1
    for count in range(MAX_ROUNDS):
        correction = Correction(fit, is_first=not count)
        with shown_as(fit.monitor, correction.back_iterate):
            answer = solve(correction)
        fit.method, fit.preconditioner, unit = answer.method, answer.preconditioner, correction.unit
        fit.move_to(correction.shift.back_point(answer.x[:n]), not m, is_stable and answer.verdict is SOLVED)
        fit.y, fit.z_box = (
            answer.y[:m] * unit * unit,
            answer.z_box[:n] * unit * unit / correction.shift.scales,
        )
        if answer.verdict.status == Status.INFEASIBLE and not count:
            answer.farkas = None if answer.farkas is None else answer.farkas[:m]
            fit.conflict = answer
            return False
        needed = needed if count else min_rounds()
        if fit.is_within_tol() or (count + 1 >= needed and fit.is_solved()):
            return True
        if answer.verdict is not SOLVED or needed > MAX_ROUNDS:
            break
    return False
