cimport cython

from ..base.types cimport index_t, offset_t


@cython.final
cdef class Pool:
    # What is left of the latest blocks.
    cdef double[::1] free_values
    cdef index_t[::1] free_indices
    cdef offset_t[::1] free_offsets

    cdef double[::1] values(self, Py_ssize_t count)
    cdef index_t[::1] indices(self, Py_ssize_t count)
    cdef offset_t[::1] offsets(self, Py_ssize_t count)
