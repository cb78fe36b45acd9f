"""Breadth-first search in the graph of a symmetric matrix, and symmetric permutation."""

cimport cython
from libc.stdint cimport INT32_MAX

from .checks cimport invert
from .csr cimport Csr, Rows, prefetch, rows_of, trusted_csr
from .threads cimport IndexSet, kernel_t, vectorized
from .types cimport flag_t, index_t, offset_t

import numpy as np


cdef enum:
    ROWS_AHEAD = 8
    MAX_COUNTED = 8  # entries of a row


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


def permuted(Csr A, const index_t[::1] order, int threads=1):
    """A[order][:, order], for a permutation."""
    cdef Permutation work = Permutation(A, order)
    cdef IndexSet rows = IndexSet(A.rows, threads)
    with nogil:
        rows.run(<kernel_t>copy_rows, <void*>work)
    return trusted_csr(work.indptr, work.indices, work.data, A.rows)


@cython.final
cdef class Permutation:
    cdef Csr A
    cdef const index_t[::1] order
    cdef index_t[::1] place, indices
    cdef offset_t[::1] indptr
    cdef double[::1] data

    def __init__(self, Csr A, const index_t[::1] order):
        cdef index_t i
        A.require_square()
        self.A, self.order, self.place = A, order, np.empty(A.rows, np.int32)
        invert(order, self.place)
        self.indptr, self.indices = np.zeros(A.rows + 1, np.int64), np.empty(A.nnz, np.int32)
        self.data = np.empty(A.nnz)
        with nogil:
            for i in range(A.rows):
                self.indptr[i + 1] = self.indptr[i] + A.indptr[order[i] + 1] - A.indptr[order[i]]


cdef vectorized copy_rows(Permutation work, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    """A loop of its own looks up the new columns, so that its cache misses overlap."""
    cdef Rows A = rows_of(work.A)
    cdef Py_ssize_t i
    cdef offset_t k, shift
    for i in range(lo, hi):
        prefetch_listed_rows(A, &work.order[i], <index_t>(work.A.rows - i), True)
        shift = A.indptr[work.order[i]] - work.indptr[i]
        for k in range(work.indptr[i], work.indptr[i + 1]):
            work.indices[k], work.data[k] = A.indices[k + shift], A.data[k + shift]
    for k in range(work.indptr[lo], work.indptr[hi]):
        work.indices[k] = work.place[work.indices[k]]
    for i in range(lo, hi):
        k = work.indptr[i]
        if k < work.indptr[i + 1]:
            sort_row(&work.indices[k], &work.data[k], work.indptr[i + 1] - k)
    return 0


cdef inline void sort_row(index_t* indices, double* data, Py_ssize_t count) noexcept nogil:
    """Its start by counting the smaller columns, which takes no branch, and the rest by insertion."""
    cdef index_t columns[MAX_COUNTED]
    cdef double values[MAX_COUNTED]
    cdef Py_ssize_t k, m, counted = min(count, <Py_ssize_t>MAX_COUNTED)
    cdef index_t rank, column
    cdef double value
    for k in range(MAX_COUNTED):
        m = min(k, counted - 1)
        columns[k], values[k] = indices[m] if k < counted else INT32_MAX, data[m]
    for k in range(counted):
        rank = 0
        for m in range(MAX_COUNTED):
            rank += columns[m] < columns[k]
        indices[rank], data[rank] = columns[k], values[k]
    for k in range(counted, count):
        m, column, value = k, indices[k], data[k]
        while m and indices[m - 1] > column:
            indices[m], data[m] = indices[m - 1], data[m - 1]
            m -= 1
        indices[m], data[m] = column, value
