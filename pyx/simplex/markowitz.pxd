cimport cython

from ..base.buckets cimport Buckets
from ..base.csr cimport Csr
from ..base.monitor cimport Monitor
from ..base.types cimport index_t
from .sparse_lists cimport Lists


@cython.final
cdef class Elimination:
    # The result. Pivot k lies in row order[k]; all else is indexed by the row of its pivot.
    cdef Lists lower, upper  # the columns of L and the rows of U, without their diagonals
    cdef double[::1] diagonal
    cdef index_t[::1] order
    cdef index_t[::1] column_of  # the place among the given columns, or -1 for a row without a pivot
    cdef index_t rank

    cdef index_t m, given
    cdef double tolerance, dense_length
    # In the nucleus `rows` has no values, and keeps the columns that have gone until it is next read.
    cdef Lists columns, rows  # what is left to eliminate
    cdef Buckets columns_by_count, rows_by_count
    cdef index_t[::1] row_of, column_count, row_count, queue, seen
    cdef double[::1] scale, multiplier
    cdef double[::1] largest  # entry of a column of the nucleus; 0 once it has gone
    cdef index_t pivot_row, pivot_column

    cdef int run(
        self, Csr matrix, const index_t[::1] chosen, double tolerance, bint strict, Monitor monitor
    ) except -1 nogil
    cdef int load(self, Csr matrix, const index_t[::1] chosen) except -1 nogil
    cdef void record(self, index_t i, index_t j, double pivot) noexcept nogil
    cdef int column_singletons(self) except -1 nogil
    cdef int row_singletons(self, double threshold) except -1 nogil
    cdef index_t open_nucleus(self) noexcept nogil
    cdef bint eliminate_nucleus(self, Monitor monitor) except -1 nogil
    cdef int restore_column(self, index_t j, index_t first) except -1 nogil
    cdef void purge_row(self, index_t i) noexcept nogil
    cdef void file_column(self, index_t j) noexcept nogil
    cdef bint search(self) noexcept nogil
    cdef int eliminate(self, index_t i, index_t j) except -1 nogil
    cdef int subtract(self, index_t i, index_t j, double factor) except -1 nogil
    cdef void close(self) noexcept nogil
