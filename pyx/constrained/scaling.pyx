"""Scale factors for rows and columns, and products that also give the size of their terms."""

from libc.math cimport fabs, sqrt

from ..base.csr cimport Csr
from ..base.types cimport index_t, offset_t

import numpy as np


def geometric_factors(Csr A, int passes):
    """(rows, columns): factors that bring the largest and smallest entries of each to either side of 1."""
    cdef double[::1] rows = np.ones(A.rows), columns = np.ones(A.columns)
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
                columns[j] = middle_factor(lows[j], highs[j])
    return np.asarray(rows), np.asarray(columns)


cdef inline double middle_factor(double low, double high) noexcept nogil:
    # An entry far below the others is probably the residue of a zero, and must not set the scale.
    return 1 / (high * sqrt(max(low / high, 1e-8))) if high > 0 else 1


def balance(Csr A, double[::1] rows, double[::1] columns, int passes):
    """Improve the factors until each row and column has a largest entry near 1 (Ruiz 2001)."""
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


def scaled_entries(Csr A, const double[::1] rows, const double[::1] columns):
    """The `data` of diag(rows) A diag(columns)."""
    cdef double[::1] data = np.empty(A.nnz)
    cdef index_t i
    cdef offset_t k
    for i in range(A.rows):
        for k in range(A.indptr[i], A.indptr[i + 1]):
            data[k] = rows[i] * A.data[k] * columns[A.indices[k]]
    return np.asarray(data)


def product_with_magnitudes(Csr A, const double[::1] v, bint transposed=False):
    """(Av, |A||v|), or the same for Aᵀ."""
    result = np.zeros((2, A.columns if transposed else A.rows))
    cdef double[:, ::1] sums = result
    cdef index_t i, out
    cdef offset_t k
    cdef double term
    with nogil:
        for i in range(A.rows):
            for k in range(A.indptr[i], A.indptr[i + 1]):
                out = A.indices[k] if transposed else i
                term = A.data[k] * v[i if transposed else A.indices[k]]
                sums[0, out] += term
                sums[1, out] += fabs(term)
    return result[0], result[1]
