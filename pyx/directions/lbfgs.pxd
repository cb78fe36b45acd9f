cimport cython

from ..box.path cimport Path
from ..box.point cimport Face, Point
from ..precond.preconditioner cimport Preconditioner


@cython.final
cdef class LimitedBfgs:
    cdef Path path
    cdef Point point
    cdef Face face
    cdef Preconditioner preconditioner
    cdef double[::1] D  # the initial inverse Hessian, where the preconditioner is only the metric
    cdef bint learns_diagonal
    cdef bint uses_diagonal
    cdef double evidence  # that D fits the pairs better than a multiple of the identity does
    cdef double gamma  # without D it is γM⁻¹
    cdef Py_ssize_t capacity, updates  # updates since the last `forget`
    cdef float[:, ::1] S, Y
    cdef double[:, ::1] exact_Y  # only with a preconditioner
    cdef double[::1] ratio  # the scale of s over the scale of y
    cdef double[::1] sy, weight  # on the face; sᵀy is 0 for a pair that has no curvature there
    cdef float[::1] mask  # of the face
    cdef double[::1] q

    # Arguments of the kernel that is running.
    cdef Py_ssize_t added, measured  # rows of S and Y
    cdef double factor, per_s, per_y, stiffening, per_sBs, per_sy, least, greatest

    cdef void forget(self) noexcept nogil
    cdef void learn(self) noexcept nogil
    cdef int solve(self) except -1 nogil
    cdef int apply_initial(self) except -1 nogil
    cdef Py_ssize_t row(self, Py_ssize_t age) noexcept nogil
