cimport cython
from libc.math cimport fabs

from ..base.csr cimport Csr
from .reducer cimport Reducer
from .scales cimport Sample, Scales


cdef double ROUNDING  # of a sum, relative to its terms
cdef double MAX_UNFORCED  # an x this many times larger than the data force may have drifted


@cython.final
cdef class KktPoint:
    cdef const double[::1] q, lb, ub, row_lb, row_ub
    cdef const double[::1] x, y, z  # with the signs of Px + q + Aᵀy + z = 0
    cdef const double[::1] g, g_terms, g_size  # see sparsebox._verify.verifier.Gradient
    cdef const double[::1] Ax, Ax_terms, Aty, Aty_terms
    cdef double f, f_terms

    cdef int set_gradient(self, gradient) except -1
    cdef int find_gradient(self, Csr P) except -1
    cdef int set_constraints(self, Scales scales, problem, y) except -1

    cdef inline double force(self, Py_ssize_t j) noexcept nogil:
        return fabs(self.g_size[j])


@cython.final
cdef class Sizes:
    # Lengths in the equilibrated variables that depend on the origin.
    cdef readonly double size  # of x
    cdef readonly double forced  # the distance from 0 to the furthest bound that excludes it
    cdef double displacement  # the largest |qⱼ| / pⱼⱼ: an offset of x, or an unconstrained minimum
    cdef bint is_plainly_forced  # in the caller's units, no entry is larger than the bounds force one to be
    cdef bint is_forced  # whether the data account for the size of x
    cdef double offset_objective  # the objective that such a displacement explains
    cdef double least_objective  # and that of the smallest length in the data
    # Rounding in the largest entries reaches the others, so these sizes count as terms of every residual.
    # The first three are equilibrated. The plain one keeps a single badly scaled entry from setting them.
    cdef double primal_floor, curved_floor, dual_floor, plain_floor

    # What does not depend on the origin. Each is 0 if the problem has none.
    cdef readonly double spread  # the problem's own length
    cdef double reach  # the same, if the forces on all the variables act together
    cdef double slope, steepest  # a typical entry of the equilibrated gradient, and the largest

    cdef Scales scales
    cdef Reducer reducer
    cdef double extreme  # the entry of x that is furthest from 0
    cdef Sample distances, slacks, deviations, displacements, slopes, costs

    cdef int measure_from_origin(self, KktPoint p, double start_size) except -1 nogil
    cdef int measure_forces(self, KktPoint p) except -1 nogil
    cdef int measure_spread(self, KktPoint p) except -1 nogil
