cimport cython
from libc.stdint cimport uint64_t

from ..base.types cimport flag_t, index_t, offset_t
from .markowitz cimport Elimination
from .sparse_lists cimport Lists, SparseVector


@cython.final
cdef class Triangle:
    cdef Lists lists  # list i is subtracted, times unknown i, once that is known
    cdef index_t[::1] order, turn  # the unknowns in turn, with -1 for a gap; and where each stands in that
    cdef index_t length
    cdef index_t[::1] busy  # those of a unit triangle whose lists are not empty, in turn
    cdef index_t busy_count
    cdef bint backward, unit
    cdef double[::1] inverse  # of the diagonal, unless it is `unit`
    cdef double work  # entries and unknowns visited
    cdef uint64_t[::1] pending  # a bit for each turn; zeros, between solves

    cdef void arrange(self, const index_t[::1] order) noexcept nogil
    cdef void sweep(self, double[::1] v) noexcept nogil
    cdef void solve(self, SparseVector v) noexcept nogil


@cython.final
cdef class LU:
    cdef index_t m, updates
    cdef Elimination elimination
    cdef Triangle L, Lt, U, Ut
    cdef Lists etas, etas_by_row
    cdef double[::1] eta_sums  # zeros, between uses
    cdef index_t[::1] eta_row
    cdef SparseVector spike, eta
    cdef offset_t added  # entries, by the updates
    cdef offset_t allowance  # the work that those may still cause before factoring anew is cheaper
    cdef double work  # of the factorizations and the updates

    cdef int adopt(self) except -1 nogil
    cdef void solve(self, SparseVector v, bint entering) noexcept nogil
    cdef void inverse_row(self, index_t p, SparseVector v) noexcept nogil
    cdef void solve_dense(self, double[::1] v) noexcept nogil
    cdef void solve_dense_transposed(self, double[::1] v) noexcept nogil
    cdef double eta_product(self, index_t k, const double[::1] v) noexcept nogil
    cdef bint update(self, index_t p, double pivot) except -1 nogil
