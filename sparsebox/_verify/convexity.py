"""Whether P is convex, and if it is only nearly so, whether a point is a local minimizer.

Curvature counts as negative if dᵀPd < −Σ wᵢdᵢ², where the allowance w covers the rounding of P's entries.
It is measured with P scaled to a unit diagonal, so units do not matter.
"""

import enum
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sparsebox._core.base.csr import Csr, submatrix
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import inner, max_abs
from sparsebox._core.constrained.scaling import row_sizes
from sparsebox._core.dense.matrix import scaled_submatrix
from sparsebox._costs import MAX_SMALL_SIZE
from sparsebox._linalg.dense_cholesky import cholesky_in_place
from sparsebox._linalg.face_system import FaceSystem
from sparsebox._problem import QuadraticProblem
from sparsebox._types import Indices, Mask, Sparse, Vector
from sparsebox._verify.candidate import Candidate
from sparsebox._verify.hessian import Hessian

SLIGHT_CURVATURE = 5e-6  # relative to the scaled P's norm; entries printed with six digits cause that much
MIN_SCALE = (
    4e-10  # of a diagonal entry, over the largest; times `SLIGHT_CURVATURE` it is the latter's rounding
)
MAX_TINY_SIZE = 64  # up to here a sparse matrix is factored as a dense one
MIN_MULTIPLIER = 1e-6  # relative to the terms of the gradient; with less, a bound or row may not hold x
MULTIPLIER_ERROR = 100  # the most that a multiplier is taken to be off, relative to the residual
MAX_DISTANCE = 1e-3  # from a bound that holds x, relative to the step that its multiplier would cause
MAX_READ_ROWS = 500  # of an operator, so that it can be factored on a face
MAX_PENALTY_ENTRIES = 4e6  # that one row may add to a matrix that is factored
PATCH_RINGS = 2  # of neighbours around the rows that are not dominant
MAX_PATCH_SHARE = 0.05  # of the variables
MAX_PATCH_WORK = 20  # multiplications in its factorization, for each entry of P

# Whether P has no negative curvature among these variables, with this allowance.
Test = Callable[[Mask, Vector], bool]


class Convexity(enum.Enum):
    CONVEX = enum.auto()
    NEARLY = enum.auto()  # the negative curvature is slight, but the digits of P do not explain it
    INDEFINITE = enum.auto()


def convexity(hessian: Hessian, monitor: Monitor, passes: Test | None = None) -> Convexity:
    """By factoring, unless another test is given. It may raise CutShort."""
    if is_plainly_convex(hessian, monitor):
        return Convexity.CONVEX
    name, test = ("factor", partial(has_factor, hessian, monitor)) if passes is None else ("search", passes)
    if name not in hessian.findings:
        everything = np.ones(hessian.size, bool)
        if test(everything, hessian.allowance):
            hessian.findings[name] = Convexity.CONVEX
        else:
            is_slight = test(everything, slight_allowance(hessian))
            hessian.findings[name] = Convexity.NEARLY if is_slight else Convexity.INDEFINITE
    return hessian.findings[name]


def is_plainly_convex(hessian: Hessian, monitor: Monitor) -> bool:
    """By a proof that costs a few products. It may raise CutShort."""
    if hessian.is_convex or hessian.is_dense:
        return hessian.is_convex
    if "patch" not in hessian.findings:
        hessian.findings["patch"] = hessian.objective.dominant or _has_convex_patch(hessian, monitor)
    return bool(hessian.findings["patch"])


def _has_convex_patch(hessian: Hessian, monitor: Monitor) -> bool:
    """Whether P is a dominant matrix plus a semidefinite one around the few rows that are not dominant.

    That is so on a mesh with a few obtuse elements. The patch leaves its couplings with the rest to the
    dominant part, along with as much of its diagonal.
    """
    if hessian.is_operator or hessian.size <= MAX_SMALL_SIZE:
        return False
    patch, limit = np.flatnonzero(hessian.doubtful_rows), MAX_PATCH_SHARE * hessian.size
    for _ in range(PATCH_RINGS):
        if len(patch) <= limit:
            patch = np.union1d(patch, hessian.rows(patch).indices)
    if not 0 < len(patch) <= limit:
        return not len(patch)
    inside, system = Csr(submatrix(hessian.csr, patch, patch)), FaceSystem(monitor, uses=0)
    couplings = hessian.csr.row_measures()[1][patch] - inside.row_measures()[1]
    system.load(inside)
    return system.flops <= MAX_PATCH_WORK * hessian.csr.nnz and system.factor(
        [hessian.least_rounding * inside.row_measures()[0] - couplings]
    )


class Face(NamedTuple):
    movable: Mask  # the variables that no bound clearly holds
    held_rows: Mask  # the constraints that clearly hold x


def face_at(
    problem: QuadraticProblem, A: Vector | Sparse, scale: Vector, point: Candidate, g: Vector
) -> Face:
    """Of a KKT point with gradient g. Its multipliers of bounds may be noise, so they are not read."""
    x, y, sizes = point.x, point.y, abs(A)
    terms, values, softness = abs(problem.q) + scale * abs(x), A @ x, (A * A) @ (1 / scale)
    distance = np.where(y > 0, problem.row_ub - values, values - problem.row_lb)
    is_pulling = abs(y) * softness > MIN_MULTIPLIER * (sizes @ (terms / scale))
    held_rows = is_pulling & (distance <= MAX_DISTANCE * abs(y) * softness) | (
        problem.row_lb == problem.row_ub
    )
    z, terms = -g - (y * held_rows) @ A, terms + abs(y) @ sizes
    distance = np.where(z > 0, problem.ub - x, x - problem.lb)
    is_held = (abs(z) > MIN_MULTIPLIER * terms) & (scale * distance <= MAX_DISTANCE * abs(z))
    slopes = abs(z) / np.sqrt(scale)
    is_held &= slopes > MULTIPLIER_ERROR * max_abs(np.minimum(slopes, np.sqrt(scale) * distance))
    return Face(~is_held & (problem.lb < problem.ub), held_rows)


def is_local_minimizer(
    hessian: Hessian,
    problem: QuadraticProblem,
    point: Candidate,
    monitor: Monitor,
    passes: Test | None = None,
) -> bool:
    face = face_at(problem, problem.A, hessian.scale, point, hessian.product(point.x) + problem.q)
    return is_convex_on(hessian, problem.A, face, monitor, passes or partial(has_factor, hessian, monitor))


def is_convex_on(hessian: Hessian, A: Sparse, face: Face, monitor: Monitor, passes: Test) -> bool:
    """Whether P is shown to have no negative curvature along the face."""
    movable, held_rows = face
    if not movable.any() or passes(movable, hessian.allowance):
        return True
    kept = np.flatnonzero(movable)
    units = 1 / np.sqrt(hessian.scale[kept])
    rows = sp.csr_array(A[np.flatnonzero(held_rows)][:, kept] @ sp.diags_array(units))
    lengths, norms = np.diff(rows.indptr), np.sqrt(rows.multiply(rows).sum(axis=1))
    used = np.flatnonzero((norms > 0) & (np.square(lengths, dtype=float) <= MAX_PENALTY_ENTRIES))
    if not len(used) or (hessian.is_operator and len(kept) > MAX_READ_ROWS):
        return False
    # A penalty on leaving the rows lifts the slight curvature of any direction that does so.
    rows = sp.diags_array(1 / norms[used]) @ rows[used] @ sp.diags_array(1 / units)
    penalty = sp.csr_array(rows.T @ rows)
    allowance = hessian.allowance[kept] + hessian.least_rounding * penalty.diagonal()
    return _has_sparse_factor(hessian.rows(kept)[:, kept] + penalty, allowance, monitor)


def is_negative(hessian: Hessian, d: Vector, allowance: Vector) -> bool:
    return inner(d, hessian.product(d)) < -inner(d * allowance, d)


def slight_allowance(hessian: Hessian) -> Vector:
    """The most that is ever put down to rounding, for a sparse P or an operator."""
    scale = lifted_scale(hessian)
    if hessian.is_operator:
        return SLIGHT_CURVATURE * scale + hessian.allowance
    return norm_allowance(hessian, scale, SLIGHT_CURVATURE)


def norm_allowance(hessian: Hessian, scale: Vector, share: float) -> Vector:
    """This share of the norm that a sparse P has once it is divided by `scale`."""
    units = 1 / np.sqrt(scale)
    return share * max_abs(units * row_sizes(hessian.csr, units)) * scale


def lifted_scale(hessian: Hessian) -> Vector:
    """A tiny diagonal entry may be rounding if it is negative, or its variable is coupled to a large one."""
    scale = hessian.scale
    floor = MIN_SCALE * max_abs(scale)
    if not np.count_nonzero(scale < floor):
        return scale
    is_coupled = hessian.product(np.random.default_rng(0).random(len(scale)) * (scale >= floor)) != 0
    is_doubtful = is_coupled if hessian.is_operator else is_coupled | (hessian.diagonal < 0)
    return np.where(is_doubtful, np.maximum(scale, floor), scale)


def has_factor(hessian: Hessian, monitor: Monitor, variables: Mask, allowance: Vector) -> bool:
    """The `Test` that is a proof, for a matrix."""
    kept = np.flatnonzero(variables)
    if hessian.is_dense or hessian.size <= MAX_TINY_SIZE:
        P = hessian.dense.array if hessian.is_dense else hessian.matrix.toarray()
        scale = hessian.scale[kept]
        return has_dense_factor(P, kept, scale, allowance[kept] / scale, 0, np.float64, monitor)
    H = hessian.csr
    return _has_sparse_factor(H if variables.all() else submatrix(H, kept, kept), allowance[kept], monitor)


def has_dense_factor(
    P: Vector,
    kept: Indices,
    scale: Vector,
    shift: Vector | float,
    share: float,
    precision: type,
    monitor: Monitor,
) -> bool:
    """Whether S + shift + share·‖S‖∞ is definite, where S is P on the kept variables, over their `scale`."""
    S: Vector = np.zeros((len(kept), len(kept)), precision)
    norm = scaled_submatrix(P, kept, 1 / np.sqrt(scale), S)
    S.flat[:: len(S) + 1] += shift + share * norm
    return norm == 0 or (norm < np.inf and cholesky_in_place(S.T, monitor))


def _has_sparse_factor(H: Csr | Sparse, allowance: Vector, monitor: Monitor) -> bool:
    system = FaceSystem(monitor)
    system.load(H if isinstance(H, Csr) else Csr(sp.csr_array(H)))
    return system.factor([allowance])
