cimport cython

from .cg cimport ConjugateGradient
from .monitor cimport Monitor
from .newton cimport NewtonModel
from .path cimport Path
from .point cimport Point


@cython.final
cdef class TruncatedNewton:
    cdef Path path
    cdef Monitor monitor
    cdef NewtonModel model
    cdef Point step  # d, with the model's value and gradient there
    cdef ConjugateGradient cg

    cdef int aim(self, double eta) except -1 nogil
    cdef int solve(self, double eta) except -1 nogil
    cdef double descend_concave(self) noexcept nogil
