from ..base.csr cimport Csr
from ..base.monitor cimport Monitor
from ..box.point cimport Face
from ..objectives.objective cimport Objective


cdef class Preconditioner:
    cdef Face face
    cdef bint scaled  # M approximates the Hessian itself, so 1 is a natural step along -M⁻¹g
    cdef const double[::1] r  # arguments of the kernel that is running
    cdef double[::1] z

    # Adapt to the face, which may have changed. M then stays fixed until the next call.
    cdef int prepare(self) except -1 nogil
    # z = M⁻¹r on the face, and 0 elsewhere in the face's region. Returns rᵀz.
    cdef double apply(self, const double[::1] r, double[::1] z) except? -1 nogil
    # Whether a new `prepare` would pay, though the face is the same.
    cdef bint stale(self) noexcept nogil


cdef class Diagonal(Preconditioner):
    cdef const double[::1] weights


cdef class FromHessian(Preconditioner):
    cdef Objective objective
    cdef Monitor monitor
    cdef Csr H
    cdef bint constant  # H is the same at every x
    cdef bint is_complete  # the last `prepare` ran to its end
    cdef double[::1] built_at  # the x at which H was evaluated
    cdef double uses  # applications since the last `build`
    cdef double hessian_uses  # and since H was evaluated
    cdef double cost  # of a `build`, in applications
    cdef readonly int builds

    cdef bint outdated(self) noexcept nogil
    cdef int rebuild(self) except -1 nogil
    cdef int build(self) except -1 nogil
    cdef int update_face(self) except -1 nogil
