"""The loops of the change of variables that turns short rows into bounds."""

from libc.math cimport fabs
from libc.stdint cimport uint8_t

from ..base.checks cimport check_rising, check_sizes
from ..base.csr cimport Csr, trusted_csr
from ..base.types cimport index_t, offset_t

import numpy as np


cdef double MIN_PIVOT = 0.25  # of the largest entry in its row
cdef double TIE = 0.7  # a later entry wins with this share of the best score, so rounding decides nothing
cdef double POSITIVE_BONUS = 1.5  # so that like rows choose alike in any numbering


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
    cdef double size, largest, score, best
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
                score = size / counts[j] * (POSITIVE_BONUS if A.data[k] > 0 else 1)
                if size >= MIN_PIVOT * largest and score >= TIE * best:
                    pivots[i], best = k, max(best, score)
            if pivots[i] >= 0:
                is_pivot[A.indices[pivots[i]]] = True
                for k in range(A.indptr[i], A.indptr[i + 1]):
                    is_used[A.indices[k]] = True
    return np.asarray(pivots)


def submatrix_plus(Csr H, const Py_ssize_t[::1] kept, Csr change):
    """H[kept][:, kept] + change, in one pass. The indices rise."""
    check_rising(kept, min(H.rows, H.columns))
    check_sizes(change.rows == change.columns == len(kept))
    cdef index_t[::1] place = np.full(H.columns, -1, np.int32)
    cdef index_t[::1] indices = np.empty(H.nnz + change.nnz, np.int32)
    cdef offset_t[::1] indptr = np.zeros(change.rows + 1, np.int64)
    cdef double[::1] data = np.empty(len(indices))
    cdef index_t i, j
    cdef offset_t k, other, last, end = 0
    with nogil:
        for i in range(change.rows):
            place[kept[i]] = i
        for i in range(change.rows):
            other, last = change.indptr[i], change.indptr[i + 1]
            for k in range(H.indptr[kept[i]], H.indptr[kept[i] + 1]):
                j = place[H.indices[k]]
                if j < 0:
                    continue
                while other < last and change.indices[other] < j:
                    indices[end], data[end] = change.indices[other], change.data[other]
                    end, other = end + 1, other + 1
                indices[end], data[end] = j, H.data[k]
                if other < last and change.indices[other] == j:
                    data[end] += change.data[other]
                    other += 1
                end += data[end] != 0
            for k in range(other, last):
                indices[end], data[end] = change.indices[k], change.data[k]
                end += 1
            indptr[i + 1] = end
    return trusted_csr(indptr, indices[:end], data[:end], change.rows)
