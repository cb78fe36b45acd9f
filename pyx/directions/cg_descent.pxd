cimport cython

from ..box.path cimport Path
from ..box.point cimport Face, Point
from ..precond.preconditioner cimport Preconditioner


@cython.final
cdef class ConjugateGradient:
    cdef Path path
    cdef Point point
    cdef Face face
    cdef Preconditioner preconditioner
    cdef double[::1] z  # M⁻¹g
    cdef bint fletcher_reeves  # their β in place of Hager and Zhang's
    cdef bint restarted  # the next direction is -z
    cdef Py_ssize_t since_restart  # iterations
    cdef double beta
    cdef double gz, first_gz  # gᵀM⁻¹g now, and at the start of the solve
    cdef double dMd
    cdef double alpha  # the latest step

    cdef int restart(self) except -1 nogil
    cdef bint search(self) except -1 nogil
    cdef void advance(self) noexcept nogil
    cdef int choose_direction(self) except -1 nogil
    cdef double initial_step(self) except? -1 nogil
