"""Passes over a Jacobian, which is a dense array or a `Csr`."""

from libc.float cimport DBL_MIN
from libc.math cimport fabs, sqrt

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr, Rows, rows_of, trusted_csr
from ..base.types cimport index_t, offset_t

import numpy as np
from scipy.sparse import eye_array


cdef struct Column:  # sums over its entries; `Iterate` says what each becomes
    double gradient, length, weighted_length, terms, first_terms, slope_terms, slope_errors

cdef struct Row:
    double terms, first, slope, weight, square  # the last is that of terms · slope, in some unit


cdef inline void add_entry(Column* column, double entry, Row row) noexcept nogil:
    column.gradient += entry * row.slope
    column.length += entry * entry
    column.weighted_length += entry * entry * fabs(row.weight)
    column.terms += fabs(entry) * row.terms
    column.first_terms += fabs(entry * row.first)
    column.slope_terms += fabs(entry * row.slope)
    column.slope_errors += row.square if entry != 0 else 0


def column_sums(
    J, const double[::1] x, const double[::1] residuals, const double[::1] first, const double[::1] slopes,
    const double[::1] weights,
):
    """(a row for each sum over the columns, the terms |J||x| + |r| of each residual)"""
    cdef Py_ssize_t i, j, m = len(residuals), n = len(x)
    cdef offset_t k
    cdef const double[:, :] dense
    cdef Rows A
    cdef Row row
    cdef bint is_dense = not isinstance(J, Csr)
    if is_dense:
        dense = J
        check_sizes(dense.shape[0] == m and dense.shape[1] == n)
    else:
        A = rows_of(J)
        check_sizes(J.rows == m and J.columns == n)
    check_sizes(n > 0 and m == len(first) == len(slopes) == len(weights))
    found, found_terms = np.zeros((n, sizeof(Column) // sizeof(double))), np.empty(m)
    cdef double[:, ::1] sums = found
    cdef double[::1] terms = found_terms
    cdef Column* columns = <Column*>&sums[0, 0]
    cdef double unit = DBL_MIN
    with nogil:
        for i in range(m):
            unit = max(unit, fabs(slopes[i]))
        for i in range(m):
            row = Row(fabs(residuals[i]), first[i], slopes[i], weights[i], 0)
            if is_dense:
                for j in range(n):
                    row.terms += fabs(dense[i, j] * x[j])
            else:
                for k in range(A.indptr[i], A.indptr[i + 1]):
                    row.terms += fabs(A.data[k] * x[A.indices[k]])
            row.square = (row.terms * (row.slope / unit)) ** 2
            if is_dense:
                for j in range(n):
                    add_entry(columns + j, dense[i, j], row)
            else:
                for k in range(A.indptr[i], A.indptr[i + 1]):
                    add_entry(columns + A.indices[k], A.data[k], row)
            terms[i] = row.terms
        for j in range(n):
            columns[j].length = sqrt(columns[j].length)
            columns[j].weighted_length = sqrt(columns[j].weighted_length)
            columns[j].terms /= columns[j].length or 1.0
            columns[j].first_terms /= columns[j].length or 1.0
            columns[j].slope_errors = unit * sqrt(columns[j].slope_errors)
    return found.T.copy(), found_terms


cdef class Gram:
    """JᵀWJ for a diagonal W, and for any J of one pattern. It stores every diagonal entry, and zeros too."""

    cdef Csr J, pattern
    cdef Csr columns  # Jᵀ, whose values are the positions of the entries in J

    def __init__(self, Csr J):
        self.J = J
        positions = trusted_csr(J.indptr, J.indices, np.arange(J.nnz, dtype=float), J.columns)
        self.columns = positions.transposed()
        ones = trusted_csr(J.indptr, J.indices, np.ones(J.nnz), J.columns).as_scipy()
        self.pattern = Csr(ones.T.tocsr() @ ones + eye_array(J.columns, format="csr"))

    def fits(self, Csr J):
        return J.has_pattern_of(self.J)

    def product(self, Csr J, const double[::1] weights, const double[::1] scales):
        """Of the columns times `scales`."""
        check_sizes(self.fits(J) and len(weights) == J.rows and len(scales) == J.columns)
        cdef Rows A = rows_of(J), At = rows_of(self.columns), H = rows_of(self.pattern)
        cdef double[::1] data = np.empty(self.pattern.nnz), row = np.zeros(J.columns)
        cdef offset_t[::1] mirrors = np.array(self.pattern.indptr)  # the next entry left of each diagonal
        cdef index_t i, j
        cdef offset_t k, p
        cdef double factor
        with nogil:
            for j in range(J.columns):
                for k in range(At.indptr[j], At.indptr[j + 1]):
                    i = At.indices[k]
                    factor = weights[i] * A.data[<offset_t>At.data[k]] * scales[j]
                    for p in range(<offset_t>At.data[k], A.indptr[i + 1]):
                        row[A.indices[p]] += factor * A.data[p]
                for k in range(mirrors[j], H.indptr[j + 1]):
                    i = H.indices[k]
                    data[k] = data[mirrors[i]] = row[i] * scales[i]
                    mirrors[i] += 1
                    row[i] = 0
        return trusted_csr(self.pattern.indptr, self.pattern.indices, data, J.columns)
