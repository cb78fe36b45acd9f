"""The Gauss–Newton model of a fit, and its minimizer within the bounds and a trust region."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.nonlinear_fits.region import DenseRegion
from sparsebox._costs import ALWAYS_DIRECT_SIZE, MAX_DIRECT_SIZE
from sparsebox._fits.fit import norm
from sparsebox._nonlinear_fits.curvature import ResidualCurvature
from sparsebox._nonlinear_fits.iterate import Iterate
from sparsebox._types import Vector

POOR_RATIO = 0.25  # of the actual decrease to the predicted one
GOOD_RATIO = 0.75
WIDENING = 100
MIN_SINE = 1e-4  # of the angle between a column and the span of those before it
LATE_DECREASE = 0.2  # of the cost; a step that promises less shows that large residuals will remain
NO_ROWS = np.empty(0)


class Step(NamedTuple):
    change: Vector  # in x; it equals a bound that it reaches
    decrease: float  # that the model predicts
    is_damped: bool  # whether a wider trust region might give more
    length: float
    is_truncated: bool = False  # whether it ignores a direction that the Jacobian's errors may hide
    y: Vector = NO_ROWS  # the multipliers of the constraints


class Model:
    """½‖roots · Jp + b‖² in the step p, whose length is that of scales · p."""

    guessed_size = np.inf  # of a variable that starts at 0; a wrong guess must be cheap to outgrow

    def load(self, point: Iterate, roots: Vector, scales: Vector) -> None:
        raise NotImplementedError

    def step(self, b: Vector, lower: Vector, upper: Vector, is_full: bool = False) -> Step | None:
        """With lower ≤ p ≤ upper. A full one ignores the trust region. None if none was found."""
        raise NotImplementedError

    def adapt(self, ratio: float, step: Step) -> None:
        """Change the trust region, after a step that made this share of the predicted decrease."""
        raise NotImplementedError

    def widen(self) -> bool:
        """For a region that allows no step worth trying. False if it cannot grow."""
        raise NotImplementedError


def suits_qr(point: Iterate) -> bool:
    """Whether the Jacobian is dense, and either small or too ill-conditioned for the normal equations."""
    if type(point.J) is not np.ndarray or len(point.x) > MAX_DIRECT_SIZE:
        return False
    if len(point.x) <= ALWAYS_DIRECT_SIZE:
        return True
    S = point.J[:, point.lengths > 0] / point.lengths[point.lengths > 0]
    factor, failure = dpotrf(S.T @ S)
    return bool(failure or factor.diagonal().min(initial=1) < MIN_SINE)


class DenseModel(Model):
    """Without constraints. The damping is chosen to give the step the radius."""

    point: Iterate
    roots: Vector
    guessed_size = 1.0

    def __init__(self, m: int, n: int, monitor: Monitor) -> None:
        self.region, self.monitor, self.radius = DenseRegion(m, n), monitor, 0.0
        self.curvature: ResidualCurvature | None = None  # once a late step has overshot
        self.extra: Vector | None = None

    def load(self, point: Iterate, roots: Vector, scales: Vector) -> None:
        if self.curvature is not None:
            self.extra = self.curvature.rows(self.point, self.roots, point, scales)
        self.point, self.roots, self.scales = point, roots, scales
        self.region.factor(point, roots, scales, self.extra)
        if not self.radius:  # x may change by its own size, or by what would remove the residuals
            self.radius = norm(scales * point.x) * (norm(point.lengths * point.x) > 0)
            self.radius = (
                self.radius or norm(point.residuals) / ((point.lengths / scales).max() or 1.0) or 1.0
            )

    def step(self, b: Vector, lower: Vector, upper: Vector, is_full: bool = False) -> Step | None:
        if is_full:
            self._drop_curvature()
        radius = np.inf if is_full else self.radius
        change, decrease, is_damped, length = self.region.minimize(b, lower, upper, radius, self.monitor)
        return Step(change, decrease, is_damped or self.extra is not None, length, self.region.is_truncated)

    def _drop_curvature(self) -> None:
        if self.extra is not None:
            self.extra = None
            self.region.factor(self.point, self.roots, self.scales, None)

    def adapt(self, ratio: float, step: Step) -> None:
        m, n = self.point.J.shape
        has_overshot = 0 < ratio < GOOD_RATIO and step.decrease < LATE_DECREASE * self.point.cost
        if self.curvature is None and has_overshot and n <= max(m, ALWAYS_DIRECT_SIZE):
            self.curvature, self.region = ResidualCurvature(n), DenseRegion(m + n, n)
            self.region.factor(self.point, self.roots, self.scales, None)
        if not ratio >= POOR_RATIO:
            self.radius = (0.5 if ratio > -1 else 0.25 if ratio > -100 else 0.1) * min(
                step.length, self.radius
            )
        elif ratio > GOOD_RATIO:
            self.radius = max(self.radius, 2 * step.length)

    def widen(self) -> bool:
        self._drop_curvature()
        self.radius *= WIDENING
        return 0 < self.radius < np.inf
