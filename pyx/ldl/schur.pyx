"""The pattern that is left of a symmetric matrix when variables that are not coupled are eliminated."""

from ..base.checks cimport check_sizes
from ..base.csr cimport Pattern
from ..base.monitor cimport Monitor, poll
from ..base.types cimport flag_t, index_t, offset_t

import numpy as np


cdef index_t POLL_ROWS = 256  # between checks of the monitor


def schur_pattern(Pattern K, const flag_t[::1] eliminated, Monitor monitor):
    """The graph of the other variables, without a diagonal."""
    K.require_symmetric()
    check_sizes(len(eliminated) == K.rows)
    cdef index_t[::1] kept = np.flatnonzero(np.logical_not(eliminated)).astype(np.int32)
    cdef index_t[::1] place = np.empty(K.rows, np.int32), seen_in = np.full(K.rows, -1, np.int32)
    cliques = np.square(np.diff(K.indptr)[np.flatnonzero(eliminated)]).sum()
    cdef index_t[::1] indices = np.empty(min(cliques + K.nnz, len(kept) * len(kept)) + 1, np.int32)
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
    cdef Pattern graph = Pattern.__new__(Pattern)
    graph.indptr, graph.indices, graph.nnz = indptr, indices[:count], count
    graph.rows = graph.columns = kept.shape[0]
    graph.is_symmetric = True
    return graph


def adjacency(Pattern K):
    """(indptr, indices) without the diagonal, in 64 bits, as METIS takes them."""
    K.require_symmetric()
    cdef offset_t[::1] indptr = np.zeros(K.rows + 1, np.int64), indices = np.empty(K.nnz + 1, np.int64)
    cdef offset_t k, count = 0
    cdef index_t i
    for i in range(K.rows):
        for k in range(K.indptr[i], K.indptr[i + 1]):
            indices[count] = K.indices[k]
            count += K.indices[k] != i
        indptr[i + 1] = count
    return np.asarray(indptr), np.asarray(indices[:count])


def measure_rows(Pattern K, index_t positive):
    """For each of the first variables: the entries off the diagonal, or -1 if it is coupled to another."""
    check_sizes(positive <= K.rows)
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
