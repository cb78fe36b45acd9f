cimport cython

from ..base.types cimport index_t, offset_t
from .tableau cimport Tableau


cdef struct Candidate:
    index_t variable
    double rate, room  # at which its reduced cost nears zero, and how far that is


@cython.final
cdef class RatioTest:
    cdef Tableau t
    cdef signed char[::1] side  # of a variable: 1 at its lower bound, -1 at its upper, 0 if it cannot enter
    cdef bint is_dense  # the row of B⁻¹N is then in `sums`, which otherwise holds zeros
    cdef double[::1] sums
    cdef index_t[::1] index  # of its entries, if it is sparse
    cdef double[::1] entry
    cdef index_t count
    cdef object storage
    cdef Candidate* candidates  # the first `flipped` of them go to their other bounds
    cdef index_t flipped
    cdef double step
    cdef double reach  # of the step, beyond the first breakpoint, that is expected

    cdef void admit(self, index_t j) noexcept nogil
    cdef index_t choose(self, double error) noexcept nogil
    cdef void move_dual(self, double change) noexcept nogil
