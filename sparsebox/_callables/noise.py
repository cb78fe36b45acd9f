"""The noise in a function and its gradient, from a table of differences along a line.

J. J. Moré and S. M. Wild (2011), "Estimating computational noise".
"""

import math
from collections.abc import Callable

import numpy as np

from sparsebox._core.box.stopping import variable_scales
from sparsebox._types import Vector

EPS = float(np.finfo(float).eps)
POINTS, ORDER = 8, 4  # differences of this order remove the smooth part, to rounding
FIRST_SPACING, SPACING_GROWTH, MAX_SPACING = 1e-5, 30, 1e-2  # relative to the scale of x; tuned
MIN_SCALE = 0.03  # of |x|, up to 1: the spacing must show in single precision
NEARBY = 1e-3  # an estimate holds within this share of the scale of x


class Noise:
    """Standard deviations of the errors in f and in each entry of g. Until measured, only f is rounded."""

    def __init__(self, start: Vector, lb: Vector, ub: Vector) -> None:
        self.start, self.lb, self.ub = start, lb, ub
        self.gradient = np.zeros(len(start))
        self._x: Vector | None = None
        self._f = self._value = self._radius = 0.0

    def value(self, x: Vector, f: float) -> float:
        """The noise in f. Away from the last measurement it falls with |f|: too much would hide a slope."""
        shrunk = abs(f) < abs(self._f) and not self._is_near(x)
        return max(self._value * (abs(f / self._f) if shrunk else 1.0), EPS * abs(f))

    def _is_near(self, x: Vector) -> bool:
        return self._x is not None and bool(np.linalg.norm(x - self._x) <= self._radius)

    def measure(self, sample: Callable[[Vector], Vector], x: Vector, f: float) -> bool:
        """`sample` gives f, followed by g if that is exact. False if the last estimate still holds."""
        if self._is_near(x):
            return False
        scales = np.maximum(variable_scales(x, self.start), np.minimum(MIN_SCALE * np.abs(x), 1))
        room = np.where(self.ub - x >= x - self.lb, self.ub - x, self.lb - x) / POINTS
        direction = (scales if scales.any() else 1.0) * (1 + np.cos(np.arange(len(x))) / 2)
        spacing, longest = FIRST_SPACING, MAX_SPACING / min(float(direction.max()), 1.0)
        while True:  # rounding makes f a staircase, and the table must span several stairs
            step = (x + np.sign(room) * np.minimum(spacing * direction, np.abs(room))) - x
            table = [sample(np.clip(x + step, self.lb, self.ub))]
            spacing *= SPACING_GROWTH
            if table[0][0] != f or spacing > longest:
                break
        # x itself is left out: if it lies on a kink, the jump in g would look like noise.
        table += [sample(np.clip(x + k * step, self.lb, self.ub)) for k in range(2, POINTS + 1)]
        deviations = _deviations(np.array(table))
        self._x, self._f, self._value = x.copy(), f, float(deviations[0])
        self._radius = NEARBY * float(np.linalg.norm(scales))
        if len(deviations) > 1:
            self.gradient[:] = deviations[1:]
        return True


def _deviations(table: Vector) -> Vector:
    """Of each column. Differences of noise change sign; those of a smooth function do not."""
    with np.errstate(all="ignore"):
        differences = np.diff(table, ORDER, axis=0)
        deviations = np.sqrt(np.mean(differences**2, axis=0) / math.comb(2 * ORDER, ORDER))
        noisy = (differences.min(axis=0) < 0) & (differences.max(axis=0) > 0) & np.isfinite(deviations)
    return np.where(noisy, deviations, 0)
