"""The best point of a fit, measured with A itself, and the verdict on it."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dnrm2

from sparsebox._core.base.csr import Csr, with_data
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.verifier.fits import LIGHT_ROW_LIMITS, fit_optimality
from sparsebox._core.verifier.optimality import bound_multipliers, optimality
from sparsebox._fits.problem import FitProblem
from sparsebox._problem import changed
from sparsebox._result import SOLVED, Verdict, unsolved
from sparsebox._types import Sparse, Vector
from sparsebox._verify.candidate import Answer
from sparsebox._verify.tolerance import DEFAULT_RTOL
from sparsebox._verify.verifier import Gradient, Verifier

ROUNDING = 4  # of the residual's length, in units of the precision of its terms
MAX_LIGHT_COSINE = 1e-3  # relative to the light rows; a gradient this small needs no excuse
MIN_SHARE, MIN_IMBALANCE = LIGHT_ROW_LIMITS
MIN_GAIN = 100  # of the residual, over the rounding that a far larger x brings with it
MAX_LENGTH = 1e100  # of a column beside the terms, whose square the verifier takes
MAX_UNBOUNDED_SOLUTION = 50  # unknowns; beyond, the solution without bounds would cost more than the fit


def norm(v: Vector) -> float:
    """Unlike NumPy's, its squares do not overflow."""
    return dnrm2(v) if len(v) else 0.0


def scaled_columns(A: Sparse, scales: Vector) -> Sparse:
    return with_data(A, A.data * scales.take(A.indices)) if A.shape[0] else A


def residuals(problem: FitProblem, x: Vector) -> tuple[Vector, Vector, float]:
    """Those of the data and of the ridge term, and their joint length."""
    design = problem.design
    residual = design.times(x) - problem.b
    damped = design.damping * design.lengths * x if design.has_ridge else design.damping
    return residual, damped, math.hypot(norm(residual), norm(damped))


class State(NamedTuple):
    x: Vector
    y: Vector
    z_box: Vector
    size: float
    rounding: float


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

    def move_to(self, x: Vector, only_if_better: bool = True, is_stable: bool = False) -> None:
        """`is_stable` says that x comes from a factorization of A itself, which heavy rows do not mislead."""
        if not max_abs(x) < math.inf:
            return
        design = self.design
        self.nfev += 1
        residual, damped, size = residuals(self.problem, x)
        if size < math.inf and (
            not only_if_better or self.size == math.inf or size <= self.size + self.rounding
        ):
            self.x, self.residual, self.size, unit = x, residual, size, size or 1.0
            self.terms = self.data_size + norm(x * design.lengths)
            self.cosines = design.transposed_times(residual / unit) / design.lengths
            if design.has_ridge:
                self.cosines += design.damping * damped / unit
        self.is_stable = is_stable  # a point that it does not improve is as good
        self._error: float | None = None

    def state(self) -> State:
        return State(self.x, self.y, self.z_box, self.size, self.rounding)

    def return_to(self, state: State) -> None:
        """To a point that has been verified."""
        self.move_to(state.x, only_if_better=False, is_stable=True)
        self.y, self.z_box = state.y, state.z_box

    def has_run_off(self, before: State) -> bool:
        """Whether x has grown along a null vector of A, so that rounding explains what it has gained."""
        return (
            self.rounding > MIN_GAIN * before.rounding and before.size - self.size < MIN_GAIN * self.rounding
        )

    @property
    def rounding(self) -> float:
        """The error to expect in `size`."""
        return ROUNDING * self.design.precision * self.terms

    def gradient(self) -> Vector:
        return self.cosines * self.size * self.design.lengths

    def optimality(self) -> float:
        problem, g = self.problem, self.gradient()
        if not problem.m:
            return optimality(self.x, g, problem.lb, problem.ub)
        return fit_optimality(Csr(problem.A), problem, self.x, g, self.y)

    def is_inside(self) -> NDArray[np.bool_]:
        return (self.problem.lb < self.x) & (self.x < self.problem.ub)

    def is_exact(self) -> bool:
        """Whether the residual has vanished, or nothing can move."""
        limit = min(4 * self.rounding, max(1e-12, 4 * self.design.precision) * self.data_size)
        is_fixed = not np.count_nonzero(self.problem.lb < self.problem.ub)
        return is_fixed or (self.size <= limit and self.is_solved())

    def is_within_tol(self) -> bool:
        return self.tol is not None and self.optimality() <= self.tol and self.is_solved()

    def is_solved(self) -> bool:
        """A `tol` that is met loosens the rule, as it does for a QP with constraints."""
        if self._error is None:
            self._error = self._verified_error()
        tol = self.tol
        return self._error <= DEFAULT_RTOL or (tol is not None and max(self._error, self.optimality()) <= tol)

    def _verified_error(self) -> float:
        """Ask the verifier about the fit as a QP, whose objective is divided by the square of `terms`.

        The variables keep the caller's units, unless the squares of their columns would then overflow.
        """
        given, design, unit = self.problem, self.design, self.terms or 1.0
        lengths = np.clip(design.lengths / unit, 1 / MAX_LENGTH, MAX_LENGTH)
        scales, to_gradient = design.lengths / unit / lengths, lengths / design.lengths
        x, sums = self.x * scales, design.gradient_terms(self.x, given.b, unit) * to_gradient
        if design.has_ridge:
            ridge = (design.damping * lengths) ** 2 * x
            sums[1:] += ridge, abs(ridge), abs(ridge)
        q, g, terms, sizes = sums
        if not self.is_stable and self._hides_light_rows(terms / lengths, sizes / lengths):
            return math.inf
        problem: Any = changed(given, q=q, lb=given.lb * scales, ub=given.ub * scales)
        if len(y := self.y):
            problem = changed(problem, A=scaled_columns(given.A, 1 / scales))
            y, z_box = y / unit / unit, self.z_box * to_gradient / unit
        else:
            z_box = bound_multipliers(x, g, problem.lb, problem.ub)
        verifier = Verifier(problem, None, lengths * lengths, links=given.links)
        gradient = Gradient(0.0, g, terms, sizes, 0.5 * (self.size / unit) ** 2)
        return verifier.check(x, y, z_box, gradient).errors.relative

    def _hides_light_rows(self, terms: Vector, sizes: Vector) -> bool:
        """Whether rounding in heavy rows hides the gradient of lighter ones, but not their cost."""
        share = sizes.sum() / terms.sum()  # of the gradient's terms that come from the residual
        if not share < MIN_SHARE:
            return False
        loose = self.cosines + bound_multipliers(self.x, self.cosines, self.problem.lb, self.problem.ub)
        if not self.problem.m and max_abs(loose) <= MAX_LIGHT_COSINE * self.design.light_row:
            return False
        rows = (
            self.design.times(np.random.default_rng(0).standard_normal(len(terms)) / self.design.lengths) != 0
        )
        size = math.hypot(norm(self.residual[rows]), norm(residuals(self.problem, self.x)[1]))
        return bool(size > MIN_IMBALANCE * max(share * self.terms, self.design.precision * self.terms))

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
