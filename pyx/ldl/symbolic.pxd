cimport cython

from ..base.csr cimport Csr
from ..base.monitor cimport Monitor
from ..base.types cimport index_t, offset_t


cdef enum:
    MAX_WIDTH = 64  # wider supernodes are split, so that nearly all their work is matrix products


@cython.final
cdef class Supernodes:
    cdef readonly index_t size, count
    cdef readonly index_t max_height
    cdef readonly offset_t entries  # of all panels
    cdef readonly double flops  # multiplications in one factorization
    cdef index_t[::1] order, rank  # pivot k is variable order[k], and rank is the inverse
    cdef index_t[::1] first  # supernode s holds the pivots first[s] to first[s + 1] - 1
    cdef index_t[::1] owner  # the supernode of each pivot
    cdef index_t[::1] rows  # of each panel, ascending; its own pivots come first
    cdef offset_t[::1] row_start, panel_start

    cdef int find_tree(self, Csr K, index_t[::1] parent, index_t[::1] counts, Monitor monitor) except -1
    cdef void group_columns(self, const index_t[::1] parent, const index_t[::1] counts) noexcept
    cdef int allocate(self, const index_t[::1] counts) except -1
    cdef int list_rows(self, Csr K, const index_t[::1] parent, Monitor monitor) except -1
