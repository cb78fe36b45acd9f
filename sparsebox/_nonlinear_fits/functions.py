"""The cost of a nonlinear fit and its derivatives, for the method and for the final check."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from sparsebox._callables.evaluator import Evaluator
from sparsebox._callables.noise import EPS, NOISE_MARGIN
from sparsebox._core.base.monitor import Monitor
from sparsebox._nonlinear_fits.differences import Differences
from sparsebox._nonlinear_fits.iterate import Iterate
from sparsebox._nonlinear_fits.precision import measured_precision
from sparsebox._nonlinear_fits.problem import NonlinearFit
from sparsebox._nonlinear_fits.residuals import Residuals
from sparsebox._problem import SmoothProblem, unchecked
from sparsebox._types import Vector


class FitFunctions:
    def __init__(self, problem: NonlinearFit, start: Vector, monitor: Monitor) -> None:
        self.loss, self.residuals, self.njev = problem.loss, Residuals(problem, monitor), 0
        self.differences = None if callable(problem.jac) else Differences(self.residuals, start)
        self.first_residuals = first = self.residuals(start)
        if not np.isfinite(first).all():
            i = int(np.isfinite(first).argmin())
            raise ValueError(f"Residuals are not finite in the initial point: fun(x0)[{i}] is {first[i]}")
        self.latest = start, first
        if self.differences is not None and problem.sparsity is not None:
            if (rows := problem.sparsity.shape[0]) != len(first):
                raise ValueError(f"jac_sparsity must have {len(first)} rows, but has {rows}")
            self.differences.set_pattern(problem.sparsity)

    def first_iterate(self) -> Iterate:
        start, residuals = self.latest
        if not (cost := self.loss.cost(residuals)) < np.inf:
            raise ValueError(f"the cost is {cost} at the start; rescale the residuals")
        if not (point := self.iterate(start, residuals, cost)).is_finite:
            raise ValueError(
                f"column {np.isfinite(point.lengths).argmin()} of the Jacobian is not finite at the start"
            )
        self.residuals.has_limits = True
        return point

    def residuals_at(self, x: Vector) -> Vector:
        if x.tobytes() != self.latest[0].tobytes():
            self.latest = x, self.residuals(x)
        return self.latest[1]

    def cost(self, x: Vector) -> float:
        return self.loss.cost(self.residuals_at(x))

    def gradient(self, x: Vector) -> Vector:
        cost = self.cost(x)
        return self.iterate(x, self.latest[1], cost).gradient if cost < np.inf else np.full(len(x), np.nan)

    def iterate(self, x: Vector, residuals: Vector, cost: float) -> Iterate:
        point = Iterate(x, residuals, cost, self.loss)
        if self.differences is None:
            point.set_jacobian(self.residuals.jacobian(x), self.first_residuals)
        else:
            self.differences.complete(point, self.first_residuals, is_start=not self.njev)
        self.njev += 1
        return point


class FitEvaluator(Evaluator):
    """The cost as a smooth function with a gradient. Its terms and its noise follow from the Jacobian."""

    point: Iterate

    def __init__(self, fit: FitFunctions, start: Vector) -> None:
        given = fit.residuals.problem
        smooth = unchecked(SmoothProblem, lb=given.lb, ub=given.ub, fun=fit.cost, grad=fit.gradient)
        super().__init__(smooth, start, fit.residuals.monitor)
        self.fit, self.measured_at, self.relies_on_values = fit, start[:0], True

    def move_to(self, point: Iterate) -> None:
        """The method's latest point."""
        self.point, self.latest_value = point, point.cost
        self.cost_noise, self.noise.gradient[:] = point.noise(self.fit.residuals.precision)
        self.recent.append((point.x, point.cost, point.gradient))
        if not self.has_value:
            self.first_value, self.has_value, self.has_gradient = point.cost, True, True
        if not point.cost > self.best[1]:
            self.best = self.recent[-1]

    def noise_scale(self, x: Vector, f: float) -> float:
        return max(f, self.cost_noise / EPS)

    def measure_noise(self, x: Vector, f: float) -> bool:
        return self.adapt_to_noise()

    def adapt_to_noise(self) -> bool:
        """Measure it at the method's point. True if the residuals are far from as precise as was assumed."""
        point, residuals = self.point, self.fit.residuals
        if point.x is self.measured_at:
            return False
        self.measured_at, measured = point.x, measured_precision(residuals, point)
        if 1 / NOISE_MARGIN < measured / residuals.precision < NOISE_MARGIN:
            return False
        residuals.precision = measured
        self.cost_noise, self.noise.gradient[:] = point.noise(measured)
        return True

    def likely_changes(self, lengths: Vector) -> Vector | None:
        """By the Gauss–Newton matrix."""
        point = self.point
        if isinstance(point.J, LinearOperator):
            return point.weighted_lengths**2 * lengths
        magnitudes = abs(point.J)
        return (np.abs(point.curvatures) * (magnitudes @ lengths)) @ magnitudes
