cimport cython

from ..base.monitor cimport Monitor
from .dual cimport UNBOUNDED, Verdict
from .pivoting cimport Simplex
from .tableau cimport Tableau


@cython.final
cdef class ScaledLp:
    cdef readonly Tableau tableau
    cdef Simplex simplex
    cdef Py_ssize_t n, size
    cdef double[::1] scale  # the caller's x or Ax is v times this and `length`
    cdef double length, cost_unit
    cdef double[::1] c, low, high  # without the shifts that the simplex methods make
    cdef signed char[::1] side  # the status that each variable has while it is nonbasic

    # The bounds and the multipliers are those of the variables, and then of the rows.
    cdef bint take(self, const double* q, const double* lower, const double* upper) noexcept nogil
    cdef Verdict pivot(
        self, Monitor monitor, long long most_pivots, double most_work
    ) except? UNBOUNDED nogil
    cdef void write_solution(self, double* x, double* multipliers) noexcept nogil
