"""What a solution, or a proof that there is none, must satisfy. All is recomputed from the problem's data."""

from typing import NamedTuple

import numpy as np

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import abs_quantile, max_abs
from sparsebox._core.constrained.scaling import geometric_factors, product_with_magnitudes
from sparsebox._core.ldl.numeric import Ldl
from sparsebox._linalg.cholesky import symbolic_ldl
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Vector

DEFAULT_RTOL = 2e-7  # the largest relative error of a solution
CANCELLED = 1e-10  # in a certificate, a sum this small beside its terms is zero
MARGIN = 1e-9  # and one must be this large to have a sign
ROUNDED = 5e-6  # a negative eigenvalue of P this small beside its norm is put down to rounded data
FAR = 1e3  # a limit this many times further from 0 than x must be says nothing of the size of x


class Floors(NamedTuple):
    """An error is relative to the size of its terms plus one of these."""

    primal: Vector  # for each variable, then each row
    dual: Vector
    objective: float

    @classmethod
    def of(cls, primal: Vector, dual: Vector, objective: float) -> "Floors":
        """From the sizes, in the scaled problem, of what is 1 to the caller."""
        return cls(np.minimum(primal, 1), np.clip(dual, 1e-4, 1), min(objective, 1))


class Errors(NamedTuple):
    """How far a point is from optimal."""

    residual: float  # the largest absolute violation of any condition
    primal: float  # these three are relative to the size of their terms
    dual: float
    gap: float

    @property
    def relative(self) -> float:
        return max(self.primal, self.dual, self.gap) if np.isfinite(sum(self)) else np.inf

    def within(self, tol: float | None, rtol: float) -> bool:
        return self.relative <= rtol and (tol is None or self.residual <= tol)


class KktConditions:
    """The tests for a problem to be minimized.

    An error is divided by the size of its terms plus a floor, which matters where all of them vanish.
    The floor is 1, or the problem's own unit when that is smaller, so small units cannot buy a success.
    """

    def __init__(self, problem: QuadraticProblem) -> None:
        self.problem = problem
        self.P, self.A = Csr(problem.P), Csr(problem.A)
        self.lower = np.concatenate([problem.lb, problem.row_lb])  # of x, then Ax
        self.upper = np.concatenate([problem.ub, problem.row_ub])
        self.norms = np.concatenate([np.ones(problem.n), row_norms(self.A)])
        self.slope, self.curvature = max_abs(problem.q), max_abs(problem.P.data)
        limits = np.array([self.lower, self.upper]) / self.norms
        self.curvatures = product_with_magnitudes(self.P, np.ones(problem.n))[1]
        likely = likely_length(limits, problem.q, self.curvatures)
        self.length = 30 * likely  # that x will hardly exceed
        self.objective_floor = min(likely_cost(likely, problem.q, self.curvatures), 1)
        self.forced = min(forced_length(limits), self.length)
        self.reach = reach(self.A, self.lower, self.upper)

    def floors(self, length: float = 0.0) -> Vector:
        """For each variable, then each row, when x is as large as `length`."""
        return np.minimum(self.norms * max(length, self.length), 1)

    def convex(self, monitor: Monitor) -> bool:
        """Whether P is positive semidefinite, up to the rounding of its entries."""
        n, shift = self.problem.n, ROUNDED * max_abs(self.curvatures)
        if (2 * self.problem.P.diagonal() + shift >= self.curvatures).all():  # Gershgorin
            return True
        return Ldl(self.P, symbolic_ldl(self.P, monitor), n).is_definite(np.full(n, shift), monitor)

    def errors(self, x: Vector, y: Vector, z_box: Vector) -> Errors:
        q = self.problem.q
        Px, Px_size = product_with_magnitudes(self.P, x)
        Ax, Ax_size = product_with_magnitudes(self.A, x)
        Aty, Aty_size = product_with_magnitudes(self.A, y, True)
        length = max(max_abs(x), self.length)
        slope = max(self.slope, self.curvature * length) or 1.0

        values, multipliers = np.concatenate([x, Ax]), np.concatenate([z_box, y])
        violations = np.maximum(np.maximum(self.lower - values, values - self.upper), 0)
        primal = max_abs(violations / (self.floors(length) + np.concatenate([abs(x), Ax_size])))

        stationarity = abs(Px + q + Aty + z_box)
        floor = min(max(1e-6 * self.slope, 1e-6 * self.curvature * self.forced, 1), slope)
        dual = max_abs(stationarity / (floor + Px_size + abs(q) + Aty_size))

        # The gap bounds the error of the objective to first order. No term may cancel another.
        distances = abs(self._faced(multipliers, values) - values)
        gap = distances @ abs(multipliers) + stationarity @ abs(x)
        gap += 1e-16 * ((Px_size + abs(q) + Aty_size) @ abs(x))
        # Terms that cancel leave rounding in it, which is excused only as far as the limits force their size.
        needed = np.minimum(abs(x), self.reach)
        excused = 1e-7 * float((product_with_magnitudes(self.P, needed)[1] + abs(q)) @ needed)
        size = self.objective_floor + float(abs(x @ (0.5 * Px + q))) + excused
        slackness = np.minimum(distances, 1) * np.minimum(abs(multipliers), 1)
        residual = max_abs(np.concatenate([violations, stationarity, slackness]))
        return Errors(residual, primal, dual, float(gap / size))

    def _faced(self, multipliers: Vector, otherwise: Vector | float) -> Vector:
        """The limit that the sign of each multiplier points to."""
        return np.where(multipliers > 0, self.upper, np.where(multipliers < 0, self.lower, otherwise))

    def signed(self, multipliers: Vector) -> Vector:
        """(z_box, y) without the entries that point to an infinite limit."""
        return np.where(np.isinf(self._faced(multipliers, 0.0)), 0.0, multipliers)

    def proves_infeasible(self, y: Vector) -> bool:
        """Whether yᵀAx over the box stays above all that yᵀr reaches within the rows' limits (Farkas)."""
        Aty, sizes = product_with_magnitudes(self.A, y, True)
        multipliers = np.concatenate([np.where(abs(Aty) <= CANCELLED * sizes, 0, -Aty), y])
        limits = self._faced(multipliers, 0.0)
        size = abs(limits) @ np.concatenate([sizes, abs(y)]) + self.floors()[len(Aty) :] @ abs(y)
        return bool(limits @ multipliers < -MARGIN * size)

    def proves_unbounded(self, ray: Vector) -> bool:
        """Whether the cost falls along a direction that has no curvature and meets no limit."""
        curved, curved_size = product_with_magnitudes(self.P, ray)
        moves, sizes = product_with_magnitudes(self.A, ray)
        moves = np.concatenate([ray, np.where(abs(moves) <= CANCELLED * sizes, 0, moves)])
        return bool(
            self.problem.q @ ray < -MARGIN * (abs(self.problem.q) @ abs(ray))
            and (abs(curved) <= CANCELLED * curved_size).all()
            and np.isinf(self._faced(moves, np.inf)).all()
        )


def row_norms(A: Csr) -> Vector:
    """The sum of the sizes of each row's entries, or 1 if it has none."""
    norms = product_with_magnitudes(A, np.ones(A.columns))[1]
    return np.where(norms > 0, norms, 1)


def forced_length(limits: Vector) -> float:
    """How far from 0 the lower and upper limits keep some entry."""
    return max_abs(np.minimum(np.maximum(limits[0], 0), limits[1]))


def reach(A: Csr, lower: Vector, upper: Vector) -> Vector:
    """How large each variable may have to be to meet its bounds and its own rows, if 0 does not."""
    rows, columns = geometric_factors(A, passes=2)
    own, by_rows = np.split(abs(np.minimum(np.maximum(lower, 0), upper)), [A.columns])
    shared = columns * product_with_magnitudes(A, rows * rows * by_rows, True)[1]
    return 10 * np.maximum(own, columns * np.minimum(shared, max_abs(rows * by_rows)))


def likely_length(limits: Vector, q: Vector, curvatures: Vector) -> float:
    """A guess at the size of the entries of x, from its lower and upper limits and the objective."""
    # Large limits often stand for "none", so the very large are left out and a low quantile is taken.
    far = FAR * max(forced_length(limits), abs_quantile(limits, 0), 1)
    length = abs_quantile(limits[abs(limits) <= far], 0.25)
    free = (
        abs_quantile(q) / abs_quantile(curvatures) if curvatures.any() else 0
    )  # where the objective alone puts x
    if 0 < free < length and curvatures[q != 0].all():  # then x is no further out than the limits force it
        return max(free, min(length, forced_length(limits)))
    return length or free or 1.0


def likely_cost(length: float, q: Vector, curvatures: Vector) -> float:
    """How much one variable is likely to add to the objective, if it has this size."""
    return max(abs_quantile(q), abs_quantile(curvatures) * length) * length or 1.0
