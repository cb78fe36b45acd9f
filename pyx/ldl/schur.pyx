"""The pattern that is left of a symmetric matrix when variables that are not coupled are eliminated."""

from ..base.csr cimport Csr
from ..base.monitor cimport Monitor, poll
from ..base.types cimport flag_t, index_t, offset_t

import numpy as np


cdef index_t POLL_ROWS = 256  # between checks of the monitor


def schur_pattern(Csr K, const flag_t[::1] eliminated, offset_t most_entries, Monitor monitor):
    """The graph of the other variables, without values or a diagonal. Its rows are not sorted."""
    cdef index_t[::1] kept = np.flatnonzero(np.logical_not(eliminated)).astype(np.int32)
    cdef index_t[::1] place = np.empty(K.rows, np.int32), seen_in = np.full(K.rows, -1, np.int32)
    cdef index_t[::1] indices = np.empty(most_entries + 1, np.int32)
    cdef offset_t[::1] indptr = np.zeros(kept.shape[0] + 1, np.int64)
    cdef index_t row, j, other
    cdef offset_t k, e, first, last, count = 0
    with nogil:
        for row in range(kept.shape[0]):
            place[kept[row]] = row
        for row in range(kept.shape[0]):
            if row % POLL_ROWS == 0:
                poll(monitor)
            seen_in[kept[row]] = row
            for k in range(K.indptr[kept[row]], K.indptr[kept[row] + 1]):
                j = K.indices[k]
                first, last = k, k + 1
                if eliminated[j]:
                    first, last = K.indptr[j], K.indptr[j + 1]
                for e in range(first, last):
                    other = K.indices[e]
                    if seen_in[other] != row and not eliminated[other]:
                        seen_in[other], indices[count] = row, place[other]
                        count += 1
            indptr[row + 1] = count
    cdef Csr graph = Csr.__new__(Csr)
    graph.indptr, graph.indices, graph.nnz = indptr, indices[:count], count
    graph.rows = graph.columns = kept.shape[0]
    return graph


def adjacency(Csr K):
    """(indptr, indices) without the diagonal, in 64 bits, as METIS takes them."""
    cdef offset_t[::1] indptr = np.zeros(K.rows + 1, np.int64), indices = np.empty(K.nnz + 1, np.int64)
    cdef offset_t k, count = 0
    cdef index_t i
    for i in range(K.rows):
        for k in range(K.indptr[i], K.indptr[i + 1]):
            indices[count] = K.indices[k]
            count += K.indices[k] != i
        indptr[i + 1] = count
    return np.asarray(indptr), np.asarray(indices[:count])


def measure_rows(Csr K, index_t positive):
    """For each of the first variables: the entries off the diagonal, or -1 if it is coupled to another."""
    cdef index_t[::1] counts = np.zeros(positive, np.int32)
    cdef index_t i
    cdef offset_t k
    for i in range(positive):
        for k in range(K.indptr[i], K.indptr[i + 1]):
            if K.indices[k] < positive and K.indices[k] != i:
                counts[i] = -1
                break
            counts[i] += K.indices[k] != i
    return np.asarray(counts)
