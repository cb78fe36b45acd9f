"""The one definition of "solved", "infeasible" and "unbounded" for LPs, QPs and least-squares fits.

Everything is recomputed from the caller's data, by code that no method uses.
"""

from collections.abc import Callable
from operator import add, and_
from typing import Any, NamedTuple, Protocol

import numpy as np

from sparsebox._callables.parts import independent_parts
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.reductions import abs_inner, inner, max_abs
from sparsebox._core.verifier.blocks import Blocks
from sparsebox._core.verifier.dense_products import accurate_symmetric_product
from sparsebox._core.verifier.kkt_errors import RELATIVE_ROUNDING, KktErrors
from sparsebox._core.verifier.optimality import optimality
from sparsebox._core.verifier.products import accurate_product, quadratic_value
from sparsebox._core.verifier.scales import Scales
from sparsebox._problem import Problem, QuadraticProblem, compiled_rows
from sparsebox._types import Vector

ENTRY_ROUNDING = 2 * float(np.finfo(float).eps)  # of P; more curvature than this is in the data
NOISE_MARGIN = 4  # over the largest noise that one sample shows
OWN_NOISE_MARGIN = 1e8  # over an entry's own sample, which may be small by chance
CERTIFICATE_ZERO = 1e-10  # relative to its terms, a smaller sum in a certificate is zero
_record = tuple.__new__  # a named tuple's own constructor is written in Python, which slows a tiny solve


class Gradient(NamedTuple):
    """The objective at a point, without its constant."""

    f: float
    g: Vector
    g_terms: Vector  # the size of the terms of g, to which its rounding is proportional
    g_size: Vector  # the same with the origin moved to the point; signs are ignored
    cost: float  # of a fit: the objective with its constant


class Errors(NamedTuple):
    """`primal`, `dual` and `gap` are the least `rtol` that meets docs/reference/tolerances.md, or else 1."""

    residual: float  # the largest absolute violation of any condition
    primal: float
    dual: float
    gap: float
    relative: float  # the largest of the three
    blur: float  # the rounding of the objective, beside its value; 0 if the data explain the size of x
    # The rest guide the search. Above `rtol`, the first three say that a better answer may yet be found.
    drift: float  # `blur`, without the part of the objective that a distant origin explains
    hidden_violation: float  # `primal`, if only the rounding of an x that the bounds force is excused
    hidden_slope: float  # `dual`, if only the rounding of the costs is excused
    growth: float  # the size of x, beside the most that the data explain
    offset: float  # the size of x, beside its block's length
    above_rounding: float  # the largest dual residual, beside its rounding

    @property
    def doubt(self) -> float:
        """Above `rtol`, rounding at this point could hide a conflict, a ray or a better point."""
        return max(self.drift, self.hidden_violation, self.hidden_slope)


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
        links: Csr | Vector | None = None,
    ) -> None:
        """P is sparse, dense, or None for an operator. Unless it is sparse, give the sizes of its rows.

        With a `partition`, the problem, P and all vectors hold this rank's rows. Without P, the variables
        of each row of `links` are in one block, and without that all of them are.
        """
        self.problem, self.P, self.A, self.partition = problem, P, compiled_rows(problem), partition
        if isinstance(P, Csr):
            diagonal, sizes = P.row_measures()
            row_size = diagonal if P.scale is diagonal else np.where(diagonal != 0, abs(diagonal), sizes)
        assert row_size is not None
        self.blocks = Blocks(self.A, P if partition is None else None, links)
        self._curvature, self._scales = row_size, Scales(self.A, row_size, self.blocks)
        self._kkt = KktErrors(self._scales, partition)

    def gradient(self, x: Vector) -> Gradient:
        q = self.problem.q
        g, terms = self._hessian_product(x, q)
        return _record(Gradient, (self._reduced(quadratic_value(x, g, q), add), g, terms, g, 0.0))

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
        sample = abs(P @ (0.7 * v) / 0.7 - product)
        noise = max_abs(np.divide(sample, root, out=np.zeros(len(v)), where=root > 0)) * root
        noise = np.minimum(NOISE_MARGIN * noise, OWN_NOISE_MARGIN * sample)
        terms = abs(offset) + self._curvature * abs(v) + noise / RELATIVE_ROUNDING
        return product + offset, terms

    def check(self, x: Vector, y: Vector, z_box: Vector, gradient: Gradient | None = None) -> Check:
        gradient, problem = gradient or self.gradient(x), self.problem
        errors = _record(Errors, self._kkt.measure(problem, x, y, z_box, gradient))
        measure = errors.residual if len(y) else optimality(x, gradient.g, problem.lb, problem.ub)
        return _record(Check, (gradient.f, z_box, measure, errors, gradient))

    def check_box(self, x: Vector) -> Check:
        """With the multipliers that the gradient gives."""
        gradient = None if isinstance(self.P, Csr) else self.gradient(x)
        f, z_box, measure, errors = self._kkt.measure_box(self.problem, x, gradient or self.P)
        return _record(Check, (f, z_box, measure, _record(Errors, errors), gradient))

    def infeasibility(self, y: Vector, x: Vector) -> float:
        """By how much the constraints, weighted by y, fail in the whole box (Farkas).

        That is in the caller's units, or beside their terms where those are below 1. It is 0 unless it is
        beyond rounding. x is the most nearly feasible point known.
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
        sizes, weight = np.minimum(abs(x), 10 * self._kkt.forced_sizes(problem)), max_abs(y)
        size = np.maximum(abs(bounds), sizes) @ terms + abs(row_bounds) @ abs(y)
        # The data may be what remains of larger numbers, whose rounding their own terms do not show.
        ends = np.nan_to_num([problem.lb, problem.ub], posinf=0, neginf=0)
        inherited = CERTIFICATE_ZERO * size + RELATIVE_ROUNDING * (abs(ends).max(axis=0) @ terms + abs(y).sum())
        inherited = min(inherited, CERTIFICATE_ZERO * abs(y).sum())
        if shortfall <= RELATIVE_ROUNDING * size + inherited + 2 * abs(Aty + z) @ sizes:
            return 0.0
        return float(shortfall / min(weight, size))

    def is_feasible(self, x: Vector) -> bool:
        """To rounding, for an x in the box. Having run far along a ray does not excuse it."""
        return self.check(x, np.zeros(self.problem.m), np.zeros(len(x))).errors.hidden_violation == 0

    def proves_unbounded(self, ray: Vector, x: Vector) -> bool:
        """Whether the objective falls for ever from x, along a direction that meets no bound.

        With constraints P is convex, so Pd must be 0. With bounds alone the curvature may be negative, and
        Pd need be 0 only in the variables that move.
        """
        problem = self.problem
        moves, terms = accurate_product(self.A, ray)
        is_level = abs(moves) <= CERTIFICATE_ZERO * terms
        inexactness = _largest_share(moves[is_level], terms[is_level])
        moves[is_level] = 0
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
        elif (
            curvature > ENTRY_ROUNDING / RELATIVE_ROUNDING * rounding
        ):  # an error in the ray shows in Pd, but in dᵀPd only by its square
            return False
        is_zero = abs(curved) <= CERTIFICATE_ZERO * curved_terms
        is_flat = self._reduced(bool(is_zero.all()), and_)
        if not is_flat and (problem.m or not self._reduced(bool(is_zero[ray != 0].all()), and_)):
            return False
        inexactness = max(inexactness, _largest_share(curved[is_zero], curved_terms[is_zero]))
        # An entry of the ray is known only so well beside the largest, and a tiny one may be all of the slope.
        units = np.asarray(self._scales.unit)[: problem.n] * (ray != 0)
        largest = self._reduced(_largest_share(ray, units), max)
        doubts = (10 * self._reduced(inexactness, max) + ENTRY_ROUNDING) * largest * units
        # Far from the origin q is large and cancels along the ray, while the gradient at x is not.
        slopes = [self.gradient(x)[1:3]] + [(problem.q, abs(problem.q))] * is_flat
        return any(
            self._reduced(g @ ray + abs(g) @ doubts + RELATIVE_ROUNDING * size @ abs(ray), add) < 0
            for g, size in slopes
        )


def operator_links(
    problem: Problem, product: Callable[[Vector], Vector], q: Vector, root: Vector
) -> Csr | None:
    """For a P that is known by its products. `root` is about the square root of its diagonal."""
    return independent_parts(
        product, np.maximum(abs(q) / root, root * abs(np.clip(0, problem.lb, problem.ub)))
    )


def _largest_share(sums: Vector, terms: Vector) -> float:
    return max_abs(sums[terms > 0] / terms[terms > 0])


def _faced(signs: Vector, lower: Vector, upper: Vector) -> Vector:
    """The bound that each sign points to, or 0."""
    return np.where(signs > 0, upper, np.where(signs < 0, lower, 0))
