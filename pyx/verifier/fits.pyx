"""What the verifier needs of a fit: the gradient Aᵀ(Ax - b), and the sizes of its terms."""
# build: reorder sums

from libc.math cimport INFINITY, fabs

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from ..base.threads cimport vectorized
from ..base.types cimport offset_t
from .blocks cimport Blocks
from .kkt_errors cimport KktErrors
from .point cimport KktPoint
from .scales cimport Scales

import numpy as np


cdef enum:
    PANEL = 128  # rows
    MIN_VECTOR_LENGTH = 16  # of a row that is read alone
cdef object zeros = np.zeros


def gradient_terms(A, const double[::1] x, const double[::1] b, double unit):
    """The rows -Aᵀb, Aᵀr, |A|ᵀ(|A||x| + |b|) and |A|ᵀ|r| for the residual r, each divided by `unit`."""
    sums = zeros((4, len(x)))
    if isinstance(A, Csr):
        add_sparse(A, x, b, unit, sums)
    else:
        add_dense(A, x, b, unit, sums)
    return sums


def nonnegative_errors(matrix, const double[:, ::1] B, const double[:, ::1] X, Csr no_rows):
    """The least `rtol` at which each row x of X minimizes ‖Ax - b‖ with x ≥ 0, for that row b of B."""
    cdef const double[:, ::1] A = matrix
    cdef Py_ssize_t i, j, k, n = A.shape[1]
    check_sizes(X.shape[0] == B.shape[0])
    cdef double[:, ::1] work = zeros((8, n)), sums = work[4:]
    cdef double squares
    cdef double[::1] curvature = work[0], z = work[1]
    for j in range(n if n < MIN_VECTOR_LENGTH else 0):
        squares = 0
        for i in range(A.shape[0]):
            squares += A[i, j] * A[i, j]
        curvature[j] = squares
    for i in range(0 if n < MIN_VECTOR_LENGTH else A.shape[0]):
        for j in range(n):
            curvature[j] += A[i, j] * A[i, j]
    cdef KktErrors kkt = KktErrors(Scales(no_rows, curvature, Blocks(no_rows, None, matrix)))
    cdef KktPoint p = KktPoint.__new__(KktPoint)
    work[3, :] = INFINITY
    p.y, p.z, p.lb, p.ub = z[:0], z, work[2], work[3]
    p.q, p.g, p.g_terms, p.g_size = sums[0], sums[1], sums[2], sums[3]
    errors = []
    for k in range(X.shape[0]):
        p.x = X[k]
        sums[:, :] = 0
        add_dense(A, p.x, B[k], 1, sums)
        for j in range(n):
            z[j] = -p.g[j] if p.x[j] == 0 and p.g[j] > 0 else 0
        kkt.measure_blocks(p)
        errors.append(max(kkt.primal, kkt.dual, kkt.gap))
    return errors


cdef int add_sparse(
    Csr A, const double[::1] x, const double[::1] b, double unit, double[:, ::1] sums
) except -1:
    cdef Py_ssize_t i
    cdef offset_t k
    cdef double data, residual, terms
    check_sizes(A.rows == len(b) and A.columns == len(x))
    with nogil:
        for i in range(A.rows):
            residual, terms = -b[i], fabs(b[i])
            for k in range(A.indptr[i], A.indptr[i + 1]):
                residual += A.data[k] * x[A.indices[k]]
                terms += fabs(A.data[k] * x[A.indices[k]])
            data, residual, terms = b[i] / unit, residual / unit, terms / unit
            for k in range(A.indptr[i], A.indptr[i + 1]):
                add_entry(A.data[k], data, residual, terms, &sums[0, A.indices[k]], A.columns)
    return 0


cdef int add_dense(
    const double[:, :] A, const double[::1] x, const double[::1] b, double unit, double[:, ::1] sums
) except -1:
    cdef Py_ssize_t i = 0, m = len(b), n = len(x), size = sizeof(double)
    cdef Py_ssize_t down = A.strides[0] // size, across = A.strides[1] // size
    check_sizes(A.shape[0] == m and A.shape[1] == n and A.strides[0] % size == A.strides[1] % size == 0)
    with nogil:
        while i < m and n:
            if across == 1 and n >= MIN_VECTOR_LENGTH:
                add_row(n, &A[i, 0], &x[0], b[i], unit, &sums[0, 0])
                i += 1
            else:
                add_panel(min(m - i, PANEL), n, &A[i, 0], down, across, &x[0], &b[i], unit, &sums[0, 0])
                i += PANEL
    return 0


cdef vectorized add_row(
    Py_ssize_t n, const double* row, const double* x, double b, double unit, double* sums
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double residual = -b, terms = fabs(b)
    for j in range(n):
        residual += row[j] * x[j]
        terms += fabs(row[j] * x[j])
    b, residual, terms = b / unit, residual / unit, terms / unit
    for j in range(n):
        add_entry(row[j], b, residual, terms, sums + j, n)
    return 0


cdef vectorized add_panel(
    Py_ssize_t m, Py_ssize_t n, const double* A, Py_ssize_t down, Py_ssize_t across, const double* x,
    const double* b, double unit, double* sums,
) noexcept nogil:
    """A few rows, column by column."""
    cdef Py_ssize_t i, j, k
    cdef double data[PANEL]
    cdef double residual[PANEL]
    cdef double terms[PANEL]
    cdef double own[4]
    for i in range(m):
        residual[i], terms[i] = -b[i], fabs(b[i])
    for j in range(n):
        for i in range(m if x[j] != 0 else 0):
            residual[i] += A[i * down + j * across] * x[j]
            terms[i] += fabs(A[i * down + j * across] * x[j])
    for i in range(m):
        data[i], residual[i], terms[i] = b[i] / unit, residual[i] / unit, terms[i] / unit
    for j in range(n):
        own[0] = own[1] = own[2] = own[3] = 0
        for i in range(m):
            add_entry(A[i * down + j * across], data[i], residual[i], terms[i], own, 1)
        for k in range(4):
            sums[k * n + j] += own[k]
    return 0


cdef inline void add_entry(
    double entry, double b, double residual, double terms, double* sums, Py_ssize_t n
) noexcept nogil:
    sums[0] -= entry * b
    sums[n] += entry * residual
    sums[2 * n] += fabs(entry) * terms
    sums[3 * n] += fabs(entry * residual)
