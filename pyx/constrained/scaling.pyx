"""Scale factors for rows and columns, and products for postsolve."""

from libc.math cimport exp, fabs, log, sqrt

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr, trusted_csr
from ..base.types cimport index_t, offset_t

import numpy as np


cdef double MAX_RANGE = 1e3  # tuned: tiny entries, such as high powers of a fraction, must not set a scale


def curvature_factors(Csr P):
    """Column factors that make the positive entries of the diagonal of P equal. Their geometric mean is 1."""
    cdef double[::1] columns = np.zeros(P.rows)
    cdef index_t j, curved = 0
    cdef offset_t k
    cdef double total = 0
    for j in range(P.rows):
        for k in range(P.indptr[j], P.indptr[j + 1]):
            if P.indices[k] == j and P.data[k] > 0:
                columns[j] = 1 / sqrt(P.data[k])
                total, curved = total + log(columns[j]), curved + 1
    cdef double mean = exp(total / max(curved, 1))
    for j in range(P.rows):
        columns[j] = columns[j] / mean or 1
    return np.asarray(columns)


def geometric_factors(Csr A, double[::1] columns, int passes):
    """Improve `columns` and return row factors, to bring the extreme entries of each to either side of 1."""
    check_sizes(len(columns) == A.columns)
    cdef double[::1] rows = np.ones(A.rows)
    cdef double[::1] lows = np.empty(A.columns), highs = np.empty(A.columns)
    cdef index_t i, j, _
    cdef offset_t k
    cdef double low, high, size
    with nogil:
        for _ in range(passes):
            lows[:], highs[:] = 1e300, 0
            for i in range(A.rows):
                low, high = 1e300, 0
                for k in range(A.indptr[i], A.indptr[i + 1]):
                    size = fabs(A.data[k]) * columns[A.indices[k]]
                    if size > 0:
                        low, high = min(low, size), max(high, size)
                rows[i] = middle_factor(low, high)
                for k in range(A.indptr[i], A.indptr[i + 1]):
                    j, size = A.indices[k], fabs(A.data[k]) * rows[i]
                    if size > 0:
                        lows[j], highs[j] = min(lows[j], size), max(highs[j], size)
            for j in range(A.columns):
                if highs[j] > 0:
                    columns[j] = middle_factor(lows[j], highs[j])
    return np.asarray(rows)


cdef inline double middle_factor(double low, double high) noexcept nogil:
    return 1 / (high * sqrt(max(low / high, 1 / MAX_RANGE))) if high > 0 else 1


def balance(Csr A, double[::1] rows, double[::1] columns, int passes):
    """Improve the factors until each row and column has a largest entry near 1 (Ruiz 2001)."""
    check_sizes(len(rows) == A.rows and len(columns) == A.columns)
    cdef double[::1] highs = np.empty(A.columns)
    cdef index_t i, j, _
    cdef offset_t k
    cdef double high, size
    with nogil:
        for _ in range(passes):
            highs[:] = 0
            for i in range(A.rows):
                high = 0
                for k in range(A.indptr[i], A.indptr[i + 1]):
                    j, size = A.indices[k], fabs(A.data[k])
                    high, highs[j] = max(high, size * columns[j]), max(highs[j], size * rows[i])
                if high > 0:
                    rows[i] = sqrt(rows[i] / high)
            for j in range(A.columns):
                if highs[j] > 0:
                    columns[j] = sqrt(columns[j] / highs[j])


def scaled_matrix(Csr A, const double[::1] rows, const double[::1] columns):
    """diag(rows) A diag(columns), as a CSR array."""
    check_sizes(len(rows) == A.rows and len(columns) == A.columns)
    cdef double[::1] data = np.empty(A.nnz)
    cdef index_t i
    cdef offset_t k
    for i in range(A.rows):
        for k in range(A.indptr[i], A.indptr[i + 1]):
            data[k] = rows[i] * A.data[k] * columns[A.indices[k]]
    return trusted_csr(A.indptr, A.indices, data, A.columns).as_scipy()


def row_sizes(Csr A, const double[::1] columns):
    """Σⱼ |aᵢⱼ| columns[j]"""
    check_sizes(len(columns) == A.columns)
    cdef double[::1] sizes = np.zeros(A.rows)
    cdef index_t i
    cdef offset_t k
    for i in range(A.rows):
        for k in range(A.indptr[i], A.indptr[i + 1]):
            sizes[i] += fabs(A.data[k]) * columns[A.indices[k]]
    return np.asarray(sizes)


def product(Csr A, const double[::1] v, bint transposed=False):
    """Av or Aᵀv, in a fraction of the time that SciPy takes on a small matrix."""
    check_sizes(len(v) == (A.rows if transposed else A.columns))
    result = np.zeros(A.columns if transposed else A.rows)
    cdef double[::1] out = result
    with nogil:
        if transposed:
            A.add_transposed(1, v, out)
        else:
            A.multiply(v, out)
    return result
