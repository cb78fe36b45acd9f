"""A change of origin and scale in a box."""

import numpy as np

from sparsebox._problem import Problem
from sparsebox._types import Vector


class Shift:
    """`lb` and `ub` are the given box in the variables u = (x − origin) / scales."""

    def __init__(self, given: Problem, origin: Vector, scales: Vector | float = 1.0) -> None:
        self.given, self.origin, self.scales = given, origin, scales
        self.lb, self.ub = (given.lb - origin) / scales, (given.ub - origin) / scales

    def forward_point(self, x: Vector) -> Vector:
        return (x - self.origin) / self.scales

    def back_point(self, u: Vector) -> Vector:
        """It lies in the box, and exactly on a bound where u does."""
        given = self.given
        inside = np.minimum(np.maximum(self.origin + self.scales * u, given.lb), given.ub)
        return np.where(u <= self.lb, given.lb, np.where(u >= self.ub, given.ub, inside))
