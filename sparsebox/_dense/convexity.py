"""A test of convexity for a dense P that costs a given amount of work, and is a proof if that suffices."""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal, get_blas_funcs, get_lapack_funcs
from scipy.linalg.blas import dsymv

from sparsebox._constrained.convexity import MAX_NEGATIVE_EIGENVALUE
from sparsebox._core.base.monitor import Monitor
from sparsebox._core.dense.matrix import scaled_submatrix
from sparsebox._dense.active_set import factor_work
from sparsebox._monitor.interrupt import panels
from sparsebox._types import Indices, Vector

MIN_FACTORED = 400  # rows of a submatrix that is factored however short the solve was
MIN_LANCZOS_STEPS, MAX_LANCZOS_STEPS = 4, 200
SINGLE_SPEEDUP = 2  # of a factorization in single precision
PARTIAL_SHARE = 0.25  # of the work, for each of the two tests that stand in for a proof


def seems_semidefinite(P: Vector, order: Indices, tolerance: float, work: float, monitor: Monitor) -> bool:
    """False if P[order][:, order], scaled to a unit diagonal, shows an eigenvalue below −tolerance·norm.

    It is factored if `work` pays for that. Otherwise a leading submatrix is, which finds faint negative
    curvature among its variables, and Lanczos steps look for strong negative curvature among all.
    """
    units, diagonal, size = np.zeros(len(P)), abs(P.diagonal()[order]), len(order)
    units[order] = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))
    if size <= MIN_FACTORED or factor_work(size) <= SINGLE_SPEEDUP * work:
        return _has_factor(P, np.sort(order), units, tolerance, monitor)
    while size > MIN_FACTORED and factor_work(size) > SINGLE_SPEEDUP * PARTIAL_SHARE * work:
        size = max(int(0.95 * size), MIN_FACTORED)
    steps = int(np.clip(2 * PARTIAL_SHARE * work / P.size, MIN_LANCZOS_STEPS, MAX_LANCZOS_STEPS))
    return _has_factor(P, np.sort(order[:size]), units, tolerance, monitor) and not _lanczos_refutes(
        P, units, tolerance, steps, monitor
    )


def is_semidefinite(P: Vector, monitor: Monitor) -> bool:
    """The test that a sparse P gets, whatever it costs."""
    units = np.full(len(P), 1 / np.sqrt(max(P.max(), -P.min())))
    return _has_factor(P, np.arange(len(P)), units, MAX_NEGATIVE_EIGENVALUE, monitor)


def _has_factor(P: Vector, kept: Indices, units: Vector, tolerance: float, monitor: Monitor) -> bool:
    """Whether S + tolerance·‖S‖∞·I has a Cholesky factor, for S = units·P·units on the kept variables."""
    is_loose = tolerance >= MAX_NEGATIVE_EIGENVALUE
    S = np.zeros((len(kept), len(kept)), np.float32 if is_loose else np.float64)
    norm = scaled_submatrix(P, kept, units[kept], S)
    S.flat[:: len(S) + 1] += tolerance * norm
    return norm == 0 or _cholesky_succeeds(S.T, monitor)


def _cholesky_succeeds(S: Vector, monitor: Monitor) -> bool:
    """It overwrites S, a panel of columns at a time."""
    potrf, trsm = get_lapack_funcs("potrf", [S]), get_blas_funcs("trsm", [S])
    for part in panels(len(S), len(S), monitor):
        done, below = slice(part.start), slice(part.stop, None)
        if part.start:
            S[part.start :, part] -= S[part.start :, done] @ S[part, done].T
        corner, failure = potrf(S[part, part], lower=True, clean=False, overwrite_a=True)
        if failure:
            return False
        if part.stop < len(S):
            S[below, part] = trsm(1.0, corner, S[below, part], side=1, lower=True, trans_a=True)
    return True


def _lanczos_refutes(P: Vector, units: Vector, tolerance: float, steps: int, monitor: Monitor) -> bool:
    """C. Lanczos (1950). Even without reorthogonalization, no Ritz value lies outside the spectrum."""
    v, previous = np.random.default_rng(0).standard_normal(len(P)) * (units > 0), np.zeros(len(P))
    alphas: list[float] = []
    betas = [float(np.linalg.norm(v))]
    while len(alphas) < steps and betas[-1] > tolerance and monitor.within_limits():
        v /= betas[-1]
        w = units * dsymv(1.0, P.T, units * v) - betas[-1] * previous
        alphas.append(float(w @ v))
        v, previous = w - alphas[-1] * v, v
        betas.append(float(np.linalg.norm(v)))
    values = eigvalsh_tridiagonal(alphas, betas[1:-1]) if len(alphas) > 1 else np.array([0.0, *alphas])
    return not values.min() >= -tolerance * values.max()
