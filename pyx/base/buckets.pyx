"""Bucket lists: items grouped by an integer key, with insertion and removal in constant time."""

cimport cython

import numpy as np


@cython.final
cdef class Buckets:
    """One circular doubly linked list for each key `count`, whose head is node `size + count`."""

    def __init__(self, size):
        self.size = size
        self.after, self.before = np.empty((2, 2 * size + 1), np.int32)

    cdef void clear(self) noexcept nogil:
        cdef index_t node
        for node in range(self.after.shape[0]):
            self.after[node] = node
            self.before[node] = node

    cdef void discard(self, index_t item) noexcept nogil:
        self.after[self.before[item]] = self.after[item]
        self.before[self.after[item]] = self.before[item]
        self.after[item] = item
        self.before[item] = item

    cdef void place(self, index_t item, index_t count) noexcept nogil:
        cdef index_t head = self.size + count
        self.discard(item)
        self.after[item] = self.after[head]
        self.before[item] = head
        self.before[self.after[head]] = item
        self.after[head] = item
