cimport cython

from ..base.csr cimport Csr
from ..base.monitor cimport Monitor
from ..ldl.updates cimport Updates


@cython.final
cdef class PrimalDual:
    cdef Csr H
    cdef Updates updates
    cdef Py_ssize_t n
    cdef const double[::1] q, lb, ub, scale, sizes
    cdef double[::1] face  # the guess: -1 on a lower bound, 1 on an upper one, and else 0
    cdef double[::1] earlier  # another guess, to compare it with
    cdef double[::1] x, g, dx, diagonal
    cdef object finish
    cdef double proximal, error  # the share of the diagonal that is added, and how wrong the last guess was
    cdef double step_cost, solve_cost, effort  # in solves: of an interior step, of one here, and of all those

    cdef double evaluate(self, const double[::1] x, double[::1] g) noexcept nogil
    cdef bint starts_cheaply(self, const double[::1] x, const double[::1] newton) noexcept nogil
    cdef bint has_settled(self) noexcept nogil
    cdef bint solve(self, double[::1] x, double proximal, bint is_early, Monitor monitor) except -1 nogil
    cdef void go_to_face(self, double[::1] x) noexcept nogil
