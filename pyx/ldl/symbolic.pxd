cimport cython

from ..base.csr cimport Csr, Pattern
from ..base.monitor cimport Monitor
from ..base.types cimport flag_t, index_t, offset_t
from .tree cimport EliminationTree


cdef enum:
    MAX_WIDTH = 128  # wider supernodes are split, so that nearly all their work is matrix products
    # A longer column belongs to a panel, which the BLAS can work on.
    MAX_LEAF_ENTRIES = 40
    MAX_COLUMN_ENTRIES = 20


cdef struct Panel:
    int first, width, height
    offset_t rows, entries  # where they start


@cython.final
cdef class Supernodes:
    cdef Pattern matrix  # the one that was analysed
    cdef readonly index_t size, count  # of pivots and of panels
    cdef readonly index_t leaves, singles  # the first pivots, and those with the other single columns
    cdef readonly index_t max_height, max_width
    cdef readonly offset_t entries  # of the whole factor
    cdef readonly double flops  # multiplications in one factorization
    cdef index_t[::1] order, rank  # pivot k is variable order[k], and rank is the inverse
    cdef index_t[::1] first  # panel s holds the pivots first[s] to first[s + 1] - 1
    cdef index_t[::1] owner  # the panel of each pivot that has one
    cdef index_t[::1] rows  # of each panel, ascending; its own pivots come first
    cdef offset_t[::1] row_start, panel_start
    # The rows of each single column, ascending; and for each row, its single columns and its place in each.
    cdef offset_t[::1] column_start, link_start
    cdef index_t[::1] column_rows, link_column
    cdef flag_t[::1] link_place
    # For each panel, those that update it, and the first of their rows that it owns.
    cdef offset_t[::1] update_start
    cdef index_t[::1] update_source, update_top
    # Task t computes the panels from task_first[t] up to task_last[t]. It needs only earlier tasks.
    cdef index_t tasks
    cdef index_t[::1] task_first, task_last

    cdef void number_pivots(self, EliminationTree tree, index_t[::1] parent, index_t[::1] counts) noexcept
    cdef void group_columns(self, const index_t[::1] parent, const index_t[::1] counts) noexcept
    cdef int allocate(self, const index_t[::1] counts) except -1
    cdef int list_rows(self, Csr K, const index_t[::1] parent, Monitor monitor) except -1
    cdef int list_updates(self) except -1
    cdef int divide_work(self, const index_t[::1] parent) except -1


cdef inline Panel panel(Supernodes pattern, index_t s) noexcept nogil:
    cdef Panel p
    p.first, p.rows, p.entries = pattern.first[s], pattern.row_start[s], pattern.panel_start[s]
    p.width, p.height = pattern.first[s + 1] - p.first, <int>(pattern.row_start[s + 1] - p.rows)
    return p
