"""The best point of a fit, measured with A itself, and the verdict on it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dnrm2

from sparsebox._core.base.csr import Csr, with_data
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.constrained.scaling import product
from sparsebox._core.verifier.optimality import bound_multipliers, optimality
from sparsebox._fits.problem import FitProblem
from sparsebox._problem import changed
from sparsebox._result import SOLVED, Verdict, unsolved
from sparsebox._types import Sparse, Vector
from sparsebox._verify.candidate import Answer
from sparsebox._verify.tolerance import DEFAULT_TOLERANCE
from sparsebox._verify.verifier import Gradient, Verifier

ROUNDING = 4 * float(np.finfo(float).eps)  # of the residual's length, relative to that of its terms
MAX_UNBOUNDED_SOLUTION = 50  # unknowns; beyond, the solution without bounds would cost more than the fit


def norm(v: Vector) -> float:
    """Unlike NumPy's, its squares do not overflow."""
    return dnrm2(v) if len(v) else 0.0


def scaled_columns(A: Sparse, scales: Vector) -> Sparse:
    return with_data(A, A.data * scales.take(A.indices)) if A.shape[0] else A


class Fit:
    """`x` lies in the box. `size` is the length of its residual, with that of the ridge term."""

    def __init__(self, problem: FitProblem, x: Vector, tol: float | None, monitor: Monitor) -> None:
        self.problem, self.design, self.tol, self.monitor = problem, problem.design, tol, monitor
        self.y, self.z_box = np.zeros(problem.m), np.zeros(problem.n)  # they matter only with constraints
        self.method = self.preconditioner = "none"
        self.conflict: Answer | None = None  # what proved the constraints infeasible
        self.unbounded_solution: tuple[Any, ...] | None = None
        self.nfev, self.size, self.data_size = 0, math.inf, norm(problem.b)
        self.move_to(x)
        if not self.size < math.inf:
            raise ValueError("A @ x - b overflows at the start")

    def move_to(self, x: Vector, only_if_better: bool = True) -> None:
        if not max_abs(x) < math.inf:
            return
        design = self.design
        self.nfev += 1
        residual, damped, size = self.residuals(x)
        if size < math.inf and (
            not only_if_better or self.size == math.inf or size <= self.size + self.rounding
        ):
            self.x, self.residual, self.size, unit = x, residual, size, size or 1.0
            self.terms = self.data_size + norm(x * design.lengths)
            self.cosines = design.transposed_times(residual / unit) / design.lengths
            if design.has_ridge:
                self.cosines += design.damping * damped / unit
            self._is_verified: bool | None = None

    def residuals(self, x: Vector) -> tuple[Vector, Vector, float]:
        """Those of the data and of the ridge term, and their joint length."""
        design = self.design
        residual = design.times(x) - self.problem.b
        damped = design.damping * design.lengths * x if design.has_ridge else design.damping
        return residual, damped, math.hypot(norm(residual), norm(damped))

    @property
    def rounding(self) -> float:
        """The error to expect in `size`."""
        return ROUNDING * self.terms

    def gradient(self) -> Vector:
        return self.cosines * self.size * self.design.lengths

    def optimality(self) -> float:
        problem, g = self.problem, self.gradient()
        if not problem.m:
            return optimality(self.x, g, problem.lb, problem.ub)
        A = Csr(problem.A)
        values = product(A, self.x)
        inside = np.minimum(np.maximum(values, problem.row_lb), problem.row_ub)
        in_box = optimality(self.x, g + product(A, self.y, True), problem.lb, problem.ub)
        return max(
            in_box, max_abs(values - inside), optimality(inside, -self.y, problem.row_lb, problem.row_ub)
        )

    def is_inside(self) -> NDArray[np.bool_]:
        return (self.problem.lb < self.x) & (self.x < self.problem.ub)

    def is_exact(self) -> bool:
        """Whether the residual has vanished, or nothing can move."""
        has_vanished = self.size <= min(4 * self.rounding, 1e-12 * self.data_size)
        return has_vanished or not np.count_nonzero(self.problem.lb < self.problem.ub)

    def is_within_tol(self) -> bool:
        return self.tol is not None and self.optimality() <= self.tol

    def is_solved(self) -> bool:
        if self._is_verified is None:
            self._is_verified = self.is_within_tol() or self._verify()
        return self._is_verified

    def _verify(self) -> bool:
        """Ask the verifier about the fit as a QP, scaled so that each column and the terms have length 1."""
        given, lengths, terms = self.problem, self.design.lengths, self.terms or 1.0
        scales, residual, data = lengths / terms, self.size / terms, self.data_size / terms
        ones, g, x = np.ones(given.n), self.cosines * residual, self.x * scales
        lb, ub = given.lb * scales, given.ub * scales
        problem: Any = changed(given, q=data * ones, lb=lb, ub=ub)
        if len(y := self.y):
            problem = changed(problem, A=scaled_columns(given.A, 1 / scales))
            y, z_box = y / terms / terms, self.z_box / lengths / terms
        else:
            z_box = bound_multipliers(x, g, lb, ub)
        f = 0.5 * max(residual * residual, abs(residual * residual - data * data))
        gradient = Gradient(f, g, ones, residual * ones, residual)
        check = Verifier(problem, None, ones).check(x, y, z_box, gradient)
        return DEFAULT_TOLERANCE.error(check) <= 1

    def answer(
        self, has_converged: bool, stop: Stop = Stop.STALLED, verdict: Verdict | None = None
    ) -> Answer:
        """If the route `has_converged`, the verifier has the last word. If not, `stop` says why."""
        problem, conflict = self.problem, self.conflict
        if conflict is not None:
            verdict = conflict.verdict
        elif verdict is None:
            verdict = SOLVED if has_converged and self.is_solved() else unsolved(self.monitor.limit or stop)
        cost = 0.5 * self.size * self.size
        return Answer(
            verdict=verdict,
            method=self.method,
            preconditioner=self.preconditioner,
            x=self.x,
            y=self.y,
            z_box=self.z_box
            if problem.m
            else bound_multipliers(self.x, self.gradient(), problem.lb, problem.ub),
            farkas=None if conflict is None else conflict.farkas,
            fun=cost,
            optimality=self.optimality(),
            nfev=self.nfev,
            njev=self.nfev,
            own={"fun": self.residual, "cost": cost, "unbounded_sol": self.unbounded_solution},
        )
