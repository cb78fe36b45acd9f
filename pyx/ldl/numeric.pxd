cimport cython

from ..base.csr cimport Csr
from ..base.monitor cimport Monitor
from ..base.types cimport index_t, offset_t
from .symbolic cimport Supernodes


@cython.final
cdef class Ldl:
    cdef readonly Supernodes pattern
    cdef readonly index_t repaired  # pivots of the last factorization that had to be replaced
    cdef index_t positive
    cdef bint stop_at_repair
    cdef double[::1] L, d  # the panels, each by columns, and the pivots
    cdef double[::1] values  # the lower triangle of K ...
    cdef offset_t[::1] places  # ... and where it goes in L
    cdef double[::1] term_sizes  # Σⱼ|lₖⱼ²dⱼ|, which bounds the rounding error of pivot k
    cdef index_t[::1] position  # of each row in the panel being computed
    cdef index_t[::1] waiting, next_waiting  # for each panel, a linked list of those that update it next
    cdef index_t[::1] used  # how many rows of each finished panel have been applied as updates
    cdef double[::1] scaled, product, permuted, gathered

    cdef bint factor(self, const double[::1] diagonal, Monitor monitor) except -1 nogil
    cdef void solve(self, const double[::1] b, double[::1] x) noexcept nogil
