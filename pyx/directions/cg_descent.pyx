"""CG_DESCENT on a face, preconditioned. On a quadratic it is linear CG, with one product an iteration.

W. W. Hager and H. Zhang (2005), "A new conjugate gradient method with guaranteed descent and an
efficient line search".
"""
# build: reorder sums

cimport cython
from libc.math cimport INFINITY, isfinite, sqrt
from libc.string cimport memset

from ..base.threads cimport kernel_t, vectorized
from ..box.line_search cimport wolfe_search

import numpy as np


# The defaults of CG_DESCENT.
cdef double ETA = 0.01  # in the lower bound on β
cdef double PSI1 = 0.1  # the probe, as a multiple of the previous step
cdef double PSI2 = 2  # the fallback, likewise
cdef int RESTART_FACTOR = 6  # nonlinear CG restarts after this many times the face's dimension

# Safeguards of the first trial step.
cdef double MIN_RESOLVED_CHANGE = 1e3  # in rounding errors of f, to fit a parabola to its values
cdef double MIN_STEP_RATIO = 1e-3  # of the parabola's minimizer to the probe
cdef double MAX_STEP_RATIO = 1e4


@cython.final
cdef class ConjugateGradient:
    """Use: `restart` on each new face, then repeatedly `search` and accept the path's step."""

    def __init__(self, Path path, Preconditioner preconditioner):
        self.path, self.point, self.face = path, path.point, path.face
        self.preconditioner = preconditioner
        self.z = np.zeros(path.point.n)

    cdef int restart(self) except -1 nogil:
        self.preconditioner.prepare()
        memset(&self.z[0], 0, self.point.n * sizeof(double))
        self.restarted, self.since_restart = True, 0
        return 0

    cdef bint search(self) except -1 nogil:
        """Find the next step and leave the path at it. False if not even -M⁻¹g gives one."""
        cdef bint due = not self.path.quadratic and self.since_restart >= RESTART_FACTOR * self.face.size
        if due or self.preconditioner.stale():
            self.restart()
        if self.path.quadratic and self.point.exact:  # g was replaced, and d is not conjugate to the new one
            self.restarted = True
        while True:
            self.choose_direction()
            if self.path.initial_slope < 0 and wolfe_search(self.path, self.initial_step()):
                self.advance()
                return True
            if self.restarted:
                return False
            self.restart()

    cdef void advance(self) noexcept nogil:
        """Note that the path's trial step will be taken."""
        self.alpha, self.restarted = self.path.alpha, False
        self.since_restart += 1

    cdef int choose_direction(self) except -1 nogil:
        """d = -z + βd. With y the change in g, every product in β follows from gᵀz and the slopes."""
        cdef double cross = 0, old_gz = self.gz, dg = 0, dy, yMy, min_beta
        cdef bint conjugate = self.path.quadratic and not self.path.clipped  # the last step was exact
        if not (self.restarted or conjugate or self.fletcher_reeves):
            cross = self.face.region.run(<kernel_t>dot_previous, <void*>self)[0]
        self.gz = self.preconditioner.apply(self.point.g, self.z)
        if not self.first_gz > 0:
            self.first_gz = self.gz
        if self.restarted:
            self.beta = self.dMd = 0
        elif self.fletcher_reeves:
            self.beta, dg = self.gz / old_gz, self.path.slope
        else:
            dg = self.path.slope
            dy, yMy = dg - self.path.initial_slope, self.gz - 2 * cross + old_gz
            self.beta = (self.gz - cross - 2 * yMy * dg / dy) / dy
            # -1 / (‖d‖ min(η, ‖g‖)), with f scaled so that the first gradient has norm 1.
            min_beta = -1 / (sqrt(self.dMd / self.first_gz) * min(ETA, sqrt(old_gz / self.first_gz)))
            self.beta = max(self.beta, min_beta) if isfinite(self.beta) else 0
        self.dMd = self.gz - 2 * self.beta * dg + self.beta ** 2 * self.dMd
        cdef double* sums = self.face.region.run(<kernel_t>update_d, <void*>self)
        return self.path.set_direction(sums[0], sqrt(sums[1]), False)

    cdef double initial_step(self) except? -1 nogil:
        """The minimizer of φ if it is known; else that of a parabola through one probe."""
        cdef double previous = self.alpha, slope = self.path.initial_slope, probe, slope_change
        if not previous > 0:
            previous = 1 if self.preconditioner.scaled else self.point.unit_step
        if self.path.quadratic:
            probe = -slope / self.path.curvature
            return probe if 0 < probe < INFINITY else max(previous, self.point.x_norm / self.path.d_norm)
        probe = PSI1 * previous
        self.path.try_step(probe)
        if self.path.clipped or not isfinite(self.path.change):
            return previous if self.path.change < 0 else PSI1 * probe
        if -self.path.linear > MIN_RESOLVED_CHANGE * self.path.rounding():
            slope_change = 2 * (self.path.change - self.path.linear) / probe
        else:  # rounding hides the curvature in the values, so use the slopes
            self.path.differentiate()
            slope_change = self.path.slope - slope
        if slope_change > 0:
            return probe * min(max(-slope / slope_change, MIN_STEP_RATIO), MAX_STEP_RATIO)
        return PSI2 * previous


cdef vectorized dot_previous(ConjugateGradient cg, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(lo, hi):
        total += cg.point.g[i] * cg.z[i]
    sums[0] += total
    return 0


cdef vectorized update_d(ConjugateGradient cg, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double d, beta = cg.beta, slope = 0, norm = 0
    for i in range(lo, hi):
        d = (beta * cg.path.d[i] if beta != 0 else 0.0) - cg.z[i]
        cg.path.d[i] = d
        slope += cg.point.g[i] * d
        norm += d * d
    sums[0] += slope
    sums[1] += norm
    return 0
