"""Products as if in twice the precision (Ogita, Rump and Oishi 2005, algorithm Dot2).

Far from the origin the terms of Px + q and of Ax - b cancel, and a plain sum loses the digits that matter.
"""

from libc.math cimport fabs, fma

from ..base.checks cimport check_sizes
from ..base.csr cimport Rows, prefetch_entries, rows_of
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


def accurate_symmetric_product(const double[:, ::1] P, const double[::1] v, offset):
    """(Pv + offset, |P||v| + |offset|)"""
    check_sizes(P.shape[0] == P.shape[1] == len(v) == len(offset))
    values, terms = np.array(offset), empty(len(v))
    cdef double[::1] out = values, sizes = terms, errors = empty(len(v))
    if len(v):
        with nogil:
            add_symmetric(P, &v[0], Product(&out[0], &sizes[0], &errors[0]))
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
    cdef double total, error, size
    for i in range(A.rows):
        total = offset[i] if has_offset else 0
        error, size = 0, fabs(total)
        prefetch_entries(rows, A.indptr[i])
        for k in range(A.indptr[i], A.indptr[i + 1]):
            add_term(A.data[k], v[A.indices[k]], &total, &size, &error)
        out[i], sizes[i] = total + error if error == error else total, size
    return 0


cdef vectorized add_transposed(Csr A, const double* v, Product out) noexcept nogil:
    """Add Aᵀv. It reads only the rows at which v is not 0, and is quickest on those that have no gaps."""
    cdef Py_ssize_t i, j
    cdef offset_t k, start, end
    cdef Rows rows = rows_of(A)
    begin(A.columns, out)
    for i in range(A.rows):
        start, end = rows.indptr[i], rows.indptr[i + 1]
        if v[i] == 0 or start == end:
            continue
        if rows.indices[end - 1] - rows.indices[start] == end - start - 1:
            add_row(end - start, v[i], rows.data + start, out, rows.indices[start])
        else:
            for k in range(start, end):
                j = rows.indices[k]
                add_term(v[i], rows.data[k], out.values + j, out.terms + j, out.errors + j)
    finish(A.columns, out)
    return 0


cdef vectorized add_symmetric(const double[:, ::1] P, const double* v, Product out) noexcept nogil:
    """Add Pv, likewise."""
    cdef Py_ssize_t i, n = P.shape[0]
    begin(n, out)
    for i in range(n):
        if v[i] != 0:
            add_row(n, v[i], &P[i, 0], out, 0)
    finish(n, out)
    return 0


cdef inline void begin(Py_ssize_t n, Product out) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        out.terms[j], out.errors[j] = fabs(out.values[j]), 0


cdef inline void add_row(
    Py_ssize_t n, double weight, const double* row, Product out, Py_ssize_t first
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(first, first + n):
        add_term(weight, row[j - first], out.values + j, out.terms + j, out.errors + j)


cdef inline void add_term(double a, double b, double* total, double* size, double* error) noexcept nogil:
    cdef double term = a * b, before = total[0], after = before + term, added = after - before
    error[0] += fma(a, b, -term) + ((before - (after - added)) + (term - added))
    total[0] = after
    size[0] += fabs(term)


cdef inline void finish(Py_ssize_t n, Product out) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n):
        out.values[j] += out.errors[j] if out.errors[j] == out.errors[j] else 0
