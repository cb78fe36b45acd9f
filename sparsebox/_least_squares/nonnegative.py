"""`nnls`, with the arguments and the result of `scipy.optimize.nnls`."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from sparsebox import _checks
from sparsebox._core.base.monitor import Stop
from sparsebox._core.dense.bvls import Bvls
from sparsebox._core.verifier.fits import FitJudge
from sparsebox._fits.design_matrix import column_lengths, heavy_rows_first
from sparsebox._least_squares import lsq_linear
from sparsebox._problem import no_compiled_rows
from sparsebox._types import MatrixLike, Vector
from sparsebox._verify.tolerance import DEFAULT_RTOL

MIN_SHARED_FITS = 8  # that repay a QR factorization of A
MIN_SHARED_HEIGHT = 2  # rows for each column, likewise


def nnls(
    A: MatrixLike, b: MatrixLike, maxiter: int | None = None, *, atol: float | None = None
) -> tuple[Vector, Any]:
    """Minimize ‖Ax − b‖ with x ≥ 0, as `scipy.optimize.nnls` does, for one b or for many.

    It is the active-set method of Lawson and Hanson, so x has no more positive entries than A has rows, and
    the others are exactly 0. For a large sparse A, an operator or other bounds, use `lsq_linear`.

    Parameters
    ----------
    A : (m, n) array_like
        The design matrix. A sparse one is made dense.
    b : (m,) or (m, k) array_like
        The data, with one fit in each column. As in SciPy, a single column counts as a vector.
    maxiter : int, optional
        The most variables that a fit may free, one at a time. By default there is no limit.
    atol : float, optional
        Accepted as in SciPy, without effect.

    Returns
    -------
    x : (n,) or (n, k) ndarray
        The solution.
    rnorm : float or (k,) ndarray
        The length of the residual, ‖Ax − b‖.

    Raises
    ------
    RuntimeError
        If `maxiter` is reached, or no solution can be verified.

    Examples
    --------
    >>> import sparsebox as sb
    >>> x, rnorm = sb.nnls([[1, 0], [1, 0], [0, 1]], [2, 1, -1])
    >>> x.round(6).tolist(), round(rnorm**2, 6)
    ([1.5, 0.0], 1.5)
    >>> sb.nnls([[1, 0], [1, 0], [0, 1]], [[2, 4], [1, 2], [-1, 5]])[0].round(6).tolist()
    [[1.5, 3.0], [0.0, 5.0]]
    """
    A, b = _checks.system(A, b)
    limit = np.inf if not maxiter else _checks.count(maxiter, "maxiter")
    (m, n), k = A.shape, 1 if b.ndim == 1 else b.shape[1]
    X, norms = np.zeros((k, n)), np.zeros(k)
    is_reduced = k >= MIN_SHARED_FITS and m >= MIN_SHARED_HEIGHT * n
    if is_reduced or not A.size:
        _checks.finite(A=A, b=b)
    if A.size:
        R, fitted = _reduced(A, b) if is_reduced else (A, b.T.reshape(k, m))
        R, fitted = np.ascontiguousarray(R), np.ascontiguousarray(fitted)
        stop = Bvls(R).nonnegative(fitted, X, norms, limit)
        if stop != Stop.CONVERGED:
            _checks.finite(A=A, b=b)  # only now, since it takes as long as a tiny fit
            raise RuntimeError(
                "Maximum number of iterations reached." if stop == Stop.PAUSED else "x overflows."
            )
        for column, error in enumerate(FitJudge(R, no_compiled_rows(n)).errors(fitted, X, norms)):
            if error > DEFAULT_RTOL:
                X[column], norms[column] = _refined(A, b.reshape(m, k)[:, column], X[column])
    if is_reduced or not A.size:
        norms = column_lengths(A @ X.T - b.reshape(m, k))
    return (X[0], float(norms[0])) if k == 1 else (X.T, norms)


def _refined(A: Vector, b: Vector, x: Vector) -> tuple[Vector, float]:
    """The solution and the length of its residual, from a point that the verifier has refused."""
    result = lsq_linear(A, b, (0, np.inf), x0=x)
    if not result.success:
        raise RuntimeError(result.message)
    return result.x, column_lengths(result.fun[:, None])[0]


def _reduced(A: Vector, b: Vector) -> tuple[Vector, Vector]:
    """A square matrix, and a right-hand side in each row, that give the same fits."""
    order = heavy_rows_first(A)
    Q, R = scipy.linalg.qr(A[order], mode="economic", overwrite_a=True, check_finite=False)
    return R, b[order].T @ Q
