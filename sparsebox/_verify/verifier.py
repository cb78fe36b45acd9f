"""The one definition of "solved" for LPs, QPs and least-squares fits.

Everything is recomputed from the caller's data, by code that no method uses.
"""

from collections.abc import Callable
from operator import add
from typing import Any, NamedTuple, Protocol

import numpy as np

from sparsebox._callables.parts import independent_parts
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.reductions import max_abs
from sparsebox._core.verifier.blocks import Blocks
from sparsebox._core.verifier.kkt_errors import RELATIVE_ROUNDING, KktErrors
from sparsebox._core.verifier.optimality import optimality
from sparsebox._core.verifier.products import accurate_product, accurate_symmetric_product, quadratic_value
from sparsebox._core.verifier.scales import Scales
from sparsebox._problem import Problem, QuadraticProblem, compiled_rows
from sparsebox._types import Vector

NOISE_MARGIN = 4  # over the largest noise that one sample shows
OWN_NOISE_MARGIN = 1e8  # over an entry's own sample, which may be small by chance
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
            is_plain = not P.nnz or P.scale is diagonal
            row_size = diagonal if is_plain else np.where(diagonal != 0, abs(diagonal), sizes)
        assert row_size is not None
        self.blocks = Blocks(self.A, P if partition is None else None, links)
        self.curvature, self.scales = row_size, Scales(self.A, row_size, self.blocks)
        self.kkt = KktErrors(self.scales, partition)

    def gradient(self, x: Vector) -> Gradient:
        q = self.problem.q
        g, terms = self.hessian_product(x, q)
        return _record(Gradient, (self.reduced(quadratic_value(x, g, q), add), g, terms, g, 0.0))

    def reduced(self, value: Any, combine: Callable[[Any, Any], Any]) -> Any:
        """Over all ranks."""
        return value if self.partition is None else self.partition.reduce(value, combine)

    def hessian_product(self, v: Vector, offset: Vector) -> tuple[Vector, Vector]:
        """Pv + offset, and the size of its terms."""
        if isinstance(self.P, Csr):
            return accurate_product(
                self.P, v if self.partition is None else self.partition.with_ghosts(v), offset
            )
        if self.P is not None:
            return accurate_symmetric_product(self.P, v, offset)
        # An operator hides its terms and may be inexact, so a second product measures its noise.
        P, root = self.problem.P, np.sqrt(self.curvature)
        product = np.array(P @ v)
        sample = abs(P @ (0.7 * v) / 0.7 - product)
        noise = max_abs(np.divide(sample, root, out=np.zeros(len(v)), where=root > 0)) * root
        noise = np.minimum(NOISE_MARGIN * noise, OWN_NOISE_MARGIN * sample)
        terms = abs(offset) + self.curvature * abs(v) + noise / RELATIVE_ROUNDING
        return product + offset, terms

    def check(self, x: Vector, y: Vector, z_box: Vector, gradient: Gradient | None = None) -> Check:
        gradient, problem = gradient or self.gradient(x), self.problem
        errors = _record(Errors, self.kkt.measure(problem, x, y, z_box, gradient))
        measure = errors.residual if len(y) else optimality(x, gradient.g, problem.lb, problem.ub)
        return _record(Check, (gradient.f, z_box, measure, errors, gradient))

    def check_box(self, x: Vector) -> Check:
        """With the multipliers that the gradient gives."""
        gradient = None if isinstance(self.P, Csr) else self.gradient(x)
        f, z_box, measure, errors = self.kkt.measure_box(self.problem, x, gradient or self.P)
        return _record(Check, (f, z_box, measure, _record(Errors, errors), gradient))

    def is_feasible(self, x: Vector) -> bool:
        """To rounding, for an x in the box. Having run far along a ray does not excuse it."""
        return self.check(x, np.zeros(self.problem.m), np.zeros(len(x))).errors.hidden_violation == 0


def operator_links(
    problem: Problem, product: Callable[[Vector], Vector], q: Vector, root: Vector
) -> Csr | None:
    """For a P that is known by its products. `root` is about the square root of its diagonal."""
    return independent_parts(
        product, np.maximum(abs(q) / root, root * abs(np.clip(0, problem.lb, problem.ub)))
    )
