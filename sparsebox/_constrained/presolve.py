"""The smaller problem that presolve leaves, and the way back to the caller's (postsolve)."""

from dataclasses import replace

import numpy as np

from sparsebox._constrained.candidate import Candidate
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.constrained.presolve import Presolve, submatrix
from sparsebox._core.constrained.scaling import product
from sparsebox._problem import QuadraticProblem, clipped, unchecked
from sparsebox._types import Vector


class Reduction:
    """`problem` lacks the fixed variables and, given a `tolerance`, the constraints that say no more."""

    def __init__(
        self, whole: QuadraticProblem, P: Csr, A: Csr, tolerance: float | None, monitor: Monitor
    ) -> None:
        self._whole, self._P, self._A = whole, P, A
        self.is_linear = not whole.P.data.any()
        self._steps = Presolve(P, whole.q, A, whole.lb, whole.ub, whole.row_lb, whole.row_ub)
        if tolerance is not None:
            self._steps.run(tolerance, monitor)
        lb, ub = np.asarray(self._steps.lb), np.asarray(self._steps.ub)
        self._columns, self._rows = np.flatnonzero(lb != ub), np.flatnonzero(self._steps.kept)
        self._fixed = np.where(lb == ub, lb, 0)
        Ax = product(A, self._fixed)
        self.problem = unchecked(
            QuadraticProblem,
            P=submatrix(P, self._columns, self._columns),
            q=(whole.q + product(P, self._fixed))[self._columns],
            A=submatrix(A, self._rows, self._columns),
            row_lb=(whole.row_lb - Ax)[self._rows],
            row_ub=(whole.row_ub - Ax)[self._rows],
            lb=lb[self._columns],
            ub=ub[self._columns],
        )

    def conflict(self) -> Candidate | None:
        """A certificate of infeasibility, if presolve found a constraint that cannot be met."""
        if self._steps.conflict < 0:
            return None
        whole, y = self._whole, np.zeros(self._whole.m)
        y[self._steps.conflict] = self._steps.conflict_sign
        x = np.zeros(self.problem.n)
        x = self.restore_point(clipped(x, self.problem, x))
        return Candidate(x=x, y=np.zeros(whole.m), z_box=np.zeros(whole.n), farkas=self._completed(y))

    def reduce(self, candidate: Candidate) -> Candidate:
        """The part of an answer to the whole problem that concerns the reduced one."""
        y = candidate.y.copy()
        y[self._rows] = 0
        z_box = candidate.z_box + product(self._A, y, True)  # some constraints have become bounds
        return Candidate(x=candidate.x[self._columns], y=candidate.y[self._rows], z_box=z_box[self._columns])

    def restore_point(self, x: Vector) -> Vector:
        whole = self._fixed.copy()
        whole[self._columns] = x
        return whole

    def restore(self, candidate: Candidate) -> Candidate:
        """The same answer for the whole problem."""
        whole = self._whole
        x, y = self.restore_point(candidate.x), self._spread(candidate.y)
        z_box = -(product(self._P, x) + whole.q + product(self._A, y, True))
        z_box[self._columns] = candidate.z_box
        self._steps.restore_multipliers(y, z_box)
        y, z_box = _signed(y, whole.row_lb, whole.row_ub), _signed(z_box, whole.lb, whole.ub)
        ray = farkas = None
        if candidate.ray is not None:
            ray = np.zeros(len(x))
            ray[self._columns] = candidate.ray
        if candidate.farkas is not None:
            farkas = self._completed(self._spread(candidate.farkas))
        return replace(candidate, x=x, y=y, z_box=z_box, ray=ray, farkas=farkas)

    def _spread(self, y: Vector) -> Vector:
        whole = np.zeros(self._whole.m)
        whole[self._rows] = y
        return whole

    def _completed(self, farkas: Vector) -> Vector:
        self._steps.restore_multipliers(farkas, -product(self._A, farkas, True))
        return farkas


def _signed(multipliers: Vector, lower: Vector, upper: Vector) -> Vector:
    """Without the multipliers, left by rounding, that point to an infinite bound."""
    return np.where(np.isinf(np.where(multipliers > 0, upper, lower)), 0.0, multipliers)
