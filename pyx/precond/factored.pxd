from ..base.types cimport flag_t, index_t, offset_t
from .preconditioner cimport FromHessian


ctypedef fused entry_t:
    float
    double


cdef class Factored(FromHessian):
    # M = (I + L) D (I + L)ᵀ. Indices are those of the variables; `order` is the order
    # of elimination, in which L is strictly lower. A variable outside `covered` has a pivot only.
    cdef flag_t[::1] covered
    cdef index_t[::1] order
    cdef double[::1] inverse_pivot
    cdef offset_t[::1] column_start, row_start  # by position in `order`
    cdef index_t[::1] column_index, row_index
    cdef bint single  # whether the entries are in single precision
    cdef float[::1] column_single, row_single
    cdef const double[::1] column_double, row_double

    cdef index_t[::1] members  # the positions of the free variables in `order`
    cdef index_t n_members
    cdef index_t missing, surplus  # free but not covered; covered but not free
    cdef double mismatched_uses  # applications on a face that the factor does not fit
    cdef bint exact

    cdef int factorize(self) except -1 nogil
    cdef void set_cost(self, double arithmetic) noexcept nogil
    cdef int count_members(self) except -1 nogil
