cimport cython

from .path cimport Path


cdef struct Trial:
    double alpha
    double omega  # ψ(α) - ψ(0) - α η_A ψ′₊(0): at most 0 where the decrease is sufficient
    double left, right  # ω′₋ and ω′₊; NaN where they are not known


@cython.final
cdef class ProjectedSearch:
    cdef Path path
    cdef double eta_a, eta_w
    cdef bint quadratic  # the objective is
    cdef double fallback  # the latest step known to lower f, or 0
    cdef int trials

    cdef bint quasi_wolfe(self, double alpha, double longest) except -1 nogil
    cdef bint quasi_armijo(self, double alpha) except -1 nogil
    cdef bint two_stages(self, double alpha, double longest) except -1 nogil
    cdef bint stage_two(self, Trial low, Trial high) except -1 nogil
    cdef bint acceptable(self, double alpha, Trial* trial) except -1 nogil
    cdef double change(self) noexcept nogil
