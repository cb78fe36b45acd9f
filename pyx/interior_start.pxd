from .iterate cimport Iterate
from .ldl cimport Ldl
from .monitor cimport Monitor


cdef bint find_start(
    Iterate now, double room, Ldl ldl, double[::1] b, double[::1] u, Monitor monitor
) except -1 nogil
cdef void resume_from(Iterate now, const double[::1] v, const double[::1] multipliers) noexcept nogil
