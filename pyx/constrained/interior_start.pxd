from ..base.monitor cimport Monitor
from ..ldl.solver cimport ShiftedSolver
from .interior_iterate cimport Iterate


cdef int find_start(
    Iterate now, double max_distance, ShiftedSolver solver, double[::1] b, double[::1] u, Monitor monitor
) except -2 nogil
cdef double centre_start(Iterate now) noexcept nogil
cdef void place_at(Iterate now, const double[::1] v, const double[::1] multipliers) noexcept nogil
cdef void resume_from(Iterate now) noexcept nogil
