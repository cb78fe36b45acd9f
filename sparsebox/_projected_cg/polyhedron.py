"""Projection onto a box cut by a few linear constraints, by Newton's method on the dual.

For multipliers y the nearest point is x(y) = clip(v - DAᵀy). The dual function is concave and piecewise
quadratic, with gradient Ax(y) - b and Hessian -A_F D A_Fᵀ over the variables F that are not clipped.
"""

from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.few_constraints.gram import Gram
from sparsebox._core.few_constraints.rows import Rows
from sparsebox._core.few_constraints.weighted_box import WeightedBox
from sparsebox._monitor.interrupt import interruptibly
from sparsebox._types import Vector

EPSILON = float(np.finfo(float).eps)
ROUNDING = 4 * EPSILON  # of a row's value, relative to its terms
SUM_ROUNDING = 0.1 * EPSILON  # what each entry may add to that, in the caller's sum or in ours
MIN_EIGENVALUE = 1e-13  # of a Gram matrix with a unit diagonal; less shows dependent rows
MAX_NEWTON_STEPS = 50
STEPS_PER_ROW = 10  # further Newton steps
MAX_TRIALS = 60  # of a line search
MAX_SLOPE = 0.1  # the share of its first slope that a line search may leave


class Projection(NamedTuple):
    """If it is not `feasible`, x is only in the box, and `conflict` may prove that there is no such point."""

    x: Vector
    y: Vector
    values: Vector  # Ax, with the active rows exactly at their bounds
    feasible: bool = True
    conflict: Vector | None = None


class Polyhedron:
    """row_lb ≤ Ax ≤ row_ub and lb ≤ x ≤ ub, with the squared distance Σ (xⱼ - vⱼ)² / weightsⱼ."""

    most_steps = 0  # of a projection that is only a guess; 0 for the usual limit

    def __init__(
        self,
        rows: Any,
        row_lb: Vector,
        row_ub: Vector,
        lb: Vector,
        ub: Vector,
        weights: Vector,
        monitor: Monitor,
    ) -> None:
        self.rows, self.monitor = rows, monitor
        self.row_lb, self.row_ub, self.lb, self.ub = row_lb, row_ub, lb, ub
        self.is_inequality = row_lb < row_ub
        self.box = WeightedBox(lb, ub, weights * (lb < ub))
        self.row_norms = np.ones(len(row_lb))  # positive diagonal entries of the Gram matrix

    def project(self, v: Vector, y: Vector | None = None) -> Projection:
        """The nearest point to v + DAᵀy, where y is a guess at the multipliers. It overwrites v."""
        raise NotImplementedError

    def face(self, box: WeightedBox, held: NDArray[np.bool_], values: Vector) -> "Polyhedron":
        """The part in a face of the box, with some rows held at these values."""
        face = copy(self)
        face.row_lb, face.row_ub = np.where(held, values, self.row_lb), np.where(held, values, self.row_ub)
        face.box, face.is_inequality = box, self.is_inequality & ~held
        return face

    def _sides(self, values: Vector, y: Vector) -> Vector:
        """1 for the upper bound and -1 for the lower: that of the multiplier, or else the nearer one."""
        return np.where(np.where(y == 0, self.row_ub - values < values - self.row_lb, y > 0), 1.0, -1.0)

    def _snapped(self, values: Vector, y: Vector, slack: Vector) -> Vector:
        bounds = np.where(self._sides(values, y) > 0, self.row_ub, self.row_lb)
        return np.where((y != 0) | (abs(values - bounds) <= slack), bounds, values).clip(
            self.row_lb, self.row_ub
        )


class DensePolyhedron(Polyhedron):
    """For few `Rows`, whose Gram matrix is dense."""

    rows: Rows

    def __init__(self, rows: Rows, *rest: Any) -> None:
        super().__init__(rows, *rest)
        self.gram = Gram(rows)

    def project(self, v: Vector, y: Vector | None = None) -> Projection:
        box = self.box
        y = np.zeros(len(self.row_lb)) if y is None else y.copy()
        noise, rounding = np.zeros(len(y)), ROUNDING + SUM_ROUNDING * self.rows.lengths
        for iteration in range(self.most_steps or MAX_NEWTON_STEPS + STEPS_PER_ROW * len(y)):
            self.monitor.check_time()
            x = box.clipped(v)
            values, terms = self.rows.dot(x)
            noise = np.maximum(noise, EPSILON * terms)  # the terms may vanish at the solution
            slack = rounding * (terms + noise)
            tolerance = slack if iteration else ROUNDING * terms
            side = self._sides(values, y)
            residual = values - np.where(side > 0, self.row_ub, self.row_lb)
            working = ~self.is_inequality | (y != 0) | (side * residual > 0)
            residual = np.where(working, residual, 0.0)
            if not np.isfinite(residual).all():
                break
            if (abs(residual) <= tolerance).all():
                return Projection(x, y, self._snapped(values, y, slack))
            step = self._newton_step(self.gram.update(v, box), y, side, working, residual, slack)
            slope = float(step @ residual)
            if slope <= abs(step) @ tolerance:
                return Projection(x, y, self._snapped(values, y, slack))
            force = self.rows.add_transposed(step, np.zeros(len(v)))
            limits = self._limits(y, side, step)
            t = _line_search(box, v, force, slope, float(abs(step) @ slack), limits.min())
            if t == np.inf:
                return Projection(x, y, values, False, step)
            box.push(v, force, t)
            y = np.where(t >= limits, 0.0, y + t * step)
        return Projection(x, y, values, False, y)

    def eigenvectors(self, G: Vector, chosen: NDArray[np.bool_]) -> tuple[Vector, Vector]:
        """(V, λ) with VᵀGV = diag(λ), from the chosen rows scaled to a unit diagonal. V is 0 elsewhere."""
        np.copyto(self.row_norms, G.diagonal(), where=G.diagonal() > 0)
        scale = self.row_norms[chosen, None] ** -0.5
        block = finite_part(scale * G[chosen][:, chosen] * scale.T)
        curvatures, vectors = interruptibly(partial(np.linalg.eigh, block), block.size, self.monitor)
        basis = np.zeros((len(chosen), len(curvatures)))
        basis[chosen] = scale * vectors
        return basis, curvatures

    def _limits(self, y: Vector, side: Vector, step: Vector) -> Vector:
        """The multiples of the step at which the multipliers of inequalities reach 0."""
        shrinking = self.is_inequality & (side * step < 0)
        return np.divide(-y, step, out=np.full(len(y), np.inf), where=shrinking)

    def _newton_step(
        self, G: Vector, y: Vector, side: Vector, working: NDArray[np.bool_], residual: Vector, slack: Vector
    ) -> Vector:
        """Go toward the maximum of the quadratic model, holding each multiplier that reaches 0 on the way."""
        step = np.zeros(len(y))
        while working.any():
            basis, curvatures = self.eigenvectors(G, working)
            slopes = (residual - G @ step) @ basis
            is_flat = curvatures < MIN_EIGENVALUE
            slopes[is_flat & (abs(slopes) <= slack @ abs(basis))] = 0  # dependent rows that agree
            change = basis @ (slopes / np.maximum(curvatures, MIN_EIGENVALUE))
            limits = self._limits(y + step, side, change)
            first = limits.argmin()
            if limits[first] >= 1:
                return step + change
            step += max(limits[first], 0) * change
            step[first], working[first] = -y[first], False
        return step


def finite_part(M: Vector) -> Vector:
    """LAPACK refuses entries that have overflowed. Without them the method stalls, which gives a status."""
    return M if np.isfinite(M).all() else np.zeros(M.shape)


def _line_search(box: WeightedBox, v: Vector, force: Vector, slope: float, noise: float, end: float) -> float:
    """A step up to `end` near the dual's maximum along a line; infinite if it rises for ever.

    The slope falls piecewise linearly. Newton's method finds its zero, within a bracket that is otherwise
    split at its geometric mean, since the step along a flat direction may be wrong by many orders.
    """
    low, high, t = 0.0, np.inf, min(1.0, end)
    for _ in range(MAX_TRIALS):
        fall, rate, most = box.response(v, force, t)
        left = slope - fall
        # Past the maximum, the loss must be less than the least that was gained on the way there.
        if (-left * t * most <= 0.5 * slope * slope and abs(left) <= MAX_SLOPE * slope) or abs(left) <= noise:
            return t
        if left > 0 and (t == end or most == 0):
            return end
        low, high = (t, high) if left > 0 else (max(low, np.divide(slope, most)), t)
        t = t + left / rate if rate else np.nan
        if not low < t < high:
            t = (low * high) ** 0.5 if high < np.inf else 100 * low
        t = min(t, end)
    return low if high < np.inf else np.inf
