cimport cython

from ..base.monitor cimport Monitor
from ..box.path cimport Path
from ..box.point cimport Point
from .cg_descent cimport ConjugateGradient
from .hessian_model cimport NewtonModel


@cython.final
cdef class TruncatedNewton:
    cdef Path path
    cdef Monitor monitor
    cdef NewtonModel model
    cdef Point step  # d, with the model's value and gradient there
    cdef ConjugateGradient cg

    cdef int set_direction(self, double eta) except -1 nogil
    cdef int solve(self, double eta) except -1 nogil
    cdef double descend_concave(self) noexcept nogil
