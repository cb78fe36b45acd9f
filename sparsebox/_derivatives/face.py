"""The face of a solution: the constraints that it touches."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sparsebox._constrained.kept_basis import LOWER, UPPER, KeptBasis
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.derivatives.face import touching_sides
from sparsebox._problem import QuadraticProblem, changed
from sparsebox._types import Mask, Vector
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.verifier import Verifier

Sides: TypeAlias = NDArray[np.int8]  # of the variables and then the rows: -1 lower, 1 upper, 0 not active
SURE_FORCE = 1e-3  # of its block's forces; the verifier allows no gap beside so large a multiplier


class Points(NamedTuple):
    """Solutions of minimizations that share P and A. Each array has a row for each."""

    x: Vector
    multipliers: Vector  # of the variables and then the rows, like the bounds
    lower: Vector
    upper: Vector
    q: Vector

    def member(self, k: int | np.integer) -> "Points":
        return Points(*(rows[k] for rows in self))


def guess_sides(verifier: Verifier, point: Points) -> Sides:
    """Of one point, whose arrays are vectors."""
    (sides,), (is_inexact,) = touching_sides(verifier.A, *(vector[None] for vector in point[:4]))
    if is_inexact:
        is_pressed = _is_pressed(verifier, point) & (sides == 0)
        sides[is_pressed] = np.sign(point.multipliers[is_pressed])
    return sides


def _is_pressed(verifier: Verifier, point: Points) -> Mask:
    """An interior point leaves both a gap and a multiplier, of which the smaller stands for zero.

    Each is measured against the largest of its kind in its block, in the units of the verifier.
    """
    x, multipliers, lower, upper, q = point
    unit, block = np.asarray(verifier.scales.unit), verifier.blocks.labels()

    def largest(sizes: Vector) -> Vector:
        result = np.zeros(verifier.blocks.count)
        np.maximum.at(result, block[: len(x)], sizes)
        return result[block]

    values = np.append(x, verifier.A.dot(x))
    gaps = np.where(multipliers > 0, upper - values, values - lower) / unit
    lengths = largest(abs(x) / unit[: len(x)])
    forces = largest((abs(q) + verifier.curvature * abs(x)) * unit[: len(x)])
    with np.errstate(all="ignore"):
        share = abs(multipliers) * unit / forces
        return (forces > 0) & (share > 0) & (gaps < np.inf) & (share > np.fmin(gaps / lengths, SURE_FORCE))


def sides_of_basis(problem: QuadraticProblem, point: Points, touching: Sides) -> Sides:
    """At a degenerate vertex of an LP, an optimal basis picks independent constraints."""
    (x, multipliers, lower, upper, q), n = point, problem.n
    lp = with_vectors(problem, q, lower, upper)
    start = Candidate(x=x, y=multipliers[n:], z_box=multipliers[:n])
    is_held = np.isin(KeptBasis(lp, start).statuses(lp, Monitor()), (LOWER, UPPER))
    is_elsewhere = (is_held & (touching == 0)).any()  # at another optimal vertex
    return touching if is_elsewhere else touching * is_held


def with_vectors(problem: QuadraticProblem, q: Vector, lower: Vector, upper: Vector) -> QuadraticProblem:
    """The bounds are those of the variables, and then those of the rows."""
    n = len(q)
    return changed(problem, q=q, lb=lower[:n], ub=upper[:n], row_lb=lower[n:], row_ub=upper[n:], x0=None)
