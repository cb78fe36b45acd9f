"""Short arrays of zeros, cut from longer ones.

The simplex method has about a hundred arrays, and getting each from NumPy would outlast a small solve.
"""

cimport cython

import numpy as np


cdef enum:
    BLOCK = 4096  # entries
    MAX_SHORT = 1024

cdef object zeros = np.zeros


@cython.final
cdef class Pool:
    def __init__(self):
        self.free_values, self.free_indices = zeros(BLOCK), zeros(BLOCK, np.int32)
        self.free_offsets = zeros(MAX_SHORT, np.int64)

    cdef double[::1] values(self, Py_ssize_t count):
        if not 0 < count <= MAX_SHORT:
            return zeros(count)
        if self.free_values.shape[0] <= count:
            self.free_values = zeros(BLOCK)
        cdef double[::1] part = self.free_values[:count]
        self.free_values = self.free_values[count:]
        return part

    cdef index_t[::1] indices(self, Py_ssize_t count):
        if not 0 < count <= MAX_SHORT:
            return zeros(count, np.int32)
        if self.free_indices.shape[0] <= count:
            self.free_indices = zeros(BLOCK, np.int32)
        cdef index_t[::1] part = self.free_indices[:count]
        self.free_indices = self.free_indices[count:]
        return part

    cdef offset_t[::1] offsets(self, Py_ssize_t count):
        if not 0 < count <= MAX_SHORT:
            return zeros(count, np.int64)
        if self.free_offsets.shape[0] <= count:
            self.free_offsets = zeros(BLOCK, np.int64)
        cdef offset_t[::1] part = self.free_offsets[:count]
        self.free_offsets = self.free_offsets[count:]
        return part
