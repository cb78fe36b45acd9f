cimport cython

from ..box.path cimport Path
from ..box.point cimport Point


cdef enum:
    MEMORY = 8  # M: the number of recent values in f_max


@cython.final
cdef class GradientProjection:
    cdef Path path
    cdef Point point
    cdef double step  # ᾱ
    cdef double min_step, max_step
    cdef double typical_x  # the size of a scaled variable that replaces 1 in the paper's rules
    cdef bint first, truncated
    cdef double dd  # dᵀd in the point's metric
    cdef int reuses  # j
    # Values of f are held relative to the latest, so that small differences keep their digits.
    cdef double recent[MEMORY]
    cdef int n_recent
    cdef double f_reference, f_min, f_maxmin
    cdef int full_steps, since_minimum  # a and l

    cdef void choose_first_step(self) noexcept nogil
    cdef void restart(self) noexcept nogil
    cdef bint search(self) except -1 nogil
    cdef int set_direction(self) except -1 nogil
    cdef double reference_value(self) noexcept nogil
    cdef void update(self) noexcept nogil
    cdef void update_step(self) noexcept nogil
