"""The test for a box, applied to the Lagrangian f(x) + yᵀ(Bv - b) in the box of v.

An interior point is never on a bound. So the gradient of a variable counts only as far as the variable can
follow it: in proportion to its distance from the bound, once that is less than its scale. The test's slope
then includes the duality gap.
"""

import numpy as np

from sparsebox._barrier.curvature import Curvature
from sparsebox._barrier.lagrangian import Lagrangian
from sparsebox._callables.noise import EPS
from sparsebox._core.base.monitor import Monitor, Stop
from sparsebox._core.box.point import Point
from sparsebox._core.box.stopping import SmoothTest, shares_of_room
from sparsebox._core.dense.sqp_model import SqpModel
from sparsebox._core.objectives.objective import Callables
from sparsebox._options import Options
from sparsebox._types import Vector

ZERO_SLOPE = 1e-10  # relative to the scale of f; tuned


class Residual:
    """The part of the Lagrangian's gradient that counts, and its noise. It serves as an `Evaluator`."""

    def __init__(self, lagrangian: Lagrangian) -> None:
        self.lagrangian, self.functions, self.form = lagrangian, lagrangian.functions, lagrangian.form
        self.differences, self.refine = self.functions.differences, self.functions.refine
        self.value, self.noise = lagrangian.value, np.zeros(len(lagrangian.start))

    @property
    def nfev(self) -> int:
        return self.functions.nfev

    @property
    def latest_value(self) -> float:
        return self.functions.latest_value

    def gradient(self, v: Vector) -> Vector:
        self.lagrangian.move(self.lagrangian.v, self.latest_value)
        return self.current()

    def noise_scale(self, v: Vector, f: float) -> float:
        return self.functions.noise_scale(v[: self.form.n], f) + self._offset_error() / EPS

    def _offset_error(self) -> float:
        """The change in f that comes from keeping the forced variables off their bounds."""
        return float(self.lagrangian.largest_gradient @ self.form.offsets) if self.form.has_forced else 0.0

    def measure_noise(self, v: Vector, f: float) -> bool:
        measured = self.functions.measure_noise(v[: self.form.n], f)
        self._update_noise()
        return measured

    def current(self) -> Vector:
        v, r = self.lagrangian.v, self.lagrangian.reduced_gradient()
        self.shares = shares_of_room(v, self.lagrangian.start, r, self.form.lb, self.form.ub)
        self._update_noise()
        return r * self.shares

    def _update_noise(self) -> None:
        noise = EPS * (np.abs(self.lagrangian.g) + self.form.magnitudes.T @ np.abs(self.lagrangian.y))
        noise[: self.form.n] += self.functions.noise.gradient
        noise += self._offset_error() / self.lagrangian.sizes
        np.multiply(noise, self.shares, out=self.noise)


class BarrierStopping:
    def __init__(self, lagrangian: Lagrangian, options: Options) -> None:
        """It also hands the options to the Lagrangian's functions."""
        self.lagrangian, self.tol, self.residual = lagrangian, options.tol, Residual(lagrangian)
        v = lagrangian.start
        self.objective = Callables(self.residual, len(v))
        self.point = Point(v.copy(), np.full(len(v), -np.inf), np.full(len(v), np.inf))
        self.test = SmoothTest(self.objective, self.point, self.tol)
        self.x, self.g = np.asarray(self.point.x), np.asarray(self.point.g)
        self.test.gradient_noise = self.residual.noise
        lagrangian.functions.configure(options, self.objective)
        lagrangian.functions.set_ftol(self.test)

    def recovers(self, model: Curvature | SqpModel) -> bool:
        """After a search has failed: whether there is something left to change."""
        if model.updates > 1 and not self.test.has_stagnated:
            model.reset(model.diagonal)
            return True
        return self.test.try_again()

    def limit(self, monitor: Monitor) -> Stop:
        """The caller's limit that has been reached, or RUNNING."""
        if self.residual.nfev >= self.objective.max_evaluations:
            return Stop.EVALUATION_LIMIT
        return Stop.RUNNING if monitor.within_limits() else monitor.limit

    def publish(self) -> None:
        """Show the Lagrangian's point to the compiled test."""
        v, f = self.lagrangian.v, self.lagrangian.f
        self.x[:], self.g[:] = v, self.residual.current()
        self.test.take_point(f, self.residual.noise_scale(v, f))

    def passes(self, first: bool, gap: float) -> bool:
        self.publish()
        if first:
            self.test.restart()
        met = self.test.is_met()
        if self.test.ftol_met:
            unit = 1 if self.test.absolute_ftol else max(abs(self.lagrangian.f), 1)
            self.test.ftol_met = met = gap <= self.test.ftol * unit
        elif met and self.tol is not None:
            met = self.lagrangian.optimality() <= self.tol
        return met and self.lagrangian.is_feasible()

    def error(self) -> float:
        self.publish()
        if not self.lagrangian.is_feasible():
            return np.inf
        if self.tol is not None:
            return max(self.lagrangian.optimality(), self.tol)
        return max(self.test.excess_slope, ZERO_SLOPE * self.test.f_scale())
