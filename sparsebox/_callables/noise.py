"""The noise in a function and its gradient, from a table of differences along a line.

J. J. Moré and S. M. Wild (2011), "Estimating computational noise".
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from sparsebox._callables.domain import Domain
from sparsebox._core.box.stopping import variable_scales
from sparsebox._types import Mask, Vector

EPS = float(np.finfo(float).eps)
MAX_FLOAT = float(np.finfo(float).max)
MIN_FLOAT = float(np.finfo(float).tiny)
# Multiples of a step. With even spacing, a rounded f can rise by the same number of stairs each time.
NODES = np.array([37, 70, 111, 146, 190, 221, 264, 301])
NOISE_MARGIN = 10  # standard deviations
ORDER = 4  # differences of this order remove the smooth part, to rounding
# All are tuned, and relative to the scale of x.
FIRST_STEP = 3e-7
STEP_GROWTH = 30
MAX_STEP = 3e-4
NEARBY = 1e-3  # an estimate holds within this distance, on average over the variables
FLOOR_RISE = 1e-7  # of f, relative to its value, within the width of a valley
MIN_WIDTH = 1e-10  # of |x|
MIN_SCALE = 0.03  # of |x|, up to 1: the nodes must differ in single precision


class Noise:
    """Standard deviations of the errors in f and in each entry of g. Until measured, only f is rounded."""

    def __init__(self, start: Vector, domain: Domain) -> None:
        self.start, self.domain, self.lb, self.ub = start, domain, domain.lb, domain.ub
        self.gradient = np.zeros(len(start))
        # The size below which a variable counts as small. The start and the box suggest it, and
        # differences correct it.
        sizes = np.abs(start)
        overall = np.minimum(sizes.max(initial=0) or 1.0, self.ub - self.lb)
        self.units = np.minimum(1.0, np.where(sizes != 0, sizes, overall))
        self.is_idle = np.zeros(len(start), bool)  # it has no effect at the start, so its unit is unknown
        self.widths = np.full(len(start), np.inf)  # they limit the first steps of differences and tables
        self._x: Vector | None = None
        self._f = self._value = 0.0

    def value(self, x: Vector, f: float) -> float:
        """The noise in f. Away from the last measurement it falls with |f|: too much would hide a slope."""
        shrunk = abs(f) < abs(self._f) and not self._is_near(x)
        return max(self._value * (abs(f / self._f) if shrunk else 1.0), EPS * abs(f))

    def measure(self, sample: Callable[[Vector], Vector], x: Vector, f: float) -> bool:
        """`sample` gives f, followed by g if that is exact. False if the last estimate still holds."""
        if self._is_near(x) or (self.lb == self.ub).all():
            return False
        with np.errstate(all="ignore"):
            scales = np.maximum(variable_scales(x, self.start), np.minimum(MIN_SCALE * np.abs(x), 1))
            direction = (scales if scales.any() else self._known_units()) * (
                1 + np.cos(np.arange(len(x))) / 2
            )
            direction = np.minimum(direction, self.widths / (FIRST_STEP * NODES[-1]))
        length, longest = FIRST_STEP, min(MAX_STEP / min(float(direction.max()), 1.0), MAX_FLOAT)
        while True:  # rounding makes f a staircase, and the table must span several stairs
            step = self._step(x, length, direction)
            table = [sample(self._point(x, NODES[0], step))]
            length *= STEP_GROWTH
            if table[0][0] != f or length > longest:
                break
        # x itself is left out: if it lies on a kink, the jump in g would look like noise.
        table += [sample(self._point(x, node, step)) for node in NODES[1:]]
        deviations = deviations_of(np.array(table))
        # Where f is steep, the table's values are far larger than f, and so is their rounding.
        growth = max(max(abs(float(row[0])) for row in table) - abs(f), 0.0)
        deviations[0] = np.fmax(deviations[0] - EPS * growth, 0)
        stairs = np.array([abs(b - a) for a, b in pairwise([float(f), *(float(row[0]) for row in table)])])
        if not stairs.all() and 0 < stairs.max() < np.inf:  # too few stairs may leave no change of sign
            deviations[0] = max(deviations[0], stairs[stairs > 0].min() / 3)
        self._x, self._f, self._value = x.copy(), f, float(deviations[0])
        self._lengths = np.maximum(scales, np.abs(x - self.start)) + MIN_FLOAT
        if len(deviations) > 1:
            self.gradient[:] = deviations[1:]
        return True

    def confine(self, x: Vector, size_of_f: float, curvatures: Vector) -> None:
        """To the floor of a narrow valley. Its walls are far noisier, and bend differences too much."""
        self.widths = np.maximum(np.sqrt(FLOOR_RISE * size_of_f / curvatures), MIN_WIDTH * np.abs(x))
        self._x = None

    def _known_units(self) -> Vector:
        return self.units * (~self.is_idle | self.is_idle.all())

    def _step(self, x: Vector, length: float, direction: Vector) -> Vector:
        """Such that the last node lies in the domain."""
        with np.errstate(all="ignore"):
            room = np.where(self.ub - x >= x - self.lb, self.ub - x, self.lb - x) / NODES[-1]
            step = (x + np.sign(room) * np.minimum(length * direction, np.abs(room))) - x
        end = self._point(x, NODES[-1], step)
        if self.domain.contains(end):
            return step
        inside = self.domain.point_with_room(end, np.abs(step))
        return step if inside is None else (x + (inside - x) / NODES[-1]) - x

    def _point(self, x: Vector, node: int, step: Vector) -> Vector:
        with np.errstate(all="ignore"):
            return np.clip(x + node * step, self.lb, self.ub)

    def _is_near(self, x: Vector) -> bool:
        if self._x is None:
            return False
        with np.errstate(all="ignore"):
            return bool(np.mean(np.abs(x - self._x) / self._lengths) <= NEARBY)


def _difference_weights(order: int) -> Vector:
    """Each row takes one divided difference, scaled so that it keeps the variance of independent errors."""
    weights = np.eye(len(NODES))
    for k in range(1, order + 1):
        weights = np.diff(weights, axis=0) / (NODES[k:] - NODES[:-k])[:, None]
    return weights / np.linalg.norm(weights, axis=1, keepdims=True)


WEIGHTS = _difference_weights(ORDER)
NEXT_WEIGHTS = _difference_weights(ORDER + 1)


def deviations_of(table: Vector) -> Vector:
    """Of each column. Differences of noise change sign; those of a smooth function do not."""
    with np.errstate(all="ignore"):
        differences = WEIGHTS @ (table - table[0])
        deviations = np.sqrt(np.mean(differences**2, axis=0))
        noisy = _changes_sign(differences) | _changes_sign(NEXT_WEIGHTS @ (table - table[0]))
    return np.where(noisy & np.isfinite(deviations), deviations, 0)


def _changes_sign(columns: Vector) -> Mask:
    return (columns.min(axis=0) < 0) & (columns.max(axis=0) > 0)
