"""The inverse of JᵀJ, which is the covariance of fitted parameters up to the variance of the data."""

from contextlib import suppress

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.linalg.lapack import dgesdd
from scipy.sparse.linalg import LinearOperator, splu

from sparsebox._callables.noise import EPS
from sparsebox._core.base.csr import Csr
from sparsebox._core.base.monitor import Monitor
from sparsebox._fits.design_matrix import OperatorMatrix, SparseMatrix, column_lengths
from sparsebox._types import Mask, Operator, Sparse, Vector

MAX_SQUARED_INVERSE = 1e8  # with unit columns; beyond it, forming JᵀJ would lose half of the digits


def inverse_gram(J: Operator, is_free: Mask, equalities: Sparse | None) -> tuple[Vector, int, bool]:
    """(the matrix, the number of free directions, whether the data determine all of them).

    Only the free variables move, and along the equalities. Where the data leave a direction open, the matrix
    is the pseudo-inverse. The columns are scaled first, so that units do not decide the rank.
    """
    m, n = J.shape
    if isinstance(J, LinearOperator):
        J = next(OperatorMatrix(J, np.zeros(n)).dense_blocks())
    if equalities is not None and equalities.shape[0]:
        J, lengths = _compressed(J), column_lengths(J)
        scales = is_free / np.where(lengths > 0, lengths, 1)
        rows = (equalities.toarray() * scales)[:, is_free]
        directions = scipy.linalg.null_space(rows / np.maximum(column_lengths(rows.T), 1e-300)[:, None])
        basis = np.diag(scales)[:, is_free] @ directions
        inverse, is_regular = _inverse(J @ basis, m)
        return basis @ inverse @ basis.T, basis.shape[1], is_regular
    is_felt = is_free & (column_lengths(J) > 0)
    if is_felt.all():
        inverse, is_regular = _inverse(J, m)
        return inverse, n, is_regular
    inverse, felt = np.zeros((n, n)), np.flatnonzero(is_felt)
    inverse[np.ix_(felt, felt)], is_regular = _inverse(J[:, felt], m)
    return inverse, int(is_free.sum()), is_regular and len(felt) == is_free.sum()


def _inverse(J: Operator, m: int) -> tuple[Vector, bool]:
    """J may be a compressed form of a matrix with m rows."""
    if not (n := J.shape[1]):
        return np.empty((0, 0)), True
    lengths = column_lengths(J)
    lengths[lengths == 0] = 1
    if sp.issparse(J) and (inverse := _by_normal_equations(J @ sp.diags_array(1 / lengths))) is not None:
        inverse /= lengths
        inverse /= lengths[:, None]
        return inverse, True
    J, least = _compressed(J), EPS * max(m, n)
    _, values, Vt, _ = dgesdd(J / lengths, full_matrices=False)
    if is_regular := len(values) == n and bool(values[-1] > least * values[0]):
        root = Vt / values[:, None] / lengths
    else:
        _, values, Vt, _ = dgesdd(J, full_matrices=False)
        is_kept = values > least * values[0]
        root = Vt[is_kept] / values[is_kept, None]
    return root.T @ root, is_regular


def _by_normal_equations(S: Sparse) -> Vector | None:
    """None unless S is well conditioned."""
    with suppress(RuntimeError):  # the matrix is singular
        factor = splu(
            sp.csc_array(S.T @ S), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        inverse = factor.solve(np.eye(S.shape[1], order="F"))
        if 0 < inverse.diagonal().min() <= inverse.diagonal().max() <= MAX_SQUARED_INVERSE:
            inverse += inverse.T
            inverse /= 2
            return inverse
    return None


def _compressed(J: Operator) -> Vector:
    """A dense matrix with the same JᵀJ."""
    if not sp.issparse(J):
        return J
    R = SparseMatrix(Csr(sp.csr_array(J)).as_scipy(), np.zeros(J.shape[1])).triangle(
        np.zeros(J.shape[0]), Monitor()
    )
    assert R is not None  # the monitor has no limit
    return R[:, :-1]
