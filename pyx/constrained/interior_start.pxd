from ..base.monitor cimport Monitor
from ..ldl.numeric cimport Ldl
from .interior_iterate cimport Iterate


cdef bint find_start(
    Iterate now, double room, Ldl ldl, double[::1] b, double[::1] u, Monitor monitor
) except -1 nogil
cdef void resume_from(Iterate now, const double[::1] v, const double[::1] multipliers) noexcept nogil
