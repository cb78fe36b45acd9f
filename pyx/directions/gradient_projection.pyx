"""Nonmonotone gradient projection (NGPA), with the cyclic Barzilai–Borwein step.

W. W. Hager and H. Zhang (2006), "A new active set algorithm for box constrained optimization":
section 2, and steps I0–I4 and R0–R4 of the appendix.
"""
# build: reorder sums

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from ..base.threads cimport kernel_t, vectorized
from ..box.line_search cimport armijo_search, decreases
from ..box.point cimport clip, projected_gradient


# The paper's values, from section 6.
cdef double DELTA = 1e-4  # sufficient decrease
cdef double STEP_RANGE = 1e20  # α_max, and 1 / α_min, relative to the first step
cdef double THETA = 0.975  # a cosine between s and y that ends a cycle early
cdef int CYCLE = 4  # m
cdef int L = 3
cdef int A = 40
cdef double GAMMA1 = <double>MEMORY / L
cdef double GAMMA2 = <double>A / MEMORY

# These are not from the paper.
cdef double FIRST_STEP = 0.1  # the largest move of a variable, relative to `typical_x`
cdef double MAX_RESCALING = 1e4  # of ᾱ at one time, when it is far too long or lost in the rounding of x
cdef int MAX_ENLARGEMENTS = 12


@cython.final
cdef class GradientProjection:
    """Use: `choose_first_step` once; `restart`; then repeatedly `search`, accept the step and `update`."""

    def __init__(self, Path path):
        self.path, self.point = path, path.point

    cdef void choose_first_step(self) noexcept nogil:
        """ᾱ₀, from the size of x or else of a bound, so that it does not depend on the scaling."""
        cdef Py_ssize_t i
        cdef double r, root, steepest = 0, size = 0, bound = INFINITY
        for i in range(self.point.n):
            r = projected_gradient(self.point.x[i], self.point.g[i], self.point.lb[i], self.point.ub[i])
            root = sqrt(self.point.metric[i])
            size = max(size, fabs(self.point.x[i]) / root)
            if fabs(r) * root > steepest:
                steepest = fabs(r) * root
                bound = fabs(self.point.lb[i] if r > 0 else self.point.ub[i]) / root
        self.typical_x = size if size > 0 else bound if 0 < bound < INFINITY else 1
        self.step = FIRST_STEP * self.typical_x / steepest
        self.first = True

    cdef void restart(self) noexcept nogil:
        """I0 and R0. The step size is kept from the previous run."""
        self.reuses = self.full_steps = self.since_minimum = 0
        self.truncated = True
        self.f_reference = self.f_min = self.f_maxmin = self.recent[0] = 0
        self.n_recent = 1

    cdef bint search(self) except -1 nogil:
        """Steps 1 to 4. False if no step is found."""
        self.path.face.identify(True)
        self.path.follow()
        self.set_direction()
        if self.first and not self.path.quadratic:  # fit a parabola, since the guess may be far off
            self.path.try_step(1)
            if decreases(self.path, DELTA, 0):
                return True
            if 0 < self.path.change < INFINITY:
                self.step *= max(1 / MAX_RESCALING, 0.5 / (1 - self.path.change / self.path.linear))
                self.set_direction()
        return armijo_search(self.path, DELTA, self.reference_value())

    cdef int set_direction(self) except -1 nogil:
        """Step 1."""
        cdef double* sums = NULL
        for _ in range(MAX_ENLARGEMENTS):
            sums = self.path.face.region.run(<kernel_t>project_gradient, <void*>self)
            if sums[1] > 0:
                break
            self.step *= MAX_RESCALING
        self.dd, self.truncated = sums[2], self.truncated or sums[3] > 0  # I1
        return self.path.set_direction(sums[0], sqrt(sums[1]), True)

    cdef double reference_value(self) noexcept nogil:
        """R1 and R2."""
        cdef double f_max = 0
        cdef int k
        for k in range(min(self.n_recent, MEMORY)):
            f_max = max(f_max, self.recent[k])
        if self.since_minimum == L:
            self.since_minimum = 0
            if f_max - self.f_min >= GAMMA1 * (self.f_maxmin - self.f_min):
                self.f_reference = self.f_maxmin
            else:
                self.f_reference = f_max
        elif self.full_steps > A and f_max > 0 and self.f_reference >= GAMMA2 * f_max:
            self.f_reference = f_max
        return max(0.0, self.f_reference if self.reuses == 0 else min(f_max, self.f_reference))

    cdef void update(self) noexcept nogil:
        """R3 and R4, once the step is taken."""
        cdef double change = self.path.change
        cdef int k
        for k in range(min(self.n_recent, MEMORY)):
            self.recent[k] -= change
        self.recent[self.n_recent % MEMORY] = 0
        self.n_recent += 1
        self.f_reference -= change
        self.f_min -= change
        self.f_maxmin = max(self.f_maxmin - change, 0.0)
        self.full_steps = self.full_steps + 1 if self.path.alpha == 1 else 0
        if self.f_min > 0:
            self.f_min = self.f_maxmin = self.since_minimum = 0
        else:
            self.since_minimum += 1
        self.update_step()

    cdef void update_step(self) noexcept nogil:
        """I2 to I4."""
        cdef double ss = self.path.alpha ** 2 * self.dd, sy = self.path.sy
        cdef bint renew = self.truncated or self.path.alpha < 1
        self.reuses += self.path.alpha == 1
        self.truncated = False
        if self.first:  # the first curvature fixes the scale of the steps
            self.first = False
            self.point.unit_step = ss / sy if sy > 0 else self.step
            self.min_step = self.point.unit_step / STEP_RANGE
            self.max_step = self.point.unit_step * STEP_RANGE
            self.point.measure()
            self.typical_x = max(self.point.scaled_norm(), self.point.unit_step * self.point.residual)
            self.typical_x /= sqrt(self.point.n)
        if renew or self.reuses >= CYCLE or sy >= THETA * sqrt(ss) * sqrt(self.path.yy):
            if sy > 0:
                self.step, self.reuses = clip(ss / sy, self.min_step, self.max_step), 0
            elif self.reuses >= 1.5 * CYCLE:  # no positive curvature: take a step as long as x
                self.step *= max(1.0, max(self.point.scaled_norm(), self.typical_x) / sqrt(ss))
                self.step, self.reuses = min(self.step, self.max_step), 0


cdef vectorized project_gradient(
    GradientProjection self, Py_ssize_t lo, Py_ssize_t hi, double* sums
) noexcept nogil:
    """d = P(x - ᾱg) - x"""
    cdef Py_ssize_t i
    cdef double x, full, d, step = self.step, slope = 0, norm = 0, dd = 0, truncated = 0
    for i in range(lo, hi):
        x, full = self.point.x[i], -step * self.point.metric[i] * self.point.g[i]
        d = clip(full, self.point.lb[i] - x, self.point.ub[i] - x)
        d = 0.0 if fabs(d) < 1e-16 * fabs(x) else d
        self.path.d[i] = d
        slope += self.point.g[i] * d
        norm += d * d
        dd += d * d / self.point.metric[i]
        truncated += 1.0 if (d != 0) & (d != full) else 0.0
    sums[0] += slope
    sums[1] += norm
    sums[2] += dd
    sums[3] += truncated
    return 0
