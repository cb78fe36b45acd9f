"""A proof that the system of a face is regular, which costs a few passes over its matrices."""

from libc.math cimport fabs
from libc.stdint cimport int8_t

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from ..base.types cimport flag_t, index_t, offset_t

import numpy as np


cdef double ROUNDING = 1e-14  # of a diagonal entry; a row that lacks no more is dominant
cdef double MIN_SHARE = 1e-6  # of the sizes in its row; a smaller entry or excess proves nothing


def is_plainly_regular(Csr P, Csr A, const int8_t[::1] sides):
    """Whether the active rows are independent, and either they fix x or P is definite on the face."""
    cdef Py_ssize_t n = A.columns
    check_sizes(P.rows == P.columns == n == len(sides) - A.rows)
    is_vertex = np.count_nonzero(sides) == n
    return has_triangular_rows(A, sides) and (is_vertex or is_dominant(P, sides))


cdef bint has_triangular_rows(Csr A, const int8_t[::1] sides) except -1:
    """Whether the active rows can be removed in turn, each having a free variable to itself."""
    cdef Py_ssize_t i, j, first, n = A.columns, left = 0, top = 0
    cdef offset_t e
    cdef double own, size
    if not A.rows:
        return True
    # For each variable, the number of rows that it is in, and the exclusive or of their numbers.
    cdef index_t[:, ::1] work = np.zeros((3, n), np.int32)
    cdef index_t[::1] counts = work[0], rows = work[1], stack = work[2]
    for i in range(A.rows):
        if sides[n + i]:
            left += 1
            for e in range(A.indptr[i], A.indptr[i + 1]):
                counts[A.indices[e]] += A.data[e] != 0 and not sides[A.indices[e]]
                rows[A.indices[e]] ^= i if A.data[e] else 0
    for first in range(n):
        if counts[first] == 1:
            stack[0], top = first, 1
        while top:
            top -= 1
            j = stack[top]
            if counts[j] != 1:
                continue
            i, own, size = rows[j], 0, 0
            for e in range(A.indptr[i], A.indptr[i + 1]):
                size = max(size, fabs(A.data[e]))
                own = max(own, fabs(A.data[e]) if counts[A.indices[e]] == 1 else 0)
            if own < MIN_SHARE * size:
                return False
            left -= 1
            for e in range(A.indptr[i], A.indptr[i + 1]):
                j = A.indices[e]
                if A.data[e] and not sides[j]:
                    counts[j], rows[j] = counts[j] - 1, rows[j] ^ i
                    if counts[j] == 1:
                        stack[top], top = j, top + 1
    return left == 0


cdef bint is_dominant(Csr P, const int8_t[::1] sides) except -1:
    """Whether the diagonal dominates on the free variables, and strictly somewhere in each connected part."""
    cdef Py_ssize_t i, j, left = 0, top = 0
    cdef offset_t e
    cdef double diagonal, others
    cdef index_t[::1] stack = np.empty(P.rows, np.int32)
    cdef flag_t[::1] is_open = np.zeros(P.rows, np.uint8)
    for i in range(P.rows):
        if sides[i]:
            continue
        diagonal = others = 0
        for e in range(P.indptr[i], P.indptr[i + 1]):
            if P.indices[e] == i:
                diagonal = P.data[e]
            elif not sides[P.indices[e]]:
                others += fabs(P.data[e])
        if others > (1 + ROUNDING) * diagonal:
            return False
        if others < (1 - MIN_SHARE) * diagonal:
            stack[top], top = i, top + 1
        else:
            is_open[i], left = True, left + 1
    while top and left:
        top -= 1
        i = stack[top]
        for e in range(P.indptr[i], P.indptr[i + 1]):
            j = P.indices[e]
            if is_open[j] and fabs(P.data[e]) > MIN_SHARE * largest(P, j):
                is_open[j], left, stack[top], top = False, left - 1, j, top + 1
    return left == 0


cdef inline double largest(Csr P, Py_ssize_t i) noexcept nogil:
    cdef offset_t e
    cdef double size = 0
    for e in range(P.indptr[i], P.indptr[i + 1]):
        size = max(size, fabs(P.data[e]))
    return size
