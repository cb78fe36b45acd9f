"""The Gram matrix A_F D A_Fᵀ of a few rows over a set F of variables, kept up to date as F changes."""
# build: reorder sums

cimport cython
from libc.string cimport memset

from ..base.checks cimport check_sizes
from ..base.threads cimport TILE, vectorized
from ..base.types cimport index_t, offset_t
from .rows cimport Rows

import numpy as np


cdef double MAX_CANCELLATION = 10  # by which updates may shrink a diagonal entry before all is summed afresh
cdef double MIN_DENSE_SHARE = 0.2  # of changed columns, from which a dense tile is summed whole (tuned)


@cython.final
cdef class Gram:
    cdef Rows rows
    cdef const double[::1] v, lb, ub, weights
    cdef double[::1] counted  # the weight with which each column is in the sum
    cdef double[:, ::1] lower  # the sum's lower triangle
    cdef double[::1] peak  # of each diagonal entry, since the sum was last computed afresh
    cdef readonly Py_ssize_t size  # of F
    # For each column of one tile: the change of its weight, and its entries with their rows.
    cdef double[::1] change
    cdef index_t[::1] length
    cdef index_t[:, ::1] row
    cdef double[:, ::1] entry

    def __init__(self, Rows rows):
        m, n = rows.shape
        self.rows, self.counted, self.lower, self.peak = rows, np.zeros(n), np.zeros((m, m)), np.zeros(m)
        self.change, self.length = np.empty(TILE), np.empty(TILE, np.int32)
        self.row, self.entry = np.empty((min(n, TILE), m), np.int32), np.empty((min(n, TILE), m))

    def update(self, const double[::1] v, box):
        """The matrix for the variables that a `WeightedBox` neither holds nor clips at v."""
        self.v, self.lb, self.ub, self.weights = v, box.lb, box.ub, box.weights
        check_sizes(len(v) == len(self.lb) == len(self.ub) == len(self.weights) == len(self.counted))
        with nogil:
            if not self.add_changes():
                self.counted[:], self.lower[:, :], self.peak[:] = 0, 0, 0
                self.add_changes()
        self.v = None
        lower = np.asarray(self.lower)
        return np.where(np.tri(len(lower), dtype=bool), lower, lower.T)

    cdef bint add_changes(self) noexcept nogil:
        """False if cancellation has cost too many digits."""
        cdef Py_ssize_t tile, i, first, width, changes
        cdef bint is_accurate = True
        self.size = 0
        for tile in range(self.rows.tiles):
            first = tile * TILE
            width = min(<Py_ssize_t>TILE, self.counted.shape[0] - first)
            changes = recount(self, first, width)
            if changes > MIN_DENSE_SHARE * width and self.is_dense(tile, width):
                add_dense_tile(self, tile, width)
            elif changes:
                self.gather(tile, width)
                self.add_gathered(width)
        for i in range(self.peak.shape[0]):
            self.peak[i] = max(self.peak[i], self.lower[i, i])
            is_accurate &= self.peak[i] <= MAX_CANCELLATION * self.lower[i, i]
        return is_accurate

    cdef bint is_dense(self, Py_ssize_t tile, Py_ssize_t width) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.peak.shape[0]):
            if self.rows.start[tile + 1, i] - self.rows.start[tile, i] < width:
                return False
        return True

    cdef void gather(self, Py_ssize_t tile, Py_ssize_t width) noexcept nogil:
        """List the entries of the tile's changed columns."""
        cdef Py_ssize_t i, j
        cdef offset_t k
        cdef index_t place
        memset(&self.length[0], 0, width * sizeof(index_t))
        for i in range(self.peak.shape[0]):
            for k in range(self.rows.start[tile, i], self.rows.start[tile + 1, i]):
                j = self.rows.A.indices[k] - tile * TILE
                if self.change[j] != 0:
                    place = self.length[j]
                    self.row[j, place], self.entry[j, place] = <index_t>i, self.rows.A.data[k]
                    self.length[j] = place + 1

    cdef void add_gathered(self, Py_ssize_t width) noexcept nogil:
        cdef Py_ssize_t j, a, b
        cdef double weighted
        cdef double* target
        for j in range(width):
            for a in range(self.length[j]):
                weighted, target = self.change[j] * self.entry[j, a], &self.lower[self.row[j, a], 0]
                for b in range(a + 1):
                    target[self.row[j, b]] += weighted * self.entry[j, b]


cdef vectorized recount(Gram gram, Py_ssize_t first, Py_ssize_t width) noexcept nogil:
    """Returns how many of these columns enter or leave F."""
    cdef Py_ssize_t i
    cdef double weight, members = 0, changes = 0
    for i in range(first, first + width):
        weight = gram.weights[i] * (1.0 if (gram.lb[i] <= gram.v[i]) & (gram.v[i] <= gram.ub[i]) else 0.0)
        gram.change[i - first] = weight - gram.counted[i]
        members += 1.0 if weight != 0 else 0.0
        changes += 1.0 if weight != gram.counted[i] else 0.0
        gram.counted[i] = weight
    gram.size += <Py_ssize_t>members
    return <int>changes


cdef vectorized add_dense_tile(Gram gram, Py_ssize_t tile, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i, k, j
    cdef const double* one
    cdef const double* other
    cdef double total
    for i in range(gram.peak.shape[0]):
        one = &gram.rows.A.data[gram.rows.start[tile, i]]
        for k in range(i + 1):
            other, total = &gram.rows.A.data[gram.rows.start[tile, k]], 0
            for j in range(width):
                total += gram.change[j] * one[j] * other[j]
            gram.lower[i, k] += total
    return 0
