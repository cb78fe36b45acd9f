"""When a bound-constrained solve is done. docs/tolerances.md gives the tests and their reasons."""
# build: reorder sums

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from .point cimport projected_gradient

import numpy as np


cdef double DECADE = 10
cdef double DROWNED = 1e-6  # Σ|rᵢxᵢ| / |f| at which forward differences show little but rounding
cdef double UNSEEN = 1e-12  # and at which the gradient itself may


cdef inline double strictness(Py_ssize_t n) noexcept nogil:
    """Up to two more digits on a small problem, where they cost next to nothing."""
    return min(1.0, sqrt(n + 1.0) / 100)


cdef class StoppingTest:
    def __init__(self, Objective objective, Point point):
        self.objective, self.point = objective, point

    cdef int begin(self) except -1 nogil:
        """Start a solve, at an evaluated point."""
        self.stagnated, self.calls = False, 0
        return 0

    cdef bint met(self) except -1 nogil:
        raise NotImplementedError

    cdef bint retry(self) except -1 nogil:
        """The method is stuck. Get a more accurate gradient and start afresh, if there is one."""
        raise NotImplementedError


@cython.final
cdef class SmoothTest(StoppingTest):
    """‖P(x - g) - x‖∞ ≤ tol. Without one: x and f have hardly moved while the residual fell two decades."""

    cdef readonly double tol  # negative for none
    cdef public object is_rounding  # is_rounding() -> whether the residual is nothing more; or None
    cdef double[::1] marked_x  # at the latest decade
    cdef double marked_f, marked_residual
    cdef int quiet_decades
    cdef double start_norm
    cdef double[::1] watched_x  # at the latest look for a standstill
    cdef double watched_f, watched_residual
    cdef int idle_looks  # since the latest decade, that found neither f nor the residual lower
    cdef double resolved  # the largest terms in f that differences have been fitted to
    cdef int64_t next_look, patience  # in calls of `met`
    cdef double standstill  # the movement between two looks that counts as none

    def __init__(self, Objective objective, Point point, tol=None):
        super().__init__(objective, point)
        self.tol = -1 if tol is None else tol
        if objective.differenced:  # x would wander in the noise, at n values or more a step
            self.patience, self.standstill = 10, 1e-8
        else:
            self.patience, self.standstill = 100, 1e-7 if tol is None else 1e-13
        self.marked_x, self.watched_x = np.empty(point.n), np.empty(point.n)

    cdef int begin(self) except -1 nogil:
        StoppingTest.begin(self)
        self.quiet_decades, self.next_look = 0, self.patience
        self.start_norm = max(self.start_norm, self.point.x_norm)
        self.mark()
        return 0

    cdef void mark(self) noexcept nogil:
        self.marked_x[:] = self.point.x
        self.watched_x[:] = self.point.x
        self.marked_f = self.watched_f = self.point.f
        self.marked_residual = self.watched_residual = self.point.residual
        self.idle_looks = 0

    cdef double movement(self, const double[::1] since) noexcept nogil:
        """Relative to x; to a thousandth of the start, if x tends to 0."""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.point.n):
            total += (self.point.x[i] - since[i]) ** 2
        return sqrt(total) / max(self.point.x_norm, 1e-3 * self.start_norm) if total > 0 else 0

    cdef bint met(self) except -1 nogil:
        if self.objective.differenced and 0 < self.leverage() < DROWNED * fabs(self.point.f):
            self.refine()
        self.calls += 1
        if self.point.residual < self.marked_residual / DECADE:  # strictly: both may overflow, or underflow
            self.quiet_decades = self.quiet_decades + 1 if self.negligible_change() else 0
            self.mark()
            if not self.passes() and self.at_the_floor():
                return True
            self.next_look = self.calls + max(self.patience, self.calls // 2)
        elif self.calls >= self.next_look:
            self.stagnated = self.movement(self.watched_x) <= self.standstill or self.lost_in_noise()
            self.watched_x[:] = self.point.x
            self.watched_f, self.watched_residual = self.point.f, self.point.residual
            self.next_look = self.calls + max(self.patience, self.calls // 2)
        return self.passes() and (not self.refine() or self.passes())

    cdef bint refine(self) except -1 nogil:
        return self.objective.refine() and self.start_afresh()

    cdef bint retry(self) except -1 nogil:
        self.objective.estimate_noise(self.point.x, self.point.f)
        if self.objective.noise_scale > DECADE * max(fabs(self.point.f), self.resolved):
            self.resolved, self.discard_history = self.objective.noise_scale, True
            self.objective.refine()
            return self.start_afresh()
        return self.refine()

    cdef bint start_afresh(self) except -1 nogil:
        self.point.evaluate(self.objective)
        self.begin()
        return True

    cdef bint lost_in_noise(self) except -1 nogil:
        """Noise in the gradient can keep x moving for ever: around a minimizer at 0, or with differences."""
        if not self.objective.differenced:
            return self.leverage() <= 1e-24 * fabs(self.point.f)
        self.objective.estimate_noise(self.point.x, self.point.f)
        cdef double size = max(fabs(self.point.f), self.objective.noise_scale)
        cdef double change = fabs(self.point.f - self.watched_f)
        if change <= DROWNED * size and self.refine():
            self.discard_history = True
            return False
        self.idle_looks += change <= DBL_EPSILON * size and self.point.residual >= self.watched_residual
        return self.idle_looks >= 3

    cdef bint at_the_floor(self) except -1 nogil:
        """One step may leave no decades to watch. Among many minimizers, more steps would only stray."""
        if self.is_rounding is None or not self.leverage() < UNSEEN * fabs(self.point.f):
            return False
        with gil:
            return self.is_rounding()

    cdef bint passes(self) noexcept nogil:
        if self.tol >= 0:
            return self.point.optimality() <= self.tol
        return self.quiet_decades >= 2 or self.point.residual == 0 and self.point.optimality() == 0

    cdef double leverage(self) noexcept nogil:
        """Σ|rᵢxᵢ|. It shows the slope along a narrow valley, whose walls alone can give many decades."""
        cdef Py_ssize_t i
        cdef double x, total = 0
        for i in range(self.point.n):
            x = self.point.x[i]
            total += fabs(x * projected_gradient(x, self.point.g[i], self.point.lb[i], self.point.ub[i]))
        return total

    cdef bint negligible_change(self) noexcept nogil:
        cdef double moved = self.movement(self.marked_x), decrease = self.marked_f - self.point.f
        cdef double level = strictness(self.point.n)
        if decrease <= 1e-8 * fabs(self.point.f):
            return moved <= 1e-4 * level and self.leverage() <= 1e-4 * fabs(self.point.f)
        return fabs(self.point.f) <= decrease and moved <= 1e-8 * level  # f tends to 0, and is no guide
