"""The test for a box, applied to the Lagrangian f(x) + yᵀ(Bv - b) in the box of v.

An interior point is never on a bound. So the gradient of a variable counts only as far as the variable can
follow it: in proportion to its distance from the bound, once that is less than its scale. The test's slope
then includes the duality gap.
"""

import numpy as np

from sparsebox._barrier.slack_form import SlackForm
from sparsebox._callables.evaluator import Evaluator
from sparsebox._callables.noise import EPS
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.box.point import Point
from sparsebox._core.box.stopping import SmoothTest, variable_scales
from sparsebox._core.objectives.objective import Callables
from sparsebox._core.verifier.optimality import optimality
from sparsebox._types import Vector

State = tuple[Vector, float, Vector, Vector]
# All are tuned.
MIN_SCALE = 1e-3  # of a variable, relative to its size at the start
ZERO_SLOPE = 1e-10  # relative to the scale of f


class Lagrangian:
    """The point v with f, its gradient g and the multipliers y. To `Callables` it is an `Evaluator`."""

    def __init__(
        self, functions: Evaluator, form: SlackForm, v: Vector, sizes: Vector, tol: float | None
    ) -> None:
        self.functions, self.form, self.tol, self.sizes = functions, form, tol, sizes
        self.differences, self.refine, self.x0 = (
            functions.differences,
            functions.refine,
            functions.noise.start,
        )
        self.start, self.y = v, np.zeros(len(form.b))
        self.objective = Callables(self, len(v))
        self.point = Point(v.copy(), np.full(len(v), -np.inf), np.full(len(v), np.inf))
        self.test = SmoothTest(self.objective, self.point, tol)
        self.test.gradient_noise = self.gradient_noise = np.zeros(len(v))
        self.units = np.concatenate([np.ones(form.n), form.lengths[form.inequalities]])  # the caller's

    @property
    def state(self) -> State:
        return self.v, self.f, self.g, self.y

    @state.setter
    def state(self, state: State) -> None:
        self.v, self.f, self.g, self.y = state

    @property
    def nfev(self) -> int:
        return self.functions.nfev

    @property
    def latest_value(self) -> float:
        return self.functions.latest_value

    @property
    def out_of_evaluations(self) -> bool:
        return self.nfev >= self.objective.max_evaluations

    def value(self, v: Vector) -> float:
        return self.functions.value(v[: self.form.n])

    def gradient(self, v: Vector) -> Vector:
        self.move(self.v, self.latest_value)
        return self._residual()

    def noise_scale(self, v: Vector, f: float) -> float:
        return self.functions.noise_scale(v[: self.form.n], f)

    def measure_noise(self, v: Vector, f: float) -> bool:
        measured = self.functions.measure_noise(v[: self.form.n], f)
        self._update_noise()
        return measured

    def evaluate(self, v: Vector) -> bool:
        self.v, self.f, self.g = v, self.value(v), np.full(len(v), np.nan)
        self.is_finite = self.move(v, self.f)
        return self.is_finite

    def move(self, v: Vector, f: float) -> bool:
        """To the point of the latest value, unless its gradient is not finite."""
        g = np.zeros(len(v))
        g[: self.form.n] = self.functions.gradient(v[: self.form.n])
        g[(self.form.lb == self.form.ub) & ~np.isfinite(g)] = 0
        if not (np.isfinite(f) and np.isfinite(g).all()):
            return False
        self.v, self.f, self.g = v, f, g
        return True

    def reduced_gradient(self) -> Vector:
        return self.g + self.form.Bt @ self.y

    def optimality(self) -> float:
        """The largest KKT residual, in the caller's units."""
        form, units = self.form, self.units
        v = form.extended(self.v[: form.n])
        violation = np.abs(form.residual(v) * form.lengths).max(initial=0)
        return max(
            optimality(v * units, self.reduced_gradient() / units, form.lb * units, form.ub * units),
            violation,
        )

    def scales(self) -> Vector:
        return np.maximum(variable_scales(self.v, self.start), MIN_SCALE * self.sizes)

    def is_feasible(self) -> bool:
        return self.form.is_feasible(self.v, self.scales())

    def publish(self) -> None:
        np.asarray(self.point.x)[:], np.asarray(self.point.g)[:] = self.v, self._residual()
        self.test.take_point(self.f, self.noise_scale(self.v, self.f))

    def passes(self, first: bool, gap: float) -> bool:
        self.publish()
        if first:
            self.test.restart()
        met = self.test.is_met()
        if self.test.ftol_met:
            self.test.ftol_met = met = gap <= self.test.ftol * (
                1 if self.test.absolute_ftol else max(abs(self.f), 1)
            )
        elif met and self.tol is not None:
            met = self.optimality() <= self.tol
        return met and self.is_feasible()

    def error(self) -> float:
        self.publish()
        if not self.is_feasible():
            return np.inf
        if self.tol is not None:
            return max(self.optimality(), self.tol)
        return max(self.test.excess_slope, ZERO_SLOPE * self.test.f_scale())

    def report(self, monitor: Monitor, phase: str) -> bool:
        return monitor.report(
            self.v[: self.form.n], self.f, self.optimality() if monitor.observed else 0, phase
        )

    def _residual(self) -> Vector:
        r, scales = self.reduced_gradient(), variable_scales(self.v, self.start)
        room = np.where(r > 0, self.v - self.form.lb, self.form.ub - self.v)
        self.shares = np.divide(room, scales, out=1.0 * (room > 0), where=room < scales)
        self._update_noise()
        return r * self.shares

    def _update_noise(self) -> None:
        noise = EPS * (np.abs(self.g) + self.form.magnitudes.T @ np.abs(self.y))
        noise[: self.form.n] += self.functions.noise.gradient
        self.gradient_noise[:] = noise * self.shares
