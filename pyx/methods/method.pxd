from libc.stdint cimport int64_t

from ..base.monitor cimport Monitor
from ..base.types cimport Outcome
from ..box.path cimport Path
from ..box.point cimport Face, Point
from ..box.stopping cimport StoppingTest
from ..objectives.objective cimport Objective
from ..precond.preconditioner cimport Preconditioner


cdef class BoxMethod:
    cdef Objective objective
    cdef Point point
    cdef Face face
    cdef Path path
    cdef Preconditioner preconditioner
    cdef StoppingTest test
    cdef Monitor monitor
    cdef Outcome outcome  # of the current run
    cdef int64_t last_iteration  # at which its work budget is spent
    cdef bint resumed  # it continues a paused run, whose state is still valid
    cdef double above_best  # f minus its least value so far, in a nonmonotone method
    cdef double[::1] best_x, best_g
    cdef double best_f
    cdef int tiny_steps  # consecutive steps within the rounding of x

    cdef int begin(self) except -1 nogil
    cdef int iterate(self) except -1 nogil
    cdef bint finished(self) except -1 nogil
    cdef bint finish(self, Outcome outcome) noexcept nogil
    cdef bint diverged(self) noexcept nogil
    cdef bint halted(self) except -1 nogil
    cdef int take_step(self, const char* phase) except -1 nogil
    cdef int report(self, const char* phase) except -1 nogil
    cdef void note_change(self, double change) noexcept nogil
    cdef int give_up(self) except -1 nogil
    cdef void restore_best(self) noexcept nogil
