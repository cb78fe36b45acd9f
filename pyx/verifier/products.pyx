"""Sparse products as if in twice the precision (Ogita, Rump and Oishi 2005, algorithm Dot2).

Far from the origin the terms of Px + q and of Ax - b cancel, and a plain sum loses the digits that matter.
"""

from libc.math cimport fabs, fma

from ..base.checks cimport check_sizes
from ..base.csr cimport Rows, prefetch_entries, rows_of
from ..base.threads cimport vectorized
from ..base.types cimport offset_t

import numpy as np


cdef object empty = np.empty


def accurate_product(Csr A, const double[::1] v, const double[::1] offset=None):
    """(Av + offset, |A||v| + |offset|)"""
    check_sizes(len(v) == A.columns and (offset is None or len(offset) == A.rows))
    values, terms = empty(A.rows), empty(A.rows)
    cdef double[::1] out = values, sizes = terms
    with nogil:
        multiply_accurately(A, v, offset, out, sizes)
    return values, terms


def quadratic_value(const double[::1] x, const double[::1] g, const double[::1] q):
    """½xᵀ(g + q): the objective from its gradient g."""
    check_sizes(len(x) == len(g) == len(q))
    return value_of(x, g, q)


cdef double value_of(const double[::1] x, const double[::1] g, const double[::1] q) noexcept nogil:
    cdef double value = 0
    cdef Py_ssize_t i
    for i in range(x.shape[0]):
        value += x[i] * (0.5 * g[i] + 0.5 * q[i])
    return value


cdef void multiply_accurately(
    Csr A, const double[::1] v, const double[::1] offset, double[::1] out, double[::1] sizes
) noexcept nogil:
    multiply(A, v, offset, offset is not None, out, sizes)


cdef vectorized multiply(
    Csr A, const double[::1] v, const double[::1] offset, bint has_offset, double[::1] out, double[::1] sizes
) noexcept nogil:
    """Its copy for newer processors has fma as one instruction."""
    cdef Py_ssize_t i
    cdef offset_t k
    cdef Rows rows = rows_of(A)
    cdef double total, error, size, term, before, added
    for i in range(A.rows):
        total = offset[i] if has_offset else 0
        error, size = 0, fabs(total)
        prefetch_entries(rows, A.indptr[i])
        for k in range(A.indptr[i], A.indptr[i + 1]):
            term, before = A.data[k] * v[A.indices[k]], total
            total = before + term
            added = total - before
            error += fma(A.data[k], v[A.indices[k]], -term) + ((before - (total - added)) + (term - added))
            size += fabs(term)
        out[i], sizes[i] = total + error if error == error else total, size
    return 0
