cimport cython

from ..base.csr cimport Csr
from ..base.monitor cimport Monitor
from ..base.types cimport index_t, offset_t
from .symbolic cimport Supernodes


@cython.final
cdef class Ldl:
    cdef readonly Supernodes pattern
    cdef readonly index_t repaired  # pivots of the last factorization that were lost in rounding
    cdef index_t positive
    cdef double[::1] L, d  # the panels, each by columns, and the pivots
    cdef double[::1] values  # the lower triangle of K ...
    cdef offset_t[::1] places  # ... and where it goes in L
    cdef double[::1] mass  # the sum of the sizes of the terms of each pivot
    cdef index_t[::1] position  # of each row in the panel being computed
    cdef index_t[::1] waiting, next_waiting  # for each panel, a linked list of those that update it next
    cdef index_t[::1] used  # how many rows of each finished panel have given their updates
    cdef double[::1] scaled, product, permuted, gathered

    cdef bint factor(self, const double[::1] diagonal, Monitor monitor) except -1 nogil
    cdef void solve(self, const double[::1] b, double[::1] x) noexcept nogil
