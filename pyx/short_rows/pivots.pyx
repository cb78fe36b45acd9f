"""Chooses, for as many short rows as it can, a variable that the row's value can replace."""

from libc.math cimport fabs
from libc.stdint cimport uint8_t

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from ..base.types cimport index_t, offset_t

import numpy as np


cdef double MIN_PIVOT = 0.25  # of the largest entry in its row
cdef double TIE = 0.7  # a later entry wins with this share of the best score, so rounding decides nothing


def choose_pivots(
    Csr A,
    const uint8_t[::1] is_equality,
    const double[::1] units,
    const uint8_t[::1] is_bounded,
    const uint8_t[::1] is_separable,
):
    """For each row a position among A's entries, or -1. No chosen row holds the pivot of another.

    Entries are compared in `units`, which are 0 for a fixed variable. A pivot has no bounds, unless a tie
    passes them on. It is large, unless an equality merely defines a variable that is separable in the
    objective. Among such entries, those of short columns cause the least fill.
    """
    check_sizes(len(is_equality) == A.rows)
    check_sizes(len(units) == len(is_bounded) == len(is_separable) == A.columns)
    cdef offset_t[::1] pivots = np.full(A.rows, -1, np.int64)
    cdef index_t[::1] counts = np.zeros(A.columns, np.int32)
    cdef uint8_t[::1] is_used = np.zeros(A.columns, np.uint8), is_pivot = np.zeros(A.columns, np.uint8)
    cdef index_t i, j, movable
    cdef offset_t k
    cdef double size, largest, best
    cdef bint is_blocked
    with nogil:
        for k in range(A.nnz):
            counts[A.indices[k]] += 1
        for i in range(A.rows):
            largest, movable, is_blocked, best = 0, 0, False, 0
            for k in range(A.indptr[i], A.indptr[i + 1]):
                j = A.indices[k]
                size = fabs(A.data[k]) * units[j]
                largest, movable = max(largest, size), movable + (size > 0)
                is_blocked |= is_pivot[j]
            if is_blocked:
                continue
            for k in range(A.indptr[i], A.indptr[i + 1]):
                j = A.indices[k]
                size = fabs(A.data[k]) * units[j]
                if not size > 0 or is_used[j] or (is_bounded[j] and not (is_equality[i] and movable <= 2)):
                    continue
                if is_equality[i] and is_separable[j] and counts[j] == 1 and not is_bounded[j]:
                    size = 2 * largest
                if size >= MIN_PIVOT * largest and size >= TIE * best * counts[j]:
                    pivots[i], best = k, max(best, size / counts[j])
            if pivots[i] >= 0:
                is_pivot[A.indices[pivots[i]]] = True
                for k in range(A.indptr[i], A.indptr[i + 1]):
                    is_used[A.indices[k]] = True
    return np.asarray(pivots)
