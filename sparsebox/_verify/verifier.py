"""The one definition of "solved", "infeasible" and "unbounded" for LPs, QPs and least-squares fits.

Everything is recomputed from the caller's data, by code that no method uses.
"""

from collections.abc import Callable
from operator import add, and_
from typing import Any, NamedTuple, Protocol

import numpy as np

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.reductions import abs_inner, inner, max_abs
from sparsebox._core.verifier.dense_products import accurate_symmetric_product
from sparsebox._core.verifier.kkt_errors import ABSOLUTE_ROUNDING, RELATIVE_ROUNDING, KktErrors
from sparsebox._core.verifier.optimality import optimality
from sparsebox._core.verifier.products import accurate_product, quadratic_value
from sparsebox._core.verifier.scales import Scales
from sparsebox._problem import QuadraticProblem, compiled_rows
from sparsebox._types import Vector

MAX_OBJECTIVE_ROUNDING = 1e-3  # beyond this, the rounding that is excused could hide a slope
NOISE_MARGIN = 4  # over the largest noise that one sample shows
CERTIFICATE_ZERO = 1e-10  # relative to its terms, a smaller sum in a certificate is zero
CERTIFICATE_MARGIN = 1e-9  # and a larger one has a sign
# Rounding in the data of conflicting constraints is in proportion to their terms. Terms that have cancelled
# cannot be seen, and count as this share of the spread.
CANCELLED_SHARE = 0.02
_record = tuple.__new__  # a named tuple's own constructor is written in Python, which slows a tiny solve


class Gradient(NamedTuple):
    """The objective at a point, without its constant."""

    f: float
    g: Vector
    g_terms: Vector  # the size of the terms of g, to which its rounding is proportional
    g_size: Vector  # the same with the origin moved to the point; signs are ignored
    f_terms: float


class Errors(NamedTuple):
    residual: float  # the largest absolute violation of any condition
    # The others are relative. The first five are at most 1.
    primal: float
    dual: float
    gap: float
    objective_rounding: float  # 0 if the data account for the size of x
    drift: float  # the same, by a stricter measure: a sign that a solution nearer to 0 should be sought
    offset: float  # the size of x, beside the problem's spread
    above_rounding: float  # the largest dual residual, beside its rounding
    spread: float  # the problem's own length, in the equilibrated variables
    hidden_slope: float  # the largest dual residual excused as rounding, beside the gradient

    @property
    def relative(self) -> float:
        is_hidden = self.objective_rounding > MAX_OBJECTIVE_ROUNDING
        return max(self.primal, self.dual, self.gap, self.objective_rounding if is_hidden else 0)


class Check(NamedTuple):
    """What the verifier finds at a point."""

    f: float  # without the constant
    z_box: Vector
    optimality: float
    errors: Errors
    gradient: Gradient | None = None  # left out for a sparse box QP, to save its memory


class Partition(Protocol):
    """The variables of a problem with bounds alone, divided in order among ranks that verify it together."""

    def reduce(self, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
        """The values of all ranks, combined in their order."""

    def sum_before(self, count: int) -> int:
        """The sum over the lower ranks."""

    def with_ghosts(self, v: Vector) -> Vector:
        """This rank's entries, and then the others that its rows of P multiply."""


class Verifier:
    """The tests for a problem to be minimized. `problem` may be replaced by one with the same P and A."""

    def __init__(
        self,
        problem: QuadraticProblem,
        P: Csr | Vector | None,
        row_size: Vector | None = None,
        partition: Partition | None = None,
    ) -> None:
        """P is sparse, dense, or None for an operator. Unless it is sparse, give the sizes of its rows.

        With a `partition`, the problem, P and all vectors hold this rank's rows.
        """
        self.problem, self.P, self.A, self.partition = problem, P, compiled_rows(problem), partition
        if isinstance(P, Csr):
            diagonal, sizes = P.row_measures()
            row_size = diagonal if P.scale is diagonal else np.where(diagonal != 0, abs(diagonal), sizes)
        assert row_size is not None
        self._curvature, self._scales = row_size, Scales(self.A, row_size, partition)
        self._kkt = KktErrors(self._scales)

    def gradient(self, x: Vector) -> Gradient:
        q = self.problem.q
        g, terms = self._hessian_product(x, q)
        f, f_terms = quadratic_value(x, g, q, terms)
        if self.partition is not None:
            f, f_terms = self.partition.reduce(f, add), self.partition.reduce(f_terms, add)
        return _record(Gradient, (f, g, terms, g, f_terms))

    def _reduced(self, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
        return value if self.partition is None else self.partition.reduce(value, combine)

    def _hessian_product(self, v: Vector, offset: Vector) -> tuple[Vector, Vector]:
        """Pv + offset, and the size of its terms."""
        if isinstance(self.P, Csr):
            return accurate_product(
                self.P, v if self.partition is None else self.partition.with_ghosts(v), offset
            )
        if self.P is not None:
            return accurate_symmetric_product(self.P, v, offset)
        # An operator hides its terms and may be inexact, so a second product measures its noise.
        P, root = self.problem.P, np.sqrt(self._curvature)
        product = np.array(P @ v)
        noise = max_abs(np.divide(P @ (0.7 * v) / 0.7 - product, root, out=np.zeros(len(v)), where=root > 0))
        terms = abs(offset) + self._curvature * abs(v) + NOISE_MARGIN * noise / RELATIVE_ROUNDING * root
        return product + offset, terms

    def check(
        self, x: Vector, y: Vector, z_box: Vector, gradient: Gradient | None = None, start_size: float = 1.0
    ) -> Check:
        gradient, problem = gradient or self.gradient(x), self.problem
        errors = _record(Errors, self._kkt.measure(problem, x, y, z_box, gradient, start_size))
        measure = errors.residual if len(y) else optimality(x, gradient.g, problem.lb, problem.ub)
        return _record(Check, (gradient.f, z_box, measure, errors, gradient))

    def check_box(self, x: Vector, start_size: float = 1.0) -> Check:
        """With the multipliers that the gradient gives."""
        gradient = None if isinstance(self.P, Csr) else self.gradient(x)
        f, z_box, measure, errors = self._kkt.measure_box(self.problem, x, gradient or self.P, start_size)
        return _record(Check, (f, z_box, measure, _record(Errors, errors), gradient))

    def infeasibility(self, y: Vector, x: Vector, spread: float = np.inf) -> float:
        """By how much the constraints, weighted by y, fail in the whole box, beside their terms (Farkas).

        It is 0 unless that is beyond rounding. x is the most nearly feasible point known. If it is a solution
        within the tolerance, its `spread` says how much of the terms is no offset; 0 says nothing.
        """
        problem = self.problem
        if not problem.m:
            return 0.0
        Aty, terms = accurate_product(self._scales.At, y)
        z = np.where(abs(Aty) <= CERTIFICATE_ZERO * terms, 0, -Aty)
        bounds, row_bounds = _faced(z, problem.lb, problem.ub), _faced(y, problem.row_lb, problem.row_ub)
        shortfall = -(bounds @ z + row_bounds @ y)
        if not 0 < shortfall < np.inf:
            return 0.0
        self.check(x, y, z)
        sizes = self._forced_sizes(x, 10)
        size = np.maximum(abs(bounds), sizes) @ terms + abs(row_bounds) @ abs(y)
        # The data may be what remains of larger numbers, whose rounding their own terms do not show.
        inherited = CERTIFICATE_ZERO * min(size, abs(y).sum()) + ABSOLUTE_ROUNDING * abs(y).sum()
        if shortfall <= RELATIVE_ROUNDING * size + inherited + 2 * abs(Aty + z) @ sizes:
            return 0.0
        reach = (spread or np.inf) * (abs(y) @ self._scales.constraint)
        return float(
            shortfall / max(min(size + CANCELLED_SHARE * min(abs(y).sum(), reach), reach), shortfall)
        )

    def is_feasible(self, x: Vector) -> bool:
        """To rounding, for an x in the box. Having run far along a ray does not excuse it."""
        problem, values = self.problem, accurate_product(self.A, x)[0]
        self.check(x, np.zeros(problem.m), np.zeros(problem.n))
        sizes = self._forced_sizes(x, 1e4) + self._kkt.forced * np.asarray(self._scales.variable)
        violations = np.maximum(problem.row_lb - values, values - problem.row_ub)
        return bool((violations <= RELATIVE_ROUNDING * accurate_product(self.A, sizes)[1]).all())

    def _forced_sizes(self, x: Vector, factor: float) -> Vector:
        return np.minimum(abs(x), factor * self._kkt.forced * np.asarray(self._scales.variable))

    def proves_unbounded(self, ray: Vector, x: Vector) -> bool:
        """Whether the objective falls for ever from x, along a direction that meets no bound.

        With constraints P is convex, so Pd must be 0. With bounds alone the curvature may be negative, and
        Pd need be 0 only in the variables that move.
        """
        problem = self.problem
        moves, terms = accurate_product(self.A, ray)
        moves[abs(moves) <= CERTIFICATE_ZERO * terms] = 0
        is_open = bool(
            np.isinf(_faced(ray, problem.lb, problem.ub)[ray != 0]).all()
            and np.isinf(_faced(moves, problem.row_lb, problem.row_ub)[moves != 0]).all()
        )
        if not self._reduced(is_open, and_):
            return False
        curved, curved_terms = self._hessian_product(ray, np.zeros(problem.n))
        curvature = self._reduced(inner(ray, curved), add)
        rounding = self._reduced(RELATIVE_ROUNDING * abs_inner(ray, curved_terms), add)
        if curvature < -rounding and not problem.m:
            return True
        if self.P is None:  # its noise is no excuse for curvature
            curved_terms = np.sqrt(self._curvature) * max_abs(np.sqrt(self._curvature) * ray)
        elif curvature > rounding:  # an error in the ray shows in Pd, but in dᵀPd only by its square
            return False
        is_zero = abs(curved) <= CERTIFICATE_ZERO * curved_terms
        is_flat = self._reduced(bool(is_zero.all()), and_)
        if not is_flat and (problem.m or not self._reduced(bool(is_zero[ray != 0].all()), and_)):
            return False
        # Far from the origin q is large and cancels along the ray, while the gradient at x is not.
        slopes = [self.gradient(x)[1:3]] + [(problem.q, abs(problem.q))] * is_flat
        return any(
            self._reduced(g @ ray + (CERTIFICATE_MARGIN * abs(g) + RELATIVE_ROUNDING * size) @ abs(ray), add)
            < 0
            for g, size in slopes
        )


def _faced(signs: Vector, lower: Vector, upper: Vector) -> Vector:
    """The bound that each sign points to, or 0."""
    return np.where(signs > 0, upper, np.where(signs < 0, lower, 0))
