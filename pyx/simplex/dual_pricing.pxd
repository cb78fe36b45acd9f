cimport cython

from ..base.types cimport flag_t, index_t
from .sparse_lists cimport SparseVector
from .tableau cimport Tableau


@cython.final
cdef class RowPricing:
    cdef Tableau t
    # By position in the basis:
    cdef index_t[::1] variable  # a new factorization changes the basis's own list
    cdef double[::1] value, lower, upper, weight, squared_error
    cdef flag_t[::1] is_listed
    cdef double[::1] stored_weight  # by variable
    cdef index_t[::1] listed  # all positions whose merit exceeds the cutoff, and perhaps others
    cdef index_t count, wanted
    cdef double cutoff

    cdef void load(self) noexcept nogil
    cdef void store(self) noexcept nogil
    cdef index_t choose(self) noexcept nogil
    cdef bint confirms(self, index_t p) noexcept nogil
    cdef double error(self, index_t p) noexcept nogil
    cdef void subtract(self, SparseVector change) noexcept nogil
    cdef void exchange(self, index_t p, index_t j, double move, SparseVector edge) noexcept nogil
