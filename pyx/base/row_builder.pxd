from .types cimport index_t, offset_t


cdef class RowAssembly:
    cdef index_t rows, columns
    cdef int parts
    cdef offset_t room  # for the entries of one part
    cdef Py_ssize_t done  # rows of each part
    cdef offset_t[::1] indptr, used
    cdef index_t[::1] indices
    cdef double[::1] data

    # Write row i from position k on, and return its end; or -1 if it would pass `limit`.
    cdef offset_t make_row(self, int part, index_t i, offset_t k, offset_t limit) noexcept nogil
    cdef assemble(self, offset_t room)
