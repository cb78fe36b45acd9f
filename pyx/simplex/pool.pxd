from ..base.types cimport index_t, offset_t


cdef double[::1] zero_values(Py_ssize_t count)
cdef index_t[::1] zero_indices(Py_ssize_t count)
cdef offset_t[::1] zero_offsets(Py_ssize_t count)
