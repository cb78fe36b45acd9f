"""Builds a sparse matrix of unknown size row by row, on several threads."""

from libc.stdint cimport INT64_MAX
from libc.string cimport memmove

from .checks cimport require
from .csr cimport trusted_csr
from .threads cimport IndexSet, part_start, run_tasks

import numpy as np


cdef Py_ssize_t ROWS_PER_TIME_CHECK = 1 << 14


cdef class RowBuilder:
    """A subclass implements `make_row`. The result does not depend on the number of threads."""

    def __init__(self, index_t rows, index_t columns, int threads):
        self.rows, self.columns, self.parts = rows, columns, IndexSet(rows, threads).parts

    cdef offset_t make_row(self, int part, index_t i, offset_t k, offset_t max_end) noexcept nogil:
        return k

    cdef assemble(self, offset_t capacity, monitor):
        """The matrix as a `Csr`, or None if it has more than `capacity` entries.

        Each part reserves that much address space, but only the pages that it fills use memory.
        """
        cdef int part
        cdef index_t i, stop
        cdef offset_t total = 0, first
        require(0 <= capacity < INT64_MAX // self.parts, "the capacity is out of range")
        indices, data = np.empty(self.parts * capacity + 1, np.int32), np.empty(self.parts * capacity + 1)
        self.capacity, self.indices, self.data = capacity, indices, data
        self.indptr, self.used = np.zeros(self.rows + 1, np.int64), np.zeros(self.parts, np.int64)
        for self.done in range(0, self.rows // self.parts + 1, ROWS_PER_TIME_CHECK):
            monitor.check_time()
            with nogil:
                run_tasks(<void (*)(void*, int) noexcept nogil>make_rows, <void*>self, self.parts)
        if np.min(self.used) < 0 or np.sum(self.used) > capacity:
            return None
        for part in range(self.parts):
            first = part * capacity
            if part > 0:
                memmove(&self.indices[total], &self.indices[first], self.used[part] * sizeof(index_t))
                memmove(&self.data[total], &self.data[first], self.used[part] * sizeof(double))
                stop = part_start(self.rows, part + 1, self.parts)
                for i in range(part_start(self.rows, part, self.parts), stop):
                    self.indptr[i + 1] += total - first
            total += self.used[part]
        self.indices = self.data = None
        indices.resize(total, refcheck=False)
        data.resize(total, refcheck=False)
        return trusted_csr(self.indptr, indices, data, self.columns)


cdef void make_rows(RowBuilder self, int part) noexcept nogil:
    cdef offset_t first = part * self.capacity, k = first + self.used[part]
    cdef Py_ssize_t i, start = part_start(self.rows, part, self.parts) + self.done
    if self.used[part] < 0:
        return
    for i in range(start, min(start + ROWS_PER_TIME_CHECK, part_start(self.rows, part + 1, self.parts))):
        k = self.make_row(part, <index_t>i, k, first + self.capacity)
        if k < 0:
            break
        self.indptr[i + 1] = k
    self.used[part] = k - first if k >= 0 else -1
