"""A primal-dual point inside the bounds, and its Newton step for a barrier parameter μ."""

from typing import NamedTuple

import numpy as np

from sparsebox._barrier.newton import BarrierEquations, HessianModel
from sparsebox._barrier.slack_form import SlackForm
from sparsebox._core.base.monitor import Monitor
from sparsebox._types import Vector

NEAR_BOUND = 1e-6  # relative to the bound; a smaller distance has more digits than v can hold


class Step(NamedTuple):
    v: Vector
    distances: Vector
    z: Vector
    y: Vector  # the new multipliers, not their change


class Iterate:
    """Each finite bound of a variable that can move has a distance from it and a multiplier z, both > 0."""

    def __init__(self, form: SlackForm, v: Vector, lb: Vector, ub: Vector, monitor: Monitor) -> None:
        self.form, self.v, self.lb, self.ub = form, v, lb, ub
        lower, upper = (np.flatnonzero(np.isfinite(bound) & (lb < ub)) for bound in (lb, ub))
        self.variables = np.concatenate([lower, upper])
        self.signs = np.repeat([1.0, -1.0], [len(lower), len(upper)])
        self.bounds = np.concatenate([lb[lower], ub[upper]])
        self.near = NEAR_BOUND * np.abs(self.bounds)
        self.distances = self.gather(v) - self.signs * self.bounds
        self.z, self.y = 1 / self.distances, np.zeros(len(form.b))
        self.system = BarrierEquations(form.B, lb < ub, monitor)

    @property
    def gap(self) -> float:
        return float(self.distances @ self.z)

    def gather(self, v: Vector) -> Vector:
        """The rate at which each distance grows along v."""
        return self.signs * v[self.variables]

    def scatter(self, values: Vector) -> Vector:
        """The sum over the bounds of each variable."""
        return np.bincount(self.variables, values, len(self.v)).astype(float, copy=False)

    def factor(self, hessian: HessianModel, floor: Vector) -> None:
        self.rounding, self.residual = self.form.rounding(self.v), self.form.residual(self.v)
        self.residual[np.abs(self.residual) <= self.rounding] = 0
        self.system.factor(hessian, self.scatter(self.z / self.distances), floor)

    def newton_step(self, g: Vector, forces: Vector) -> Step:
        """`forces` is the derivative of minus the barrier by each distance: μ / distance for a logarithm."""
        rhs = self.scatter(self.signs * forces) - g - self.form.Bt @ self.y
        v, dy = self.system.solve(rhs, self.residual, self.rounding)
        distances = self.gather(v)
        return Step(v, distances, forces - self.z * (1 + distances / self.distances), self.y + dy)

    def longest(self, step: Step) -> float:
        """The step length at which a bound is reached."""
        return 1 / max(-float((step.distances / self.distances).min(initial=0)), 1e-300)

    def trial(self, step: Step, alpha: float) -> tuple[Vector, Vector]:
        """(v, its distances) after a step."""
        v, distances = self.v + alpha * step.v, self.distances + alpha * step.distances
        near = distances < self.near
        v[self.variables[near]] = self.bounds[near] + self.signs[near] * distances[near]
        np.clip(v, self.lb, self.ub, out=v)
        return v, np.where(near, distances, self.gather(v) - self.signs * self.bounds)

    def move(self, step: Step, trial: tuple[Vector, Vector], fraction: float) -> None:
        """Each multiplier takes its own step, which goes at most that fraction of the way to 0."""
        self.v, self.distances = trial
        self.z, self.y = np.maximum(self.z + step.z, (1 - fraction) * self.z), step.y
