from .types cimport index_t, offset_t


cdef class RowBuilder:
    cdef index_t rows, columns
    cdef int parts
    cdef offset_t capacity  # for the entries of one part
    cdef Py_ssize_t done  # rows that each part has finished
    cdef offset_t[::1] indptr, used
    cdef index_t[::1] indices
    cdef double[::1] data

    # Write row i, sorted, from position k on, and return its end; or -1 if it would exceed `max_end`.
    cdef offset_t make_row(self, int part, index_t i, offset_t k, offset_t max_end) noexcept nogil
    cdef assemble(self, offset_t capacity, monitor)
