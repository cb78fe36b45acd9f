"""Incomplete Cholesky with limited memory.

C.-J. Lin and J. J. Moré (1999), "Incomplete Cholesky factorizations with limited memory".
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from ..base.checks cimport require
from ..base.monitor cimport Monitor
from ..base.types cimport index_t, offset_t
from ..box.point cimport Face
from ..objectives.objective cimport Objective
from .factored cimport Factored

import numpy as np


cdef double MIN_SHIFT = 1e-3  # from the paper
cdef double MIN_PIVOT = 1e-13  # relative to the diagonal; a smaller pivot is rounding error
cdef Py_ssize_t WORK_BETWEEN_POLLS = 1 << 22


@cython.final
cdef class LinMore(Factored):
    """Column j of L keeps its nⱼ + `memory` largest entries, where nⱼ is its count in H."""

    cdef index_t memory
    cdef readonly double shift
    cdef double[::1] scale, diagonal, pivot  # of the scaled matrix
    cdef double[::1] column  # the one being formed, scattered
    cdef index_t[::1] pattern, seen_in
    cdef double[::1] sizes
    # Row i's list holds the finished columns whose next unused entry is in row i.
    cdef index_t[::1] head, link
    cdef offset_t[::1] cursor

    def __init__(self, Face face, Objective objective, Monitor monitor, index_t memory=5):
        super().__init__(face, objective, monitor)
        require(memory >= 0, "the memory must not be negative")
        n = objective.n
        self.memory, self.single = min(memory, n), True
        self.order = np.arange(n, dtype=np.int32)
        self.inverse_pivot, self.scale, self.diagonal = np.empty(n), np.empty(n), np.empty(n)
        self.pivot, self.column, self.sizes = np.empty(n), np.empty(n), np.empty(n)
        self.pattern, self.seen_in, self.head, self.link = np.empty((4, n), np.int32)
        self.cursor = np.empty(n, np.int64)
        self.column_start, self.row_start = np.zeros((2, n + 1), np.int64)
        self.column_index = np.empty(0, np.int32)

    cdef int factorize(self) except -1 nogil:
        self.reserve()
        cdef double least = self.equilibrate()
        self.shift = 0 if least > 0 else MIN_SHIFT - least
        while not self.eliminate():
            self.shift = max(2 * self.shift, MIN_SHIFT)
        self.unscale_and_transpose()
        return 0

    cdef int reserve(self) except -1 nogil:
        cdef offset_t capacity = self.H.nnz + <offset_t>self.memory * self.H.rows
        if capacity > self.column_index.shape[0] or self.builds == 0:
            with gil:
                self.column_index, self.row_index = np.empty((2, capacity), np.int32)
                self.column_single, self.row_single = np.empty((2, capacity), np.float32)
        return 0

    cdef double equilibrate(self) noexcept nogil:
        """Scale by the inverse square roots of the column norms. Returns the least scaled diagonal.

        The norms are those in the point's scaled variables, so that a shift weighs on all of them alike.
        """
        cdef index_t j
        cdef offset_t k
        cdef double norm, largest = 0, least = INFINITY
        for j in range(self.H.rows):
            norm = self.diagonal[j] = 0
            for k in range(self.H.indptr[j], self.H.indptr[j + 1]):
                if self.H.indices[k] == j:
                    self.diagonal[j] = self.H.data[k]
                if self.covered[self.H.indices[k]] or self.H.indices[k] == j:
                    norm += self.H.data[k] ** 2 * self.face.point.metric[self.H.indices[k]]
            norm /= self.face.point.metric[j]
            self.scale[j] = sqrt(norm) if norm < INFINITY else 1e300
            largest = max(largest, self.scale[j])
        for j in range(self.H.rows):
            if self.scale[j] == 0:  # f is linear in this variable; its pivot need only be positive
                self.scale[j] = self.diagonal[j] = largest if largest > 0 else 1
            self.diagonal[j] = self.diagonal[j] / self.scale[j]
            self.scale[j] = 1 / sqrt(self.scale[j])
            if self.covered[j]:
                least = min(least, self.diagonal[j])
        return least

    cdef bint eliminate(self) except -1 nogil:
        """Factor column by column. False at a pivot that is not positive."""
        cdef index_t i, j, p, count, n = self.H.rows
        cdef offset_t k = 0
        cdef Py_ssize_t work = 0, polled = 0
        cdef bint abandoned = False
        for j in range(n):
            self.pivot[j] = self.diagonal[j] + self.shift
            self.head[j] = self.seen_in[j] = -1
        for j in range(n):
            if work > polled + WORK_BETWEEN_POLLS:
                polled, abandoned = work, self.monitor.interrupted()
            if abandoned or not self.covered[j]:
                self.pivot[j], count = max(fabs(self.diagonal[j]), MIN_SHIFT), 0
            elif self.pivot[j] > MIN_PIVOT * fabs(self.diagonal[j]):
                count = self.form_column(j, &work)
            else:
                return False
            for p in range(count):
                i = self.pattern[p]
                self.column_index[k] = i
                self.column_single[k] = <float>(self.column[i] / self.pivot[j])
                self.pivot[i] -= self.column[i] ** 2 / self.pivot[j]
                k += 1
            self.column_start[j + 1] = k
            self.link_column(j, self.column_start[j])
        self.set_cost(2.0 * work / (k + n + 1))
        return True

    cdef inline index_t form_column(self, index_t j, Py_ssize_t* work) noexcept nogil:
        """Column j of the Schur complement. Sorts the rows to keep into `pattern`; returns how many."""
        cdef index_t i, earlier, following, count = 0
        cdef offset_t k
        cdef double weight
        for k in range(self.H.indptr[j], self.H.indptr[j + 1]):
            i = self.H.indices[k]
            if i > j and self.covered[i]:
                self.column[i] = self.H.data[k] * self.scale[i] * self.scale[j]
                self.seen_in[i], self.pattern[count] = j, i
                count += 1
        cdef offset_t keep = <offset_t>count + self.memory
        earlier = self.head[j]
        while earlier >= 0:
            following = self.link[earlier]
            weight = self.column_single[self.cursor[earlier]] * self.pivot[earlier]
            for k in range(self.cursor[earlier] + 1, self.column_start[earlier + 1]):
                i = self.column_index[k]
                if self.seen_in[i] != j:
                    self.seen_in[i], self.pattern[count], self.column[i] = j, i, 0
                    count += 1
                self.column[i] -= weight * self.column_single[k]
            work[0] += self.column_start[earlier + 1] - self.cursor[earlier]
            self.link_column(earlier, self.cursor[earlier] + 1)
            earlier = following
        if count > keep:
            for k in range(count):
                self.sizes[k] = -fabs(self.column[self.pattern[k]])
            sort_by(self.sizes, self.pattern, count)
            count = <index_t>keep
        for k in range(count):
            self.sizes[k] = self.pattern[k]
        sort_by(self.sizes, self.pattern, count)
        return count

    cdef inline void link_column(self, index_t j, offset_t k) noexcept nogil:
        """Entry k is the next of column j to be used."""
        if k < self.column_start[j + 1]:
            self.cursor[j] = k
            self.link[j] = self.head[self.column_index[k]]
            self.head[self.column_index[k]] = j

    cdef void unscale_and_transpose(self) noexcept nogil:
        cdef index_t i, j, n = self.H.rows
        cdef offset_t k
        for i in range(n):
            self.cursor[i] = 0
        for k in range(self.column_start[n]):
            self.cursor[self.column_index[k]] += 1
        for i in range(n):
            self.row_start[i + 1] = self.row_start[i] + self.cursor[i]
            self.cursor[i] = self.row_start[i]
        for j in range(n):
            self.inverse_pivot[j] = self.scale[j] ** 2 / self.pivot[j]
            for k in range(self.column_start[j], self.column_start[j + 1]):
                i = self.column_index[k]
                self.column_single[k] *= <float>(self.scale[j] / self.scale[i])
                self.row_index[self.cursor[i]], self.row_single[self.cursor[i]] = j, self.column_single[k]
                self.cursor[i] += 1


cdef inline void sort_by(double[::1] keys, index_t[::1] items, Py_ssize_t count) noexcept nogil:
    """Shell sort; on the dozen entries of a usual column it is an insertion sort."""
    cdef Py_ssize_t a, b, gap = 1
    cdef double key
    cdef index_t item
    while 9 * gap + 9 < count:
        gap = 3 * gap + 1
    while gap:
        for a in range(gap, count):
            key, item, b = keys[a], items[a], a
            while b >= gap and keys[b - gap] > key:
                keys[b], items[b] = keys[b - gap], items[b - gap]
                b -= gap
            keys[b], items[b] = key, item
        gap //= 3
