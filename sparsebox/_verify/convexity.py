"""The one test of convexity: Gershgorin's theorem, a Cholesky factorization, or else a search.

It looks at S = D⁻½PD⁻½, where D is the diagonal, so the units of the variables do not matter. P passes unless
S has an eigenvalue below −tolerance·‖S‖∞.
"""

import enum
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal
from scipy.linalg.blas import dsymv

from sparsebox._core.base.monitor import Monitor
from sparsebox._core.base.reductions import inner, max_abs
from sparsebox._core.constrained.scaling import row_sizes
from sparsebox._core.dense.matrix import scaled_submatrix
from sparsebox._costs import dense_factor_work
from sparsebox._linalg.dense_cholesky import cholesky_in_place
from sparsebox._linalg.face_system import FaceSystem
from sparsebox._types import Indices, Vector
from sparsebox._verify.hessian import Hessian

DATA_ROUNDING = 5e-6  # the tolerance with constraints; entries printed with six digits cause that much
SADDLE_CURVATURE = 1e-9  # the tolerance with bounds alone, where negative curvature is followed
MIN_SCALE = 4e-10  # of a diagonal entry, over the largest; times `DATA_ROUNDING` it is the latter's rounding
MAX_TINY_SIZE = 64  # up to here a sparse matrix is factored as a dense one, whatever the work allowed
MIN_FACTORED = 400  # rows of a dense submatrix that is factored, whatever the work allowed
MIN_LANCZOS_STEPS = 4
MAX_LANCZOS_STEPS = 200
SINGLE_SPEEDUP = 2  # of a factorization in single precision
PARTIAL_SHARE = 0.25  # of the work, for each of the two dense tests that stand in for a proof


class Convexity(enum.Enum):
    PROVED = enum.auto()
    REFUTED = enum.auto()
    PLAUSIBLE = enum.auto()  # a search has found no negative curvature
    UNTESTED = enum.auto()  # the work did not pay for a proof, and no search was given


def convexity(
    hessian: Hessian,
    tolerance: float,
    monitor: Monitor,
    work: float = np.inf,
    order: Indices | None = None,
    search: Callable[[], Vector] | None = None,
) -> Convexity:
    """It may raise CutShort. With unlimited `work`, a matrix is always proved or refuted.

    `order` lists the variables to test in a dense P, with those that matter most first. `search` returns a
    direction of little curvature, and serves a P that is not factored.
    """
    known = Convexity.PROVED if hessian.is_convex else hessian.findings.get(tolerance)
    n = hessian.size
    is_whole = order is None or len(order) == n
    still_holds = {Convexity.PROVED: True, Convexity.REFUTED: is_whole, Convexity.PLAUSIBLE: work < np.inf}
    if known is not None and still_holds[known]:
        return known
    if hessian.is_dense:
        found = _test_dense(hessian, np.arange(n) if order is None else order, tolerance, work, monitor)
    elif hessian.objective.dominant:
        found = Convexity.PROVED
    elif n <= MAX_TINY_SIZE and not hessian.is_operator:
        found = _proof(_has_factor(hessian, np.arange(n), tolerance, monitor))
    elif work == np.inf and not hessian.is_operator:
        system = FaceSystem(monitor)
        system.load(hessian.csr)
        found = _proof(system.factor([allowance(hessian, tolerance)]))
    elif search is not None:
        found = Convexity.REFUTED if is_negative(hessian, search(), tolerance) else Convexity.PLAUSIBLE
        monitor.check_time()  # an unfinished search shows nothing
    else:
        return Convexity.UNTESTED
    if is_whole:
        hessian.findings[tolerance] = found
    return found


def allowance(hessian: Hessian, tolerance: float) -> Vector:
    """The w for which dᵀPd < −Σ wᵢdᵢ² counts as negative curvature, for a sparse P or an operator."""
    scale = _scale(hessian, tolerance)
    if hessian.is_operator:
        return tolerance * scale
    units = 1 / np.sqrt(scale)
    return tolerance * max_abs(units * row_sizes(hessian.csr, units)) * scale


def is_negative(hessian: Hessian, d: Vector, tolerance: float) -> bool:
    curvature = inner(d, hessian.matrix @ d)
    return curvature < 0 and curvature < -inner(d * allowance(hessian, tolerance), d)


def _scale(hessian: Hessian, tolerance: float) -> Vector:
    """A refusal must not rest on rounding, whereas following negative curvature does no harm.

    A tiny diagonal entry may be rounding if it is negative, or if its variable is coupled to a large one.
    """
    scale = hessian.scale
    floor = MIN_SCALE * max_abs(scale)
    if tolerance < DATA_ROUNDING or not np.count_nonzero(scale < floor):
        return scale
    P = hessian.dense.array if hessian.is_dense else hessian.matrix
    is_coupled = P @ (np.random.default_rng(0).random(len(scale)) * (scale >= floor)) != 0
    is_doubtful = is_coupled if hessian.is_operator else is_coupled | (P.diagonal() < 0)
    return np.where(is_doubtful, np.maximum(scale, floor), scale)


def _proof(has_factor: bool) -> Convexity:
    return Convexity.PROVED if has_factor else Convexity.REFUTED


def _test_dense(
    hessian: Hessian, order: Indices, tolerance: float, work: float, monitor: Monitor
) -> Convexity:
    """Where `work` does not pay for a factorization, two cheaper tests come first.

    The factor of a leading submatrix finds faint negative curvature among its variables, and Lanczos steps
    find strong negative curvature among all. The whole is then factored only if either finds some.
    """
    P, size = hessian.dense, len(order)
    is_suspect = not P.has_convex_pairs and size == len(P.array)
    if size > MIN_FACTORED and dense_factor_work(size) > SINGLE_SPEEDUP * work and not is_suspect:
        while size > MIN_FACTORED and dense_factor_work(size) > SINGLE_SPEEDUP * PARTIAL_SHARE * work:
            size = max(int(0.95 * size), MIN_FACTORED)
        steps = int(np.clip(2 * PARTIAL_SHARE * work / P.array.size, MIN_LANCZOS_STEPS, MAX_LANCZOS_STEPS))
        units = np.zeros(len(P.array))
        units[order] = 1 / np.sqrt(_scale(hessian, tolerance)[order])
        is_plausible = _has_factor(hessian, np.sort(order[:size]), tolerance, monitor)
        if is_plausible and not _lanczos_refutes(P.array, units, tolerance, steps, monitor):
            return Convexity.PLAUSIBLE
    return _proof(_has_factor(hessian, np.sort(order), tolerance, monitor))


def _has_factor(hessian: Hessian, kept: Indices, tolerance: float, monitor: Monitor) -> bool:
    """Whether S + tolerance·‖S‖∞·I has a Cholesky factor on these variables. Single precision may show it."""
    units = 1 / np.sqrt(_scale(hessian, tolerance)[kept])
    for precision in (np.float32, np.float64) if tolerance >= DATA_ROUNDING else (np.float64,):
        S = np.zeros((len(kept), len(kept)), precision)
        norm = scaled_submatrix(hessian.dense.array, kept, units, S)
        S.flat[:: len(S) + 1] += tolerance * norm
        if norm == 0 or cholesky_in_place(S.T, monitor):
            return True
    return False


def _lanczos_refutes(P: Vector, units: Vector, tolerance: float, steps: int, monitor: Monitor) -> bool:
    """C. Lanczos (1950). Even without reorthogonalization, no Ritz value lies outside the spectrum."""
    v, previous = np.random.default_rng(0).standard_normal(len(P)) * (units > 0), np.zeros(len(P))
    alphas: list[float] = []
    betas = [float(np.linalg.norm(v))]
    while len(alphas) < steps and tolerance < betas[-1] < np.inf:
        monitor.check_time()
        v /= betas[-1]
        w = units * dsymv(1.0, P.T, units * v) - betas[-1] * previous
        alphas.append(float(w @ v))
        v, previous = w - alphas[-1] * v, v
        betas.append(float(np.linalg.norm(v)))
    if not betas[-1] < np.inf:
        return True
    values = eigvalsh_tridiagonal(alphas, betas[1:-1]) if len(alphas) > 1 else np.array([0.0, *alphas])
    return not values.min() >= -tolerance * values.max()
