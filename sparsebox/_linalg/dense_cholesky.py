"""A dense Cholesky factorization by panels of columns, since SciPy's cannot be interrupted."""

from scipy.linalg import get_blas_funcs, get_lapack_funcs

from sparsebox._core.base.monitor import Monitor
from sparsebox._monitor.interrupt import panels
from sparsebox._types import Vector


def cholesky_in_place(S: Vector, monitor: Monitor) -> bool:
    """Overwrite the lower triangle of S, which is in Fortran order. False if S is not positive definite."""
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
