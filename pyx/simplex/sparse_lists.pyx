"""Sparse storage that changes in place: the rows or columns of a factor, and a work vector."""

cimport cython

from .pool cimport Pool

import numpy as np


@cython.final
cdef class Lists:
    """Lists of (index, value) in one pool. A list that outgrows its room moves to the end of the pool."""

    def __init__(self, Pool pool, Py_ssize_t lists, Py_ssize_t entries):
        self.start = pool.offsets(lists)
        self.count, self.room = pool.indices(lists), pool.indices(lists)
        self.index, self.value = pool.indices(entries), pool.values(entries)

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.count.shape[0]):
            self.count[k] = 0
            self.room[k] = 0
        self.used = 0

    cdef int move(self, index_t k, offset_t room) except -1 nogil:
        cdef offset_t e
        if self.used + room > self.index.shape[0]:
            with gil:
                self.index = np.concatenate([self.index, np.empty(self.used + room, np.int32)])
                self.value = np.concatenate([self.value, np.empty(self.used + room)])
        for e in range(self.count[k]):
            self.index[self.used + e] = self.index[self.start[k] + e]
            self.value[self.used + e] = self.value[self.start[k] + e]
        self.start[k] = self.used
        self.room[k] = <index_t>room
        self.used += room
        return 0

    cdef int transpose(self, Lists out) except -1 nogil:
        cdef index_t k
        cdef offset_t e
        out.clear()
        for k in range(self.count.shape[0]):
            for e in range(self.start[k], end(self, k)):
                out.room[self.index[e]] += 1
        for k in range(out.count.shape[0]):
            out.move(k, out.room[k])
        for k in range(self.count.shape[0]):
            for e in range(self.start[k], end(self, k)):
                append(out, self.index[e], k, self.value[e])
        return 0


@cython.final
cdef class SparseVector:
    """A dense vector with a list of its nonzeros, so that work on it follows their number."""

    def __init__(self, Pool pool, Py_ssize_t size):
        self.value, self.index = pool.values(size), pool.indices(size + 1)

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.count):
            self.value[self.index[k]] = 0
        self.count = 0

    cdef void gather(self) noexcept nogil:
        """List the nonzeros anew after `value` was written directly."""
        cdef index_t i, count = 0
        cdef bint kept
        for i in range(self.value.shape[0]):
            kept = not negligible(self.value[i])
            self.value[i] = self.value[i] if kept else 0
            self.index[count] = i
            count += kept
        self.count = count

    cdef void copy(self, SparseVector other) noexcept nogil:
        """self = other"""
        cdef index_t k
        self.clear()
        for k in range(other.count):
            self.index[k] = other.index[k]
            self.value[other.index[k]] = other.value[other.index[k]]
        self.count = other.count
