"""Short arrays of zeros, cut from longer ones.

The simplex method has about a hundred arrays, and getting each from NumPy would outlast a small solve.
"""

import numpy as np


cdef enum:
    BLOCK = 8192  # entries; a block is freed when its last part is
    MAX_SHORT = 1024

# What is left of the latest blocks. The GIL guards them.
cdef double[::1] values = np.zeros(0)
cdef index_t[::1] indices = np.zeros(0, np.int32)
cdef offset_t[::1] offsets = np.zeros(0, np.int64)


cdef double[::1] zero_values(Py_ssize_t count):
    global values
    if not 0 < count <= MAX_SHORT:
        return np.zeros(count)
    if values.shape[0] <= count:
        values = np.zeros(BLOCK)
    cdef double[::1] part = values[:count]
    values = values[count:]
    return part


cdef index_t[::1] zero_indices(Py_ssize_t count):
    global indices
    if not 0 < count <= MAX_SHORT:
        return np.zeros(count, np.int32)
    if indices.shape[0] <= count:
        indices = np.zeros(BLOCK, np.int32)
    cdef index_t[::1] part = indices[:count]
    indices = indices[count:]
    return part


cdef offset_t[::1] zero_offsets(Py_ssize_t count):
    global offsets
    if not 0 < count <= MAX_SHORT:
        return np.zeros(count, np.int64)
    if offsets.shape[0] <= count:
        offsets = np.zeros(BLOCK, np.int64)
    cdef offset_t[::1] part = offsets[:count]
    offsets = offsets[count:]
    return part
