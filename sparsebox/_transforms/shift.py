"""A change of origin and scale in a box."""

import numpy as np

from sparsebox._problem import Problem
from sparsebox._types import Vector
from sparsebox._verify.verifier import RELATIVE_ROUNDING


class Shift:
    """`lb` and `ub` are the given box in the variables u = (x − origin) / scales."""

    def __init__(self, given: Problem, origin: Vector, scales: Vector | float = 1.0) -> None:
        self.given, self.origin, self.scales = given, origin, scales
        self.lb, self.ub = (given.lb - origin) / scales, (given.ub - origin) / scales

    def row_bounds(self) -> tuple[Vector, Vector]:
        """Those of A(x − origin). An origin that is feasible stays so despite rounding."""
        given = self.given
        if not given.m:
            return given.row_lb, given.row_ub
        values, rounding = given.A @ self.origin, RELATIVE_ROUNDING * (abs(given.A) @ abs(self.origin))
        low, high = (
            np.where(abs(end - values) <= rounding, 0, end - values) for end in (given.row_lb, given.row_ub)
        )
        return low, high

    def forward_point(self, x: Vector) -> Vector:
        return (x - self.origin) / self.scales

    def back_point(self, u: Vector) -> Vector:
        """It lies in the box, and exactly on a bound where u does."""
        given = self.given
        inside = np.minimum(np.maximum(self.origin + self.scales * u, given.lb), given.ub)
        return np.where(u <= self.lb, given.lb, np.where(u >= self.ub, given.ub, inside))
