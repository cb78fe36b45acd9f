cimport cython

from ..base.types cimport flag_t, index_t, offset_t
from .markowitz cimport Elimination
from .sparse_lists cimport Lists, SparseVector


@cython.final
cdef class Triangle:
    cdef Lists lists  # list i is subtracted, times unknown i, once that is known
    cdef index_t[::1] order  # the unknowns that need work, in turn; -1 is a gap
    cdef index_t length
    cdef bint backward, unit
    cdef double[::1] inverse  # of the diagonal, unless it is `unit`
    cdef double density  # of recent solutions
    cdef index_t[::1] reached, path
    cdef offset_t[::1] resume
    cdef flag_t[::1] visited

    cdef void arrange(self, const index_t[::1] order) noexcept nogil
    cdef void sweep(self, double[::1] v) noexcept nogil
    cdef index_t reach(self, SparseVector v) noexcept nogil
    cdef void solve(self, SparseVector v) noexcept nogil


@cython.final
cdef class LU:
    cdef index_t m, updates
    cdef Elimination elimination
    cdef Triangle L, Lt, U, Ut
    cdef index_t[::1] turn  # where each pivot stands in the order of U
    cdef Lists etas
    cdef index_t[::1] eta_row
    cdef SparseVector spike, eta
    cdef offset_t added  # entries, by the updates
    cdef offset_t allowance  # the work that those may still cause before factoring anew is cheaper

    cdef int adopt(self) except -1 nogil
    cdef void solve(self, SparseVector v, bint entering) noexcept nogil
    cdef void inverse_row(self, index_t p, SparseVector v) noexcept nogil
    cdef void solve_dense(self, double[::1] v) noexcept nogil
    cdef void solve_dense_transposed(self, double[::1] v) noexcept nogil
    cdef double eta_product(self, index_t k, const double[::1] v) noexcept nogil
    cdef bint update(self, index_t p, double pivot) except -1 nogil
