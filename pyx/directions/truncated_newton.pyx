"""A truncated-Newton direction on a face: CG on the quadratic model, stopped early.

A. Cristofari, M. De Santis, S. Lucidi and F. Rinaldi (2017), "A two-stage active-set algorithm for
bound-constrained optimization", section 4.1.2.
"""

cimport cython
from libc.math cimport INFINITY, isfinite, sqrt

from ..box.point cimport Face
from ..precond.preconditioner cimport Preconditioner

import numpy as np

from ..box.quadratic_path import QuadraticPath


cdef double MIN_RESIDUAL = 1e-20  # of gᵀM⁻¹g, relative to its first value; tuned
cdef double MAX_STEP = 1e4  # of CG, relative to x; on a singular model it has no other limit; tuned


@cython.final
cdef class TruncatedNewton:
    def __init__(self, Path path, Preconditioner preconditioner, Monitor monitor):
        n, threads = path.point.n, path.face.region.threads
        self.path, self.monitor = path, monitor
        self.model = NewtonModel(path.objective, path.face)
        self.step = Point(np.zeros(n), np.full(n, -np.inf), np.full(n, np.inf), None, threads)
        cdef Face face = Face(self.step)
        face.free, face.occupied, face.region = path.face.free, path.face.occupied, path.face.region
        self.cg = ConjugateGradient(QuadraticPath(self.model, face), preconditioner)

    cdef int set_direction(self, double eta) except -1 nogil:
        """Give the path the direction for its face. `eta` is the forcing term."""
        self.solve(eta)
        self.path.follow()
        self.path.d[:] = self.step.x
        return self.path.aim_inward()

    cdef int solve(self, double eta) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double first_gz = 0, length, forcing
        cdef double longest = MAX_STEP * (max(self.path.point.x_norm, self.path.distance) or 1.0)
        self.model.update()
        self.step.x[:] = 0
        self.step.g[:] = self.path.point.g
        self.step.f = self.step.x_norm = 0
        self.cg.path.follow()
        self.cg.restart()
        for i in range(2 * <Py_ssize_t>self.path.face.size):
            self.cg.choose_direction()
            first_gz = first_gz or self.cg.gz
            if not self.cg.path.initial_slope < 0 or self.cg.gz <= MIN_RESIDUAL * first_gz:
                break
            self.monitor.ncg += 1
            length = -self.cg.path.initial_slope / self.cg.path.curvature
            if not 0 < length * self.cg.path.d_norm < longest:
                length = longest / self.cg.path.d_norm if 0 < length < INFINITY else self.descend_concave()
                for j in range(self.step.n):
                    self.step.x[j] += length * self.cg.path.d[j]
                break
            self.cg.path.try_step(length)
            self.cg.advance()
            self.cg.path.accept()
            # In exact arithmetic q(d) = ½gᵀd, and the paper's rule is this one of Nash and Sofer.
            forcing = eta if self.step.x_norm >= sqrt(first_gz) else eta * min(1.0, self.step.x_norm)
            if i > 0 and (i + 1) * self.cg.path.change >= forcing * self.step.f or self.monitor.interrupted():
                break
        return 0

    cdef double descend_concave(self) noexcept nogil:
        """How far to follow a CG direction along which the model has no minimizer."""
        cdef double reach = self.step.x_norm or 2 * self.path.distance or self.path.point.x_norm or 1.0
        if self.step.x_norm > 0 and not isfinite(self.cg.path.curvature):
            return 0
        return reach / self.cg.path.d_norm
