"""Sparse products as if in twice the precision (Ogita, Rump and Oishi 2005, algorithm Dot2).

Far from the origin the terms of Px + q and of Ax - b cancel, and a plain sum loses the digits that matter.
"""

from libc.math cimport fabs, fma

from ..base.csr cimport Csr
from ..base.threads cimport vectorized
from ..base.types cimport offset_t

import numpy as np


def accurate_product(Csr A, const double[::1] v, const double[::1] offset=None):
    """(Av + offset, |A||v| + |offset|)"""
    if v.shape[0] != A.columns or offset is not None and offset.shape[0] != A.rows:
        raise ValueError("the matrix and the vectors differ in size")
    values, terms = np.empty(A.rows), np.empty(A.rows)
    cdef double[::1] out = values, sizes = terms
    cdef bint has_offset = offset is not None
    with nogil:
        multiply(A, v, offset, has_offset, out, sizes)
    return values, terms


cdef vectorized multiply(
    Csr A, const double[::1] v, const double[::1] offset, bint has_offset, double[::1] out, double[::1] sizes
) noexcept nogil:
    """Its copy for newer processors has fma as one instruction."""
    cdef Py_ssize_t i
    cdef offset_t k
    cdef double total, error, size, term, before, added
    for i in range(A.rows):
        total = offset[i] if has_offset else 0
        error, size = 0, fabs(total)
        for k in range(A.indptr[i], A.indptr[i + 1]):
            term, before = A.data[k] * v[A.indices[k]], total
            total = before + term
            added = total - before
            error += fma(A.data[k], v[A.indices[k]], -term) + ((before - (total - added)) + (term - added))
            size += fabs(term)
        out[i], sizes[i] = total + error if error == error else total, size
    return 0
