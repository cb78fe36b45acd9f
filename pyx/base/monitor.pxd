from libc.stdint cimport int64_t

from .types cimport Outcome


cdef class Monitor:
    cdef Outcome reached  # RUNNING until one of the caller's limits, or the callback, ends the solve
    cdef public int64_t nit, ncg  # iterations of any kind, and those of CG
    cdef readonly int64_t max_iter
    cdef public object observer  # observer(x, f, optimality, phase) -> True to stop; or None
    cdef readonly bint observed  # whether `step` reads its arguments
    cdef double started, deadline, next_signal_check
    cdef object __weakref__
    cdef public object history  # a list that the observer fills; or None
    cdef public object progress  # progress.draw(monitor) is called at each check for signals; or None
    cdef Monitor root  # of a nested monitor: the monitor of the whole solve
    cdef double latest_optimality  # of the last step that was observed
    cdef str latest_phase

    cdef bint interrupted(self) except -1 nogil
    cdef bint step(self, const double[::1] x, double f, double optimality, const char* phase) except -1 nogil
    cdef bint reach(self, Outcome limit) noexcept nogil
    cdef int check_signals(self) except -1


cdef object as_stop(Outcome outcome)
cdef int poll(Monitor monitor) except -1 nogil
