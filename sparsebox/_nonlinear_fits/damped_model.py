"""The Gauss–Newton model of a large or constrained fit, whose minimizer the driver finds.

Each step costs a solve, so the damping takes the place of a radius. It changes as in H. B. Nielsen (1999),
"Damping parameter in Marquardt's method", but may fall faster. Near a solution with large residuals, a few
variables may overshoot in every step. They get a damping of their own, so that the others are not held back.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from sparsebox import _costs as costs
from sparsebox._caching import cached_property
from sparsebox._core.base.csr import Csr, with_data
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import inner, max_abs
from sparsebox._core.nonlinear_fits.jacobian import Gram
from sparsebox._fits.design_matrix import gram_cost
from sparsebox._fits.fit import norm, scaled_columns
from sparsebox._fits.problem import FitProblem
from sparsebox._nonlinear_fits.face_steps import MIN_GRAM_DAMPING, FaceSteps
from sparsebox._nonlinear_fits.iterate import Iterate
from sparsebox._nonlinear_fits.model import GOOD_RATIO, NO_ROWS, POOR_RATIO, Model, Step
from sparsebox._nonlinear_fits.problem import NonlinearFit
from sparsebox._options import Options
from sparsebox._problem import Problem, QuadraticProblem, unchecked
from sparsebox._result import Status
from sparsebox._transforms.shift import Shift
from sparsebox._types import Vector
from sparsebox._verify.candidate import Answer

# All are tuned. The damping is relative to a column of length 1.
FIRST_DAMPING = 1e-3
MIN_FACTOR = 1e-3  # on it, after one step
MIN_RAISED_DAMPING = 1e-8  # after a step that fails
MIN_DAMPING = 1e-26
MAX_HELD_BACK = 3  # steps in a row that the least damping dominates; then it falls, and products use J itself
MAX_DAMPED_SHARE = 0.1  # of a step's decrease; a damping that takes more dominates it
MIN_TRUE_RATIO = 0.9  # a late step with a smaller one has overshot
MAX_LATE_DECREASE = 1e-3  # of the cost
MAX_OWN_DAMPING = 1
MAX_FORCING = 1e-3  # the share of the gradient that an iteration may leave
MIN_FORCING = 1e-7
LINEAR_FORCING = 3e-2  # while steps overshoot, since they then gain less than a digit anyway
ROW_ACCURACY = 1e-10  # relative to the terms of a constraint
FIRST_GROWTH = 4  # of the damping, after a step that fails

Solve = Callable[[Problem, Options, Monitor], Answer]  # the driver


class DampedModel(Model):
    """Its variables are u = scales · p / unit, and its residuals are divided by the unit, which is ‖b‖."""

    point: Iterate

    def __init__(self, problem: NonlinearFit, solve: Solve, threads: int | None, monitor: Monitor) -> None:
        self.problem, self.solve, self.monitor = problem, solve, monitor
        self.options = Options(threads=threads)
        self.damping, self.growth, self.forcing, self.held_back = FIRST_DAMPING, FIRST_GROWTH, MAX_FORCING, 0
        self.overshoots, self.own_damping = False, np.zeros(problem.n)
        self.gram: Gram | None = None
        self.face_steps = FaceSteps(monitor)
        self.may_square: bool | None = None  # whether JᵀJ is cheap enough

    @property
    def least_damping(self) -> float:
        """Less than is needed would let rounding move x far along dependent columns."""
        return MIN_GRAM_DAMPING if self.held_back < MAX_HELD_BACK else MIN_DAMPING

    def load(self, point: Iterate, roots: Vector, scales: Vector) -> None:
        earlier, self.point, self.roots = self.point if self.overshoots else point, point, roots
        is_given = self.problem.x_scale is not None
        self.scales = scales * (max_abs(point.weighted_lengths / scales) or 1.0) if is_given else scales
        if earlier.x is not point.x:  # the curvature that JᵀJ leaves out, as the last step shows it
            missed = (point.gradient - earlier.J.T @ point.slopes) / (point.x - earlier.x) / self.scales**2
            self.own_damping = np.nan_to_num(missed).clip(0, MAX_OWN_DAMPING)
        if self.may_square is None or not sp.issparse(point.J):
            self.may_square = sp.issparse(point.J) and gram_cost(point.J) <= costs.MAX_MODEL_GRAM_COST
        for name in ("squared", "matrix"):
            vars(self).pop(name, None)

    @cached_property
    def squared(self) -> Csr:
        J = Csr(self.point.J)
        if self.gram is None or not self.gram.fits(J):
            self.gram = Gram(J)
        return self.gram.product(J, self.roots * self.roots, 1 / self.scales)

    @cached_property
    def matrix(self) -> Any:
        if type(J := self.point.J) is np.ndarray:
            return np.ascontiguousarray(self.roots[:, None] * J / self.scales)
        roots, scales = self.roots, self.scales
        if isinstance(J, LinearOperator):
            return LinearOperator(
                J.shape,
                lambda u: roots * J.matvec(u / scales),
                lambda r: J.rmatvec(roots * r) / scales,
                dtype=float,
            )
        return with_data(J, J.data * roots.repeat(np.diff(J.indptr)) / scales.take(J.indices))

    def step(self, b: Vector, lower: Vector, upper: Vector, is_full: bool = False) -> Step | None:
        J, unit, damping = self.point.J, norm(b) or 1.0, self.least_damping if is_full else self.damping
        factors = unit / self.scales
        low, high = lower / factors, upper / factors
        q = (J.T @ (self.roots * b)) / self.scales / unit
        own = self.own_damping * (not is_full)
        u, y, is_solved = None, NO_ROWS, True
        if self.may_square and not self.problem.m:
            exact = (lambda v: (self.matrix @ v) @ self.matrix) if damping < MIN_GRAM_DAMPING else None
            u = self.face_steps.minimizer(self.squared, damping + own, q, low, high, exact)
        if u is None:
            answer = self._by_driver(b / unit, q, damping + own, low, high, factors)
            u, y, is_solved = answer.x, answer.y * unit * unit, answer.verdict.status == Status.SOLVED
        change = np.where(u <= low, lower, np.where(u >= high, upper, u * factors))
        if self.monitor.limit or not (is_solved or self._meets_constraints(change)):
            return None
        product = self.roots * (J @ change)
        decrease = -inner(product, b + 0.5 * product) - 0.5 * unit * unit * inner(u, own * u)
        self.forcing = min(max(abs(decrease) ** 0.5 / unit, MIN_FORCING), MAX_FORCING)
        is_damped = damping > self.least_damping or bool(own.any()) or not is_solved
        return Step(change, decrease, is_damped, unit * norm(u), y=y)

    def _meets_constraints(self, change: Vector) -> bool:
        """Then a step may serve, though the driver could not verify it."""
        problem, x = self.problem, self.point.x
        values, allowed = problem.A @ (x + change), ROW_ACCURACY * (abs(problem.A) @ (abs(x) + abs(change)))
        return bool((np.maximum(problem.row_lb - values, values - problem.row_ub) <= allowed).all())

    def _by_driver(
        self, b: Vector, q: Vector, damping: Vector, low: Vector, high: Vector, factors: Vector
    ) -> Answer:
        problem, options = self.problem, self.options
        monitor = self.monitor.nested(self.face_steps.driver_limit)
        row_lb, row_ub = Shift(problem, self.point.x).row_bounds()
        shared = {
            "A": scaled_columns(problem.A, factors),
            "row_lb": row_lb,
            "row_ub": row_ub,
            "lb": low,
            "ub": high,
        }
        if not (problem.m or type(self.point.J) is np.ndarray):
            forcing = LINEAR_FORCING if self.own_damping.any() else self.forcing
            options = options.changed(tol=forcing * max_abs(q * np.where(q > 0, low < 0, high > 0)))
        if self.may_square:
            P = self.squared.as_scipy().copy()
            P.setdiag(P.diagonal() + np.maximum(damping, MIN_GRAM_DAMPING))
            qp = unchecked(QuadraticProblem, P=P, q=q, **shared)
            answer = self.solve(qp, options.changed(parameters={"assume_convex": True}), monitor)
            self.face_steps.compare(answer, monitor.nit)
        else:
            fit = unchecked(FitProblem, matrix=self.matrix, b=-b, ridge=damping, **shared)
            answer = self.solve(fit, options, monitor)
        self.monitor.ncg += monitor.ncg
        return answer

    def adapt(self, ratio: float, step: Step) -> None:
        self.overshoots |= ratio < MIN_TRUE_RATIO and step.decrease < MAX_LATE_DECREASE * self.point.cost
        if self.held_back < MAX_HELD_BACK:
            is_held_back = (
                self.damping == self.least_damping
                and self.damping * step.length**2 > MAX_DAMPED_SHARE * step.decrease
            )
            self.held_back = self.held_back + 1 if is_held_back and ratio > GOOD_RATIO else 0
        if ratio >= POOR_RATIO:
            factor, self.growth = max(1 - (2 * min(ratio, 1) - 1) ** 3, MIN_FACTOR), FIRST_GROWTH
            self.damping = max(factor * self.damping, self.least_damping)
        else:  # far less damping than the curvature along the step would not shorten it
            least = min(MIN_RAISED_DAMPING, abs(step.decrease) / (step.length**2 or 1.0))
            self.damping = min(max(self.growth * self.damping, least), 1 / MIN_DAMPING)
            self.growth *= 2

    def widen(self) -> bool:
        could_fall = self.damping > self.least_damping or bool(self.own_damping.any())
        self.damping, self.own_damping = self.least_damping, 0 * self.own_damping
        return could_fall
