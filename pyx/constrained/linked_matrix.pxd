cimport cython

from ..base.csr cimport Csr
from ..base.types cimport index_t, offset_t


cdef enum:
    NONE = -1
    ROW = 0  # the two axes. A line is a row or a column.
    COLUMN = 1


cdef struct Entry:
    double value
    index_t line[2]  # its row and its column
    offset_t after[2]  # its neighbours in each
    offset_t before[2]


@cython.final
cdef class LinkedMatrix:
    cdef object storage
    cdef Entry* entries
    cdef offset_t[:, ::1] first  # by axis and line
    cdef index_t[:, ::1] count
    cdef offset_t unused  # the head of the list of free entries

    cdef Csr compressed(self, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns)
    cdef void insert(self, index_t i, index_t j, double value) noexcept nogil
    cdef void remove(self, offset_t e) noexcept nogil
    cdef void clear(self, int axis, index_t k) noexcept nogil
    cdef offset_t find(self, index_t i, index_t j) noexcept nogil
    cdef int direction_keys(self, int axis, float[::1] keys) except -1 nogil
    cdef double ratio(self, int axis, index_t k, index_t other, double[::1] zeros) noexcept nogil
