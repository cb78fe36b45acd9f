from ..base.monitor cimport Monitor
from ..ldl.solver cimport ShiftedSolver
from .interior_iterate cimport QpIterate


cdef int find_start(
    QpIterate now, double max_distance, ShiftedSolver solver, double[::1] b, double[::1] u, Monitor monitor
) except -2 nogil
cdef double centre_start(QpIterate now) noexcept nogil
cdef void place_at(QpIterate now, const double[::1] v, const double[::1] multipliers) noexcept nogil
cdef void resume_from(QpIterate now) noexcept nogil
