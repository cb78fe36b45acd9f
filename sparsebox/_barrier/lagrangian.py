"""The point of the barrier method, with f, its gradient and the multipliers of the rows."""

from math import inf

import numpy as np

from sparsebox._barrier.slack_form import SlackForm
from sparsebox._callables.evaluator import Evaluator
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.box.stopping import variable_scales
from sparsebox._core.verifier.optimality import optimality
from sparsebox._types import Vector

State = tuple[Vector, float, Vector, Vector]
MIN_SCALE = 1e-3  # of a variable, relative to its size at the start; tuned


class Lagrangian:
    """f(x) + yᵀ(Bv - b) at the point v, where f has the gradient g."""

    def __init__(self, functions: Evaluator, form: SlackForm, v: Vector, sizes: Vector) -> None:
        self.functions, self.form, self.sizes, self.x0 = functions, form, sizes, functions.noise.start
        self.start, self.y = v, np.zeros(len(form.b))
        self.largest_gradient = np.zeros(len(v))  # of f by each variable, so far
        self.units = np.concatenate([np.ones(form.n), form.lengths[form.inequalities]])  # the caller's

    @property
    def state(self) -> State:
        return self.v, self.f, self.g, self.y

    @state.setter
    def state(self, state: State) -> None:
        self.v, self.f, self.g, self.y = state

    def value(self, v: Vector) -> float:
        return self.functions.value(v[: self.form.n])

    def evaluate(self, v: Vector) -> bool:
        self.v, self.f, self.g = v, self.value(v), np.full(len(v), np.nan)
        self.is_finite = self.move(v, self.f)
        return self.is_finite

    def move(self, v: Vector, f: float) -> bool:
        """To the point of the latest value, unless its gradient is not finite."""
        g = np.zeros(len(v))
        g[: self.form.n] = self.functions.gradient(v[: self.form.n])
        if not max_abs(g) < inf:
            g[(self.form.lb == self.form.ub) & ~np.isfinite(g)] = 0
        if not (abs(f) < inf and max_abs(g) < inf):
            return False
        self.v, self.f, self.g = v, f, g
        np.maximum(self.largest_gradient, np.abs(g), out=self.largest_gradient)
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

    def report(self, monitor: Monitor, phase: str) -> bool:
        return monitor.report(
            self.v[: self.form.n], self.f, self.optimality() if monitor.observed else 0, phase
        )
