"""A sparse matrix whose entries are linked by row and by column, so that each is removed in constant time."""

cimport cython
from libc.math cimport fabs

from ..base.csr cimport sorted_csr

import numpy as np


cdef double MAX_DEVIATION = 1e-15  # relative, of the entries of lines that count as parallel


@cython.final
cdef class LinkedMatrix:
    """It never holds more entries than A stores, and none of them is zero."""

    def __init__(self, Csr A):
        cdef unsigned char[::1] storage = np.empty((A.nnz + 1) * sizeof(Entry), np.uint8)
        cdef index_t i
        cdef offset_t k
        self.storage, self.entries, self.unused = storage, <Entry*>&storage[0], A.nnz - 1
        self.first = np.full((2, max(A.rows, A.columns)), NONE, np.int64)
        self.count = np.zeros((2, max(A.rows, A.columns)), np.int32)
        with nogil:
            for k in range(A.nnz):
                self.entries[k].after[ROW] = k - 1
            for i in reversed(range(A.rows)):
                for k in reversed(range(A.indptr[i], A.indptr[i + 1])):
                    if A.data[k] != 0:
                        self.insert(i, A.indices[k], A.data[k])

    cdef Csr compressed(self, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns):
        """The matrix of the given rows and columns, which hold all the entries."""
        cdef offset_t[::1] indptr = np.zeros(rows.shape[0] + 1, np.int64)
        cdef index_t[::1] place = np.empty(self.count.shape[1], np.int32)
        cdef offset_t e, k, count = 0
        for k in range(columns.shape[0]):
            place[columns[k]] = <index_t>k
        for k in range(rows.shape[0]):
            indptr[k + 1] = indptr[k] + self.count[ROW, rows[k]]
        cdef index_t[::1] indices = np.empty(indptr[rows.shape[0]], np.int32)
        cdef double[::1] data = np.empty(indptr[rows.shape[0]])
        with nogil:
            for k in range(rows.shape[0]):
                e = self.first[ROW, rows[k]]
                while e != NONE:
                    indices[count], data[count] = place[self.entries[e].line[COLUMN]], self.entries[e].value
                    count, e = count + 1, self.entries[e].after[ROW]
        return sorted_csr(indptr, indices, data, len(columns))

    cdef void insert(self, index_t i, index_t j, double value) noexcept nogil:
        cdef offset_t e = self.unused
        cdef Entry* entry = &self.entries[e]
        cdef int axis
        self.unused = entry.after[ROW]
        entry.value, entry.line[ROW], entry.line[COLUMN] = value, i, j
        for axis in range(2):
            entry.before[axis], entry.after[axis] = NONE, self.first[axis, entry.line[axis]]
            if entry.after[axis] != NONE:
                self.entries[entry.after[axis]].before[axis] = e
            self.first[axis, entry.line[axis]] = e
            self.count[axis, entry.line[axis]] += 1

    cdef void remove(self, offset_t e) noexcept nogil:
        cdef Entry* entry = &self.entries[e]
        cdef int axis
        for axis in range(2):
            if entry.before[axis] == NONE:
                self.first[axis, entry.line[axis]] = entry.after[axis]
            else:
                self.entries[entry.before[axis]].after[axis] = entry.after[axis]
            if entry.after[axis] != NONE:
                self.entries[entry.after[axis]].before[axis] = entry.before[axis]
            self.count[axis, entry.line[axis]] -= 1
        entry.after[ROW], self.unused = self.unused, e

    cdef void clear(self, int axis, index_t k) noexcept nogil:
        while self.first[axis, k] != NONE:
            self.remove(self.first[axis, k])

    cdef offset_t find(self, index_t i, index_t j) noexcept nogil:
        """Entry (i, j), or NONE. It searches the shorter of the two lines."""
        cdef int axis = ROW if self.count[ROW, i] < self.count[COLUMN, j] else COLUMN
        cdef offset_t e = self.first[axis, i if axis == ROW else j]
        while e != NONE and (self.entries[e].line[ROW] != i or self.entries[e].line[COLUMN] != j):
            e = self.entries[e].after[axis]
        return e

    cdef int direction_keys(self, int axis, float[::1] keys) except -1 nogil:
        """A hash of each line that scaling it does not change: the ratio of two arbitrary weighted sums."""
        cdef double[:, ::1] sums
        cdef double weight
        cdef index_t i
        cdef offset_t e
        with gil:
            sums = np.zeros((keys.shape[0], 2))
        for i in range(keys.shape[0]):  # by rows, in which order the entries lie
            e = self.first[ROW, i]
            while e != NONE:
                weight = 0.5 + <unsigned int>(self.entries[e].line[1 - axis] + 1) * 2654435761U / 4294967296.0
                sums[self.entries[e].line[axis], 0] += self.entries[e].value * weight
                sums[self.entries[e].line[axis], 1] += self.entries[e].value * weight * weight
                e = self.entries[e].after[ROW]
        for i in range(keys.shape[0]):
            keys[i] = <float>(sums[i, 0] / sums[i, 1])
        return 0

    cdef double ratio(self, int axis, index_t k, index_t other, double[::1] zeros) noexcept nogil:
        """The λ for which line `other` is λ times line k, or 0 if there is none. `zeros` is workspace."""
        cdef offset_t e = self.first[axis, other]
        cdef double ratio = 0, value
        if self.count[axis, k] != self.count[axis, other]:
            return 0
        while e != NONE:
            zeros[self.entries[e].line[1 - axis]] = self.entries[e].value
            e = self.entries[e].after[axis]
        e = self.first[axis, k]
        while e != NONE:
            value = zeros[self.entries[e].line[1 - axis]] / self.entries[e].value
            if e == self.first[axis, k]:
                ratio = value
            elif not fabs(value - ratio) <= MAX_DEVIATION * fabs(ratio):
                ratio = 0
            e = self.entries[e].after[axis]
        e = self.first[axis, other]
        while e != NONE:
            zeros[self.entries[e].line[1 - axis]] = 0
            e = self.entries[e].after[axis]
        return ratio
