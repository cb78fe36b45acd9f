"""Checks the proofs that a problem is infeasible or unbounded, against the caller's data."""

from operator import add, and_

import numpy as np

from sparsebox._core.base.csr import Csr
from sparsebox._core.base.reductions import abs_inner, inner, max_abs
from sparsebox._core.verifier.farkas import CERTIFICATE_ZERO, conflict, forced_sizes
from sparsebox._core.verifier.kkt_errors import RELATIVE_ROUNDING
from sparsebox._core.verifier.products import accurate_product
from sparsebox._problem import Problem, all_bounds
from sparsebox._types import Vector
from sparsebox._verify.verifier import Verifier

FLAT = 1e-10  # the same for Pd, since the curvature along d is tested too
ERROR_MARGIN = 10  # of the relative error of a ray, over its largest relative residual
ENTRY_ROUNDING = 2 * float(np.finfo(float).eps)  # of the data; more curvature than this is really in P


def infeasibility(verifier: Verifier, y: Vector, x: Vector) -> float:
    """By how much the constraints, weighted by y, fail in the whole box (Farkas).

    That is in the caller's units, or beside their terms where those are below 1. It is 0 unless it is beyond
    rounding. x is the most nearly feasible point known.
    """
    return conflict_of(verifier, y, x)[0]


def conflict_of(verifier: Verifier, y: Vector, x: Vector) -> tuple[float, float]:
    """`infeasibility`, and the least by which some row then fails at any point."""
    return conflict(verifier.scales, *all_bounds(verifier.problem), y, x)


def farkas_terms(problem: Problem, At: Csr, y: Vector) -> tuple[Vector, Vector]:
    """The weights of the variables' bounds and the rows, and the bounds that they face."""
    Aty, terms = accurate_product(At, y)
    weights = np.append(np.where(abs(Aty) <= CERTIFICATE_ZERO * terms, 0, -Aty), y)
    return weights, _faced(weights, *all_bounds(problem))


def proves_unbounded(verifier: Verifier, ray: Vector, x: Vector) -> bool:
    """Whether the objective falls for ever from x, along a direction that meets no bound.

    With constraints P is convex, so Pd must be 0. With bounds alone the curvature may be negative, and Pd
    need be 0 only in the variables that move.
    """
    problem, reduced = verifier.problem, verifier.reduced
    moves, terms = accurate_product(verifier.A, ray)
    is_level = abs(moves) <= CERTIFICATE_ZERO * terms
    is_open = bool(
        np.isinf(_faced(ray, problem.lb, problem.ub)[ray != 0]).all()
        and np.isinf(_faced(moves, problem.row_lb, problem.row_ub)[~is_level]).all()
    )
    if not reduced(is_open, and_):
        return False
    curved, curved_terms = verifier.hessian_product(ray, np.zeros(problem.n))
    curvature, size = reduced(inner(ray, curved), add), reduced(abs_inner(ray, curved_terms), add)
    if curvature < -RELATIVE_ROUNDING * size and not problem.m:
        return True
    if verifier.P is None:  # its noise is no excuse for curvature
        root = np.sqrt(verifier.curvature)
        curved_terms = root * max_abs(root * ray)
    elif curvature > ENTRY_ROUNDING * size:  # an error in the ray shows in Pd, but here only by its square
        return False
    is_zero = abs(curved) <= FLAT * curved_terms
    is_flat = reduced(bool(is_zero.all()), and_)
    if not is_flat and (problem.m or not reduced(bool(is_zero[ray != 0].all()), and_)):
        return False
    residuals = _shares(curved * is_zero, curved_terms)
    error = ERROR_MARGIN * reduced(max(max_abs(_shares(moves * is_level, terms)), max_abs(residuals)), max)
    # On a mesh, a smooth error in the ray leaves each residual small, and shows only in their sum.
    error = max(error, reduced(float(residuals.sum()), add))
    # Far from the origin q is large and cancels along the ray, while the gradient at x is not.
    gradients = [verifier.gradient(x)[1:3]] + [(problem.q, abs(problem.q))] * is_flat
    return any(_falls(verifier, ray, error, *gradient) for gradient in gradients)


def _falls(verifier: Verifier, ray: Vector, error: float, g: Vector, g_terms: Vector) -> bool:
    """Whether the slope is negative beyond the rounding of the gradient and the relative error of the ray."""
    units = np.asarray(verifier.scales.unit)[: len(ray)] * (ray != 0)
    errors = (error + ENTRY_ROUNDING) * verifier.reduced(max_abs(_shares(ray, units)), max) * units
    terms = g_terms + verifier.curvature * forced_sizes(verifier.scales, *all_bounds(verifier.problem))
    return bool(verifier.reduced(g @ ray + abs(g) @ errors + RELATIVE_ROUNDING * terms @ abs(ray), add) < 0)


def _shares(sums: Vector, terms: Vector) -> Vector:
    return abs(sums[terms > 0]) / terms[terms > 0]


def _faced(signs: Vector, lower: Vector, upper: Vector) -> Vector:
    """The bound that each sign points to, or 0."""
    return np.where(signs > 0, upper, np.where(signs < 0, lower, 0))
