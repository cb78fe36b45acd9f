"""The objective along a projected path: φ(α) = f(P(x + αd)). Every line search works on one."""
# build: reorder sums

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, isfinite, sqrt
from libc.string cimport memset

from ..base.checks cimport check_sizes
from ..base.threads cimport kernel_t, vectorized
from .point cimport is_free, moved, projected_gradient

import numpy as np


cdef double DIFFERENCE_BIAS = 1e-3  # its effect on f near a minimizer, relative to the rounding of the terms
cdef double MAX_NOISE = 1e-6  # that a line search suspects, relative to f (Hager and Zhang 2005)


cdef class Path:
    """Use: `follow` a new face, write `d`, `set_direction`, `try_step` a few times, and `accept`."""

    def __init__(self, Objective objective, Face face):
        check_sizes(objective.n == face.point.n)
        self.objective, self.face, self.point = objective, face, face.point
        self.d = np.zeros(self.point.n)
        self.trial_x = np.empty(self.point.n)
        self.trial_g = np.empty(self.point.n)

    cdef int resize(self, index_t n) except -1:
        """Give the vectors of a search this length: 0 frees them between runs."""
        self.d = np.zeros(n)
        return 0

    cdef void follow(self) noexcept nogil:
        """Call when the face's region has changed. It clears d."""
        if self.point.n:
            memset(&self.d[0], 0, self.point.n * sizeof(double))

    cdef int set_direction(self, double slope, double d_norm, bint feasible) except -1 nogil:
        """Begin a search along d, given gᵀd and ‖d‖. `feasible` promises that x + d is in the box."""
        self.initial_slope, self.d_norm = slope, d_norm
        return 0

    cdef int aim_inward(self) except -1 nogil:
        """Drop the components of d that point out of the box from a bound, and `set_direction`."""
        cdef double* sums = self.face.region.run(<kernel_t>drop_outward, <void*>self)
        return self.set_direction(sums[0], sqrt(sums[1]), False)

    cdef int try_step(self, double alpha) except -1 nogil:
        self.alpha, self.differentiated = alpha, False
        cdef double* sums = self.point.everything.run(<kernel_t>project_trial, <void*>self)
        self.linear, self.clipped = sums[0], <index_t>sums[1]
        # The objective is never evaluated at an overflowed point.
        self.trial_f = self.objective.value(self.trial_x) if isfinite(self.linear) else NAN
        self.change = self.trial_f - self.point.f
        return 0

    cdef int differentiate(self) except -1 nogil:
        """Find the slope at the trial step. It is NaN unless the whole gradient is finite."""
        if self.differentiated:
            return 0
        self.differentiated = True
        self.objective.gradient(self.trial_x, self.trial_g)
        cdef double* sums = self.point.everything.run(<kernel_t>sum_slopes, <void*>self)
        self.slope, self.end_linear = sums[0], sums[1]
        if not isfinite(self.end_linear):
            self.slope = NAN
        # The slopes show a fall, and f a rise. Whether that is noise must be measured.
        cdef double suspected = MAX_NOISE * fabs(self.point.f)
        if self.linear + self.end_linear < 0 and self.rounding() < self.change <= suspected:
            self.objective.estimate_noise(self.point.x, self.point.f)
        return 0

    cdef int accept(self) except -1 nogil:
        """Move the point to the trial step."""
        self.differentiate()
        self.estimate_terms(self.trial_x)
        self.point.f, self.point.exact = self.trial_f, True
        self.record(self.point.everything.run(<kernel_t>copy_trial, <void*>self))
        return 0

    cdef void record(self, const double* sums) noexcept nogil:
        self.point.set_measures(sums)
        self.sy, self.yy = self.end_linear - self.linear, sums[<int>YY]
        self.distance = sqrt(sums[<int>DISTANCE])
        self.activated, self.released = <index_t>sums[<int>ACTIVATED], <index_t>sums[<int>RELEASED]

    cdef void estimate_terms(self, const double[::1] x) noexcept nogil:
        """From a differentiated trial step: (Σ|yᵢxᵢ|)² / sᵀy, which is at most |x|ᵀ|H||x| in any units."""
        cdef Py_ssize_t i
        cdef double total = 0, sy = self.end_linear - self.linear
        if sy > 0:
            for i in range(self.point.n):
                total += fabs((self.trial_g[i] - self.point.g[i]) * x[i])
            self.terms = total / sy * total

    cdef double first_kink(self) noexcept nogil:
        """The first breakpoint: the least step that takes a variable to a bound."""
        cdef Py_ssize_t i
        cdef double bound, least = INFINITY
        for i in range(self.point.n):
            if self.d[i] != 0:
                bound = self.point.ub[i] if self.d[i] > 0 else self.point.lb[i]
                least = min(least, (bound - self.point.x[i]) / self.d[i])
        return least * (1 + 4 * DBL_EPSILON)

    cdef double rounding(self) noexcept nogil:
        """The rounding error of `change`."""
        if self.quadratic:
            return 0
        cdef double size = max(fabs(self.point.f), self.objective.noise_scale)
        # With differences the noise is measured, and only their bias remains to be allowed for.
        return 16 * DBL_EPSILON * (size + self.terms * (DIFFERENCE_BIAS if self.objective.differenced else 1))


cdef vectorized drop_outward(Path path, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double d, slope = 0, norm = 0
    for i in range(lo, hi):
        d = -projected_gradient(path.point.x[i], -path.d[i], path.point.lb[i], path.point.ub[i])
        path.d[i] = d
        slope += path.point.g[i] * d
        norm += d * d
    sums[0] += slope
    sums[1] += norm
    return 0


cdef vectorized project_trial(Path path, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double x, trial, alpha = path.alpha, linear = 0, clipped = 0
    for i in range(lo, hi):
        x = path.point.x[i]
        trial = moved(x, alpha * path.d[i], path.point.lb[i], path.point.ub[i])
        path.trial_x[i] = trial
        linear += path.point.g[i] * (trial - x)
        clipped += (1.0 if trial != x else 0.0) * (1 - is_free(trial, path.point.lb[i], path.point.ub[i]))
    sums[0] += linear
    sums[1] += clipped
    return 0


cdef vectorized sum_slopes(Path path, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double x, d, slope = 0, linear = 0
    for i in range(lo, hi):
        x, d = path.trial_x[i], path.d[i]
        d = 0.0 if (d < 0) & (x <= path.point.lb[i]) else d
        d = 0.0 if (d > 0) & (x >= path.point.ub[i]) else d
        slope += path.trial_g[i] * d
        linear += path.trial_g[i] * (x - path.point.x[i])
    sums[0] += slope
    sums[1] += linear
    return 0


cdef vectorized copy_trial(Path path, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef Moves moves = Moves(0, 0, 0, 0)
    for i in range(lo, hi):
        move(path.point, i, path.trial_x[i], path.trial_g[i] - path.point.g[i], &moves)
        path.point.g[i] = path.trial_g[i]
    return measure_moves(path.point, lo, hi, moves, sums)
