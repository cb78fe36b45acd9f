cimport cython

from ..base.monitor cimport Monitor
from ..base.types cimport index_t
from .numeric cimport Ldl


@cython.final
cdef class Updates:
    cdef Ldl ldl
    cdef double[::1] diagonal  # that the factor now has
    cdef double[::1] paths  # for each pivot, the entries of its column and of those of its ancestors
    cdef double[::1] w  # the trailing matrix has yet to change by weight·wwᵀ
    cdef double weight
    cdef readonly double factor_cost  # in solves, as is the next
    cdef readonly double spent

    cdef double cost(self, const double[::1] old, const double[::1] new) noexcept nogil
    cdef bint factor(self, const double[::1] diagonal, Monitor monitor) except -1 nogil
    cdef bint update(self, const double[::1] diagonal, Monitor monitor) except -1 nogil
