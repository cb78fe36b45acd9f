"""Breadth-first search in the graph of a symmetric matrix, and symmetric permutation."""

from .checks cimport invert
from .csr cimport Csr, Rows, prefetch, rows_of, trusted_csr
from .types cimport flag_t, index_t, offset_t

import numpy as np


cdef enum:
    ROWS_AHEAD = 8


cdef inline void prefetch_listed_rows(Rows A, const index_t* listed, index_t count, bint data) noexcept nogil:
    """In a scattered numbering each row is a cache miss, and so is its start before that."""
    cdef offset_t start, last
    if count > 2 * ROWS_AHEAD:
        prefetch(A.indptr + listed[2 * ROWS_AHEAD], 0)
        start, last = A.indptr[listed[<int>ROWS_AHEAD]], A.indptr[listed[<int>ROWS_AHEAD] + 1] - 1
        prefetch(A.indices + start, 0)
        prefetch(A.indices + last, 0)
        if data:
            prefetch(A.data + start, 0)
            prefetch(A.data + last, 0)


def breadth_first(Csr A, index_t seed, index_t max_nodes):
    """Search breadth first from `seed`, and on through other components, until `max_nodes` nodes are found.

    Returns (the nodes in the order found, the greatest depth, the width of the widest level).
    """
    cdef index_t[::1] order = np.empty(A.rows + 1, np.int32)
    cdef flag_t[::1] seen = np.zeros(A.rows, np.uint8)
    cdef index_t i, j, head = 0, found = 0, front_end, unseen = 0, steps, depth = 0, width = 0
    cdef offset_t k
    cdef Rows rows = rows_of(A)
    A.require_square()
    if not 0 <= seed < A.rows:
        raise ValueError(f"seed is {seed}, out of range for {A.rows} nodes")
    max_nodes = min(max_nodes, A.rows)
    with nogil:
        while found < max_nodes:
            order[found], seen[seed], steps = seed, 1, 0
            found += 1
            while head < found < max_nodes:
                front_end = found
                for head in range(head, front_end):
                    i = order[head]
                    prefetch_listed_rows(rows, &order[head], found - head, False)
                    for k in range(A.indptr[i], A.indptr[i + 1]):
                        j = A.indices[k]
                        order[found] = j
                        found += 1 - seen[j]
                        seen[j] = 1
                head, steps, width = front_end, steps + 1, max(width, found - front_end)
            depth = max(depth, steps)
            while unseen < A.rows and seen[unseen]:
                unseen += 1
            seed = unseen
    return np.asarray(order[:found]), depth, width


def permuted(Csr A, const index_t[::1] order):
    """A[order][:, order], for a permutation."""
    cdef index_t[::1] place = np.empty(A.rows, np.int32), indices = np.empty(A.nnz, np.int32)
    cdef offset_t[::1] indptr = np.zeros(A.rows + 1, np.int64)
    cdef double[::1] data = np.empty(A.nnz)
    cdef index_t i, j
    cdef offset_t k, m, end = 0
    cdef Rows rows = rows_of(A)
    A.require_square()
    invert(order, place)
    with nogil:
        for i in range(A.rows):
            prefetch_listed_rows(rows, &order[i], A.rows - i, True)
            for k in range(A.indptr[order[i]], A.indptr[order[i] + 1]):
                j, m = place[A.indices[k]], end
                while m > indptr[i] and indices[m - 1] > j:
                    indices[m], data[m] = indices[m - 1], data[m - 1]
                    m -= 1
                indices[m], data[m] = j, A.data[k]
                end += 1
            indptr[i + 1] = end
    return trusted_csr(indptr, indices, data, A.rows)
