"""The pattern of a sparse LDLᵀ factor, as dense panels of columns that share their rows.

Liu, "The role of elimination trees in sparse factorization", 1990.
"""

cimport cython

from ..base.monitor cimport poll

import numpy as np


cdef double MAX_PADDING = 0.15  # the fraction of explicit zeros in a relaxed supernode (tuned)
cdef index_t POLL_ROWS = 256  # between checks of the monitor


@cython.final
cdef class Supernodes:
    """Analyses a full symmetric matrix, with any diagonal, for elimination in the given order."""

    def __init__(self, Csr K, order, Monitor monitor):
        self.size = K.rows
        self.order = np.array(order, dtype=np.int32)
        self.rank, self.owner, parent, counts = np.zeros((4, self.size), dtype=np.int32)
        self.first = np.zeros(self.size + 1, dtype=np.int32)
        cdef index_t k
        for k in range(self.size):
            self.rank[self.order[k]] = k
        self.find_tree(K, parent, counts, monitor)
        self.group_columns(parent, counts)
        self.allocate(counts)
        self.list_rows(K, parent, monitor)

    cdef int find_tree(self, Csr K, index_t[::1] parent, index_t[::1] counts, Monitor monitor) except -1:
        """The elimination tree (0 marks a root), and the number of subdiagonal entries in each column."""
        cdef index_t[::1] last_row = self.owner  # free until the columns are grouped
        cdef index_t i, j
        cdef offset_t k
        with nogil:
            for i in range(self.size):
                if i % POLL_ROWS == 0:
                    poll(monitor)
                last_row[i] = i
                for k in range(K.indptr[self.order[i]], K.indptr[self.order[i] + 1]):
                    j = self.rank[K.indices[k]]
                    while j < i and last_row[j] != i:
                        last_row[j] = i
                        counts[j] += 1
                        if parent[j] == 0:
                            parent[j] = i
                        j = parent[j]
        return 0

    cdef void group_columns(self, const index_t[::1] parent, const index_t[::1] counts) noexcept:
        """Add each column to the previous one's supernode, if that is its child with nearly its pattern."""
        cdef index_t j, width = 0
        cdef double zeros = 0
        for j in range(self.size):
            if width:
                zeros += width * <double>(counts[j] + 1 - counts[j - 1])
                if parent[j - 1] != j or width == MAX_WIDTH:
                    width = 0
                elif zeros > MAX_PADDING * (width + 1) * (counts[j] + 1 + 0.5 * width):
                    width = 0
            if width == 0:
                self.first[self.count] = j
                self.count += 1
                zeros = 0
            width += 1
            self.owner[j] = self.count - 1
            self.flops += 0.5 * counts[j] * counts[j]
        self.first[self.count] = self.size

    cdef int allocate(self, const index_t[::1] counts) except -1:
        cdef index_t s, width, height
        self.row_start, self.panel_start = np.zeros((2, self.count + 1), dtype=np.int64)
        for s in range(self.count):
            width = self.first[s + 1] - self.first[s]
            height = width + counts[self.first[s + 1] - 1]
            self.max_height = max(self.max_height, height)
            self.row_start[s + 1] = self.row_start[s] + height
            self.panel_start[s + 1] = self.panel_start[s] + <offset_t>height * width
        self.entries = self.panel_start[self.count]
        self.rows = np.empty(self.row_start[self.count], dtype=np.int32)
        return 0

    cdef int list_rows(self, Csr K, const index_t[::1] parent, Monitor monitor) except -1:
        """Enter each row in the panels on its paths up the tree."""
        cdef index_t s, i
        cdef offset_t k
        cdef offset_t[::1] end = np.array(self.row_start)
        with nogil:
            for i in range(self.size):
                if i % POLL_ROWS == 0:
                    poll(monitor)
                self.rows[end[self.owner[i]]] = i
                end[self.owner[i]] += 1
                for k in range(K.indptr[self.order[i]], K.indptr[self.order[i] + 1]):
                    s = self.owner[self.rank[K.indices[k]]]
                    while s < self.owner[i] and self.rows[end[s] - 1] != i:
                        self.rows[end[s]] = i
                        end[s] += 1
                        s = self.owner[parent[self.first[s + 1] - 1]]
        return 0
