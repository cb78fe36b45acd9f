cimport cython
from libc.stdint cimport uint64_t

from ..base.types cimport index_t
from .basis cimport Basis


cdef enum:
    NOISE = 100  # an error of this many tolerances that no pivot removes is taken for rounding


@cython.final
cdef class Tableau:
    cdef readonly Basis basis
    cdef double[::1] lower, upper
    cdef double[::1] x, d  # values and reduced costs
    cdef double primal_tolerance, dual_tolerance
    cdef double step  # the length that the last ratio test allows
    cdef double widest_flip  # a wider box is not crossed in one move, which would round the other values away
    cdef readonly long long pivots
    cdef uint64_t seed

    cdef double random(self) noexcept nogil
    cdef index_t primal_ratio_test(self, double sign, double longest) noexcept nogil
    cdef index_t dual_ratio_test(self, double sign, double longest) noexcept nogil
    cdef void move_primal(self, index_t j, double change) noexcept nogil
    cdef void move_dual(self, index_t p, double change) noexcept nogil
    cdef int pivot(self, index_t p, index_t j) except -1 nogil


cdef inline double nearest_bound(Tableau t, index_t j) noexcept nogil:
    """Zero for a free variable."""
    cdef double bound = t.lower[j] if t.x[j] - t.lower[j] <= t.upper[j] - t.x[j] else t.upper[j]
    return bound if bound - bound == 0 else 0


cdef inline double primal_error(Tableau t, index_t j) noexcept nogil:
    """How far xⱼ lies above its upper bound, or (negative) below its lower."""
    return t.x[j] - min(max(t.x[j], t.lower[j]), t.upper[j])


cdef inline double dual_error(Tableau t, index_t j) noexcept nogil:
    """dⱼ if xⱼ has room to move against it, which lowers the cost; else zero."""
    return t.d[j] if (t.x[j] > t.lower[j] if t.d[j] > 0 else t.x[j] < t.upper[j]) else 0
