cimport cython

from .types cimport index_t


@cython.final
cdef class Buckets:
    cdef index_t size
    cdef index_t[::1] after, before

    cdef void clear(self) noexcept nogil
    cdef void discard(self, index_t item) noexcept nogil
    cdef void place(self, index_t item, index_t count) noexcept nogil
