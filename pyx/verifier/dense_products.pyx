"""Products with a dense symmetric matrix as if in twice the precision, as `products` gives sparse ones."""

from libc.math cimport fabs, fma

from ..base.checks cimport check_sizes
from ..base.threads cimport vectorized

import numpy as np


def accurate_symmetric_product(const double[:, ::1] P, const double[::1] v, offset=None):
    """(Pv + offset, |P||v| + |offset|). It reads only the rows at which v is not zero."""
    cdef Py_ssize_t j, n = v.shape[0]
    check_sizes(P.shape[0] == P.shape[1] == n and (offset is None or len(offset) == n))
    values = np.zeros(n) if offset is None else np.array(offset)
    errors, terms = np.zeros(n), np.abs(values)
    cdef double[::1] total = values, error = errors, size = terms
    with nogil:
        for j in range(n):
            if v[j] != 0:
                add_row(n, v[j], &P[j, 0], &total[0], &error[0], &size[0])
    return np.add(values, errors, out=values, where=errors == errors), terms


cdef vectorized add_row(
    Py_ssize_t n, double weight, const double* row, double* total, double* error, double* size
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double term, before, after, added
    for i in range(n):
        term, before = weight * row[i], total[i]
        after = before + term
        added = after - before
        error[i] += fma(weight, row[i], -term) + ((before - (after - added)) + (term - added))
        total[i] = after
        size[i] += fabs(term)
    return 0
