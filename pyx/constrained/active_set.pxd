cimport cython

from ..base.monitor cimport Monitor
from ..base.types cimport flag_t
from .interior_iterate cimport QpIterate, PrimalDual
from .kkt cimport KktSystem


@cython.final
cdef class ActiveSetSolve:
    cdef QpIterate now
    cdef KktSystem system  # an equation of weight 0 belongs to a fixed entry of x or y
    cdef flag_t[::1] active  # for each bound
    cdef bint exact
    cdef double[::1] b, u

    cdef int run(self, PrimalDual start, bint without_y, Monitor monitor) except -1 nogil
    cdef bint factor(self, Monitor monitor) except -1 nogil
    cdef int take_steps(self, Monitor monitor) except -1 nogil
    cdef Py_ssize_t correct_guess(self) noexcept nogil
