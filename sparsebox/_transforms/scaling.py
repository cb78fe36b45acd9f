"""A change of origin and scale, after which a problem's entries, bounds and costs are near 1."""

import math
from copy import copy
from dataclasses import replace

import numpy as np

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.reductions import abs_quantile, max_abs
from sparsebox._core.constrained import scaling
from sparsebox._problem import QuadraticProblem, changed
from sparsebox._transforms.shift import Shift
from sparsebox._types import Sparse, Vector
from sparsebox._verify.candidate import Candidate

MAX_BOUND_RATIO = 1e3  # a bound this many times further from 0 than x must be says nothing of the size of x
MAGNIFICATION = 1e4  # of the scale at each re-centring; a converged point is at least this accurate


class Scaling:
    """`problem` is the given one in the variables (x - origin) / x_scale. The scales are powers of two."""

    def __init__(self, given: QuadraticProblem) -> None:
        self._given, self._P, self._A = given, Csr(given.P), Csr(given.A)
        self._columns = scaling.curvature_factors(self._P)
        self._rows = scaling.geometric_factors(self._A, self._columns, passes=2)
        scaling.balance(self._A, self._rows, self._columns, passes=2)
        self._curvatures = scaling.row_sizes(self._P, self._columns) * self._columns
        bounds = np.array(
            [np.concatenate([given.row_lb, given.lb]), np.concatenate([given.row_ub, given.ub])]
        )
        bounds *= np.concatenate([self._rows, 1 / self._columns])
        length, self._least_length = _likely_lengths(bounds, given.q * self._columns, self._curvatures)
        self._transform(np.zeros(given.n), length)

    def reload(self, given: QuadraticProblem, P: Csr, A: Csr) -> None:
        """Apply the same scales to other data of the same size. The origin has never moved."""
        is_same = P is self._P and A is self._A
        self._given, self._P, self._A = given, P, A
        self._apply(given.q, 0.0, *(self.problem.P, self.problem.A) if is_same else self._scaled_matrices())

    def shrunk(self) -> "Scaling":
        """With a scale that no bound far from the solution has set."""
        if self._least_length >= self._length:
            return self
        other = copy(self)
        other._transform(self._origin, self._least_length)
        return other

    def recentred(self, x: Vector) -> "Scaling":
        """Move the origin to x, a point of `problem`, and magnify its neighbourhood."""
        other = copy(self)
        other._transform(self.back_point(x), self._length * max(max_abs(x), 1) / MAGNIFICATION)
        return other

    def _transform(self, origin: Vector, length: float) -> None:
        given, self._origin, self._length = self._given, origin, length
        q, values = given.q + scaling.product(self._P, origin), scaling.product(self._A, origin)
        slope = max(abs_quantile(q * self._columns), abs_quantile(self._curvatures) * length)
        self._x_scale = x_scale = _power_of_two(length * self._columns)
        self._row_scale = row_scale = _power_of_two(length / self._rows)
        # The objective's scale is 2^exponent, which may itself be out of range.
        (first, shift), (second, more) = (math.frexp(slope), math.frexp(length)) if slope else [(1.0, 0)] * 2
        exponent = shift + more + math.frexp(first * second * 0.5**0.5)[1]
        self._z_unit, self._y_unit = np.ldexp(x_scale, -exponent), np.ldexp(row_scale, -exponent)
        self._apply(q, values, *self._scaled_matrices())

    def _scaled_matrices(self) -> tuple[Sparse, Sparse]:
        P = scaling.scaled_matrix(self._P, self._z_unit, self._x_scale)
        return P, scaling.scaled_matrix(self._A, 1 / self._row_scale, self._x_scale)

    def _apply(self, q: Vector, values: Vector | float, P: Sparse, A: Sparse) -> None:
        """q and `values` are the gradient and Ax at the origin."""
        given = self._given
        self._shift = Shift(given, self._origin, self._x_scale)
        self.problem = changed(
            given,
            P=P,
            q=q * self._z_unit,
            A=A,
            row_lb=(given.row_lb - values) / self._row_scale,
            row_ub=(given.row_ub - values) / self._row_scale,
            lb=self._shift.lb,
            ub=self._shift.ub,
        )

    def units(self) -> tuple[Vector, Vector]:
        """The divisors of the given (x, Ax), and the factors of the given (z_box, y)."""
        return np.concatenate([self._x_scale, self._row_scale]), np.concatenate([self._z_unit, self._y_unit])

    def forward(self, candidate: Candidate) -> Candidate:
        return Candidate(
            x=self._shift.forward_point(candidate.x),
            y=candidate.y * self._y_unit,
            z_box=candidate.z_box * self._z_unit,
        )

    def back_point(self, x: Vector) -> Vector:
        return self._shift.back_point(x)

    def back(self, candidate: Candidate) -> Candidate:
        return replace(
            candidate,
            x=self.back_point(candidate.x),
            y=candidate.y / self._y_unit,
            z_box=candidate.z_box / self._z_unit,
            ray=None if candidate.ray is None else candidate.ray * self._x_scale,
            farkas=None if candidate.farkas is None else candidate.farkas / self._row_scale,
        )


def _likely_lengths(bounds: Vector, q: Vector, curvatures: Vector) -> tuple[float, float]:
    """A guess at the size of the entries of x, and a cautious one, from the bounds and the objective."""
    forced = max_abs(np.minimum(np.maximum(bounds[0], 0), bounds[1]))
    # Large bounds often stand for "none", so the very large are left out and a low quantile is taken.
    largest = MAX_BOUND_RATIO * max(forced, abs_quantile(bounds, 0), 1)
    length = abs_quantile(bounds[abs(bounds) <= largest], 0.25)
    curvature = abs_quantile(curvatures)
    unconstrained = abs_quantile(q) / curvature if curvature else 0
    if 0 < unconstrained < length and curvatures[q != 0].all():
        length = max(unconstrained, min(length, forced))
    return length or unconstrained or 1.0, forced or unconstrained or 1.0


def _power_of_two(values: Vector | float) -> Vector:
    return np.ldexp(1.0, np.frexp(values * 0.5**0.5)[1])
