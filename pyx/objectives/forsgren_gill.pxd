cimport cython

from ..base.types cimport index_t
from .objective cimport Objective


@cython.final
cdef class Barrier(Objective):
    cdef Objective objective
    cdef double mu
    # Finite bound k is on x[variable[k]]. Its slack is sign[k] (x - bound[k]), and its z is v[n + k].
    cdef index_t[::1] variable
    cdef double[::1] sign, bound
    cdef double f  # the objective's own value and gradient, at the latest point
    cdef double[::1] g

    cdef double merit(self, const double[::1] v, double f) noexcept nogil
    cdef void merit_gradient(self, const double[::1] v, const double[::1] g, double[::1] out) noexcept nogil


cdef inline double slack(Barrier barrier, const double[::1] v, Py_ssize_t k) noexcept nogil:
    return barrier.sign[k] * (v[barrier.variable[k]] - barrier.bound[k])
