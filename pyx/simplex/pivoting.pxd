cimport cython

from ..base.types cimport index_t
from .dual cimport UNBOUNDED, DualSimplex, Verdict
from .tableau cimport Tableau


@cython.final
cdef class Simplex:
    cdef Tableau t
    cdef const double[::1] true_cost, true_lower, true_upper
    cdef double[::1] cost, weight
    cdef DualSimplex dual
    cdef double shift, most_work
    cdef long long last_pivot
    cdef double[::1] proof

    cdef Verdict solve(self, long long most_pivots, double most_work) except? UNBOUNDED nogil
    cdef bint must_stop(self) except -1 nogil
    cdef bint is_finite(self) noexcept nogil
    cdef int restore(self, bint refactor) except -1 nogil
    cdef void recompute(self) noexcept nogil
    cdef bint is_feasible(self) noexcept nogil
    cdef index_t flips(self) noexcept nogil
    cdef index_t entering(self) noexcept nogil
    cdef int dual_phase(self) except -1 nogil
    cdef int primal_phase(self) except -1 nogil
    cdef void shift_bounds(self, double margin) noexcept nogil
    cdef int primal_pivot(self, index_t p, index_t j, double sign) except -1 nogil
    cdef void update_column_weights(self, index_t p, index_t j) noexcept nogil
