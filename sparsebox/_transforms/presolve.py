"""The smaller problem that presolve leaves, and the way back to the caller's (postsolve)."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.csr import Csr, submatrix
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.constrained.presolve import Presolve
from sparsebox._core.constrained.scaling import geometric_factors, product
from sparsebox._problem import QuadraticProblem, clipped, is_linear, unchecked
from sparsebox._types import Vector
from sparsebox._verify.candidate import Candidate


class Reduction:
    """`problem` lacks the fixed variables and, given a `tolerance`, all else that presolve can remove."""

    def __init__(
        self, whole: QuadraticProblem, P: Csr, A: Csr, tolerance: float | None, monitor: Monitor
    ) -> None:
        self._whole, self._P = whole, P
        self.is_linear = is_linear(whole)
        scales = np.ones(whole.n)
        geometric_factors(A, scales, passes=2)
        presolve = Presolve(whole, P, A, scales)
        if tolerance is not None:
            presolve.run(tolerance, monitor)
        self._steps, self._conflict = presolve.steps, (presolve.conflict, presolve.conflict_sign)
        self._rows, self._columns, fields = presolve.reduced()
        self.is_smaller = len(self._rows) + len(self._columns) < whole.m + whole.n
        self._A = Csr(fields["A"])
        if not self.is_linear:
            fixed = self.back_point(np.zeros(len(self._columns)))
            fixed[self._columns] = 0
            fields["q"] += product(P, fixed)[self._columns]
        self.problem = unchecked(QuadraticProblem, P=submatrix(P, self._columns, self._columns), **fields)

    def conflict(self) -> Candidate | None:
        """A certificate of infeasibility, if presolve found a constraint that cannot be met."""
        row, sign = self._conflict
        if row < 0:
            return None
        x, farkas = np.zeros(self.problem.n), sign * (self._rows == row)
        return self.back(
            Candidate(x=clipped(x, self.problem, x.copy()), y=0 * farkas, z_box=x, farkas=farkas)
        )

    def forward(self, candidate: Candidate) -> Candidate:
        """The part of an answer to the whole problem that concerns the reduced one."""
        x, y, z_box = candidate.x.copy(), candidate.y.copy(), candidate.z_box.copy()
        self._steps.reduce(x, y, z_box)
        return Candidate(x=x[self._columns], y=y[self._rows], z_box=z_box[self._columns])

    def back_point(self, x: Vector, is_ray: bool = False) -> Vector:
        whole = _spread(x, self._columns, self._whole.n)
        self._steps.restore_primal(whole, is_ray)
        return whole

    def back(self, candidate: Candidate) -> Candidate:
        """The same answer for the whole problem."""
        whole, x = self._whole, self.back_point(candidate.x)
        y, z_box = self._restore_multipliers(candidate.y, candidate.z_box, product(self._P, x))
        y, z_box = _signed(y, whole.row_lb, whole.row_ub), _signed(z_box, whole.lb, whole.ub)
        ray, farkas = candidate.ray, candidate.farkas
        if ray is not None:
            ray = self.back_point(ray, is_ray=True)
        if farkas is not None:
            farkas = self._restore_multipliers(farkas, -product(self._A, farkas, True), None)[0]
            farkas = _signed(farkas, whole.row_lb, whole.row_ub)
        return replace(candidate, x=x, y=y, z_box=z_box, ray=ray, farkas=farkas)

    def _restore_multipliers(self, y: Vector, z_box: Vector, Px: Vector | None) -> tuple[Vector, Vector]:
        y, z_box = _spread(y, self._rows, self._whole.m), _spread(z_box, self._columns, self._whole.n)
        self._steps.restore_dual(y, z_box, Px)
        return y, z_box


class Unreduced:
    """Stands for a `Reduction` that removes nothing."""

    def __init__(self, problem: QuadraticProblem) -> None:
        self.problem, self.is_linear = problem, is_linear(problem)

    def forward(self, candidate: Candidate) -> Candidate:
        return candidate

    back = forward

    def back_point(self, x: Vector) -> Vector:
        return x


def _spread(values: Vector, places: NDArray[np.intp], size: int) -> Vector:
    whole = np.zeros(size)
    whole[places] = values
    return whole


def _signed(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    """Without the multipliers, left by rounding, that point to an infinite bound."""
    return np.where(np.isinf(np.where(multipliers > 0, upper, lower)), 0.0, multipliers)
