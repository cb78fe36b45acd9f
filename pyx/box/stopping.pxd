from libc.stdint cimport int64_t

from ..objectives.objective cimport Objective
from .point cimport Point


cdef class StoppingTest:
    cdef Objective objective
    cdef Point point
    cdef bint stagnated  # more iterations will not pass the test
    cdef bint discard_history  # recent gradients were noise; a method drops them, and clears this
    cdef int64_t calls

    cdef int begin(self) except -1 nogil
    cdef bint met(self) except -1 nogil
    cdef bint retry(self) except -1 nogil
