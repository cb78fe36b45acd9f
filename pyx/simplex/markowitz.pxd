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
    cdef double tolerance
    cdef Lists columns, rows  # what is left to eliminate; in the nucleus, `rows` has no values
    cdef Buckets columns_by_count, rows_by_count
    cdef index_t[::1] row_of, column_count, row_count, queue, seen
    cdef double[::1] scale, largest, multiplier
    cdef index_t pivot_row, pivot_column

    cdef int run(
        self, Csr matrix, const index_t[::1] chosen, double tolerance, bint strict, Monitor monitor
    ) except -1 nogil
    cdef int load(self, Csr matrix, const index_t[::1] chosen) except -1 nogil
    cdef void record(self, index_t i, index_t j, double pivot) noexcept nogil
    cdef int column_singletons(self) except -1 nogil
    cdef int row_singletons(self, double threshold) except -1 nogil
    cdef void open_nucleus(self) noexcept nogil
    cdef void file_column(self, index_t j) noexcept nogil
    cdef bint search(self) noexcept nogil
    cdef int eliminate(self, index_t i, index_t j) except -1 nogil
    cdef int subtract(self, index_t i, index_t j, double factor) except -1 nogil
    cdef void close(self) noexcept nogil
