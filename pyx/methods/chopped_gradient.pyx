"""Conjugate gradients on a face, which is left along the chopped gradient once a return is impossible.

A. Friedlander and J. M. Martínez (1989), "On the numerical solution of bound constrained optimization
problems", algorithm 2.2 with steps 6.0.1 to 6.0.7. The paper maximizes, and we minimize. Norms and
gradient steps are those of the point's scaled variables.
"""

cimport cython
from libc.math cimport INFINITY, sqrt

from ..base.threads cimport kernel_t
from ..box.line_search cimport armijo_search, wolfe_search
from ..box.point cimport is_free, moved, projected_gradient
from ..box.quasi_wolfe cimport ProjectedSearch
from ..directions.cg_descent cimport ConjugateGradient
from .method cimport BoxMethod

import numpy as np


# The paper leaves these open.
cdef double THETA1 = 1e-3  # least cosine between a direction and the gradient
cdef double THETA2 = 1e-4  # sufficient decrease
cdef double SIGMA = 1.99  # σL
cdef double MAX_SLOPE_RATIO = 0.05  # of the final to the initial slope, in the accurate search (3.1)
cdef double SOLVED_FACE_RATIO = 1e-7  # a ‖g_I‖ / ‖g_C‖ this small counts as 0
cdef int MAX_TINY_FACE_STEPS = 2  # then the face is left, since rounding stops progress on it

cdef enum:  # the sums of `add_norms`
    INTERNAL, CHOPPED, DIAMETER, CROSSING, SQUARED_X


@cython.final
cdef class ChoppedGradient(BoxMethod):
    cdef ConjugateGradient cg
    cdef ProjectedSearch search
    cdef double lipschitz  # L; it rises whenever a step shows it to be too low
    cdef double min_width  # ᾱ
    cdef double max_x_norm  # so far; it stands in for the radius of an unbounded face
    cdef double internal, chopped, diameter  # ‖g_I‖, ‖g_C‖ and D_I
    cdef bint crossing  # x - σg_I is outside the face
    cdef bint same_face  # as at the previous iterate, which CG left
    cdef double step_size  # argument of `write_direction`

    def __init__(self, objective, preconditioner, test, monitor, lipschitz=None):
        super().__init__(objective, preconditioner, test, monitor)
        self.cg = ConjugateGradient(self.path, preconditioner)
        self.cg.fletcher_reeves = True
        self.search = ProjectedSearch(self.path, THETA2, MAX_SLOPE_RATIO)
        self.lipschitz = lipschitz * np.min(self.point.metric, initial=np.inf) if lipschitz else 0

    cdef int iterate(self) except -1 nogil:
        self.same_face = False
        with gil:
            widths = np.subtract(self.point.ub, self.point.lb) / np.sqrt(self.point.metric)
            self.min_width = widths[widths > 0].min(initial=np.inf)
        if not self.preconditioner.scaled:
            self.cg.alpha = (self.point.scaled_norm() or 1) / self.point.residual  # the first trial step
        while not self.finished():
            self.measure()
            if self.internal <= SOLVED_FACE_RATIO * self.chopped or self.tiny_steps >= MAX_TINY_FACE_STEPS:
                if self.leave_face(0):
                    continue
            elif self.may_leave() and self.leave_face(self.internal * self.diameter):
                continue
            if not (self.crossing and self.reach_boundary() or self.explore_face() or self.leave_face(0)):
                self.give_up()
        return 0

    cdef void measure(self) noexcept nogil:
        cdef double* sums = self.point.everything.run(<kernel_t>add_norms, <void*>self)
        self.max_x_norm = max(self.max_x_norm, sqrt(sums[<int>SQUARED_X]))
        self.internal, self.chopped = sqrt(sums[<int>INTERNAL]), sqrt(sums[<int>CHOPPED])
        self.diameter = sqrt(sums[<int>DIAMETER]) if sums[<int>DIAMETER] < INFINITY else 2 * self.max_x_norm
        self.crossing = self.lipschitz > 0 and sums[<int>CROSSING] > 0

    cdef bint may_leave(self) noexcept nogil:
        """Steps 1, 2 and 4: whether a step along g_C must lower f by more than any point of the face can."""
        cdef double length = min(self.chopped / self.lipschitz, self.min_width)
        return 0.5 * self.lipschitz * length ** 2 > self.internal * self.diameter

    cdef bint leave_face(self, double needed) except -1 nogil:
        """Step 3: lower f by more than `needed`, along the chopped gradient."""
        if self.chopped == 0:
            return False
        self.set_gradient_direction(True, 1 / (self.lipschitz or self.chopped / (self.max_x_norm or 1)))
        cdef double exact = -self.path.initial_slope / self.path.curvature
        if not self.minimize_along(exact if self.path.quadratic and 0 < exact < INFINITY else 1):
            return False
        if needed > 0 and not -self.path.change > needed:
            self.lipschitz *= 2
            return False
        self.step("chopped")
        return True

    cdef bint reach_boundary(self) except -1 nogil:
        """Step 12, for all the variables within σ|gᵢ| of a bound at once, as step 0 allows."""
        self.set_gradient_direction(False, SIGMA / self.lipschitz)
        if not armijo_search(self.path, THETA2, 0):
            return False
        self.step("boundary")
        return True

    cdef bint explore_face(self) except -1 nogil:
        """Steps 6.0.1 to 6.0.7: Fletcher and Reeves, restarted on a new face or after its dimension."""
        if not self.same_face:
            self.face.identify(False)
            self.path.follow()
        if not self.same_face or self.cg.since_restart > self.face.size or self.preconditioner.stale():
            self.cg.restart()
        while True:
            self.cg.choose_direction()
            if -self.path.initial_slope > THETA1 * sqrt(self.cg.dMd) * sqrt(self.cg.gz):
                if self.minimize_along(self.cg.initial_step()):
                    break
            if self.cg.restarted:
                return False
            self.cg.restart()
        self.cg.advance()
        self.monitor.ncg += 1
        self.step("cg")
        self.same_face = not self.path.activated
        return True

    cdef bint minimize_along(self, double alpha) except -1 nogil:
        """Problem (3.1). On a quadratic `alpha` is its answer, unless a breakpoint comes first."""
        if self.path.quadratic:
            return wolfe_search(self.path, alpha)
        return self.search.quasi_wolfe(alpha, INFINITY)

    cdef int set_gradient_direction(self, bint chopped, double step_size) except -1 nogil:
        """d = -step_size g_C, or -step_size g_I."""
        self.same_face, self.step_size = False, step_size
        self.face.identify(chopped)
        self.path.follow()
        cdef double dd = self.face.region.run(<kernel_t>write_direction, <void*>self)[0]
        cdef double norm = self.chopped if chopped else self.internal
        return self.path.set_direction(-step_size * norm * norm, sqrt(dd), False)

    cdef int step(self, const char* phase) except -1 nogil:
        """Take the trial step, and raise L to the curvature along it."""
        cdef double ss = self.face.region.run(<kernel_t>add_step_norm, <void*>self)[0]
        self.take_step(phase)
        if ss > 0:
            self.lipschitz = max(self.lipschitz, self.path.sy / ss)
        return 0


cdef int add_norms(ChoppedGradient self, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double x, g, low, high, weight, sigma = SIGMA / self.lipschitz
    for i in range(lo, hi):
        x, g, low, high = self.point.x[i], self.point.g[i], self.point.lb[i], self.point.ub[i]
        weight = self.point.metric[i]
        sums[<int>SQUARED_X] += x * x / weight
        if is_free(x, low, high):
            sums[<int>INTERNAL] += weight * g * g
            sums[<int>DIAMETER] += (high - low) ** 2 / weight
            sums[<int>CROSSING] += 1 - is_free(x - sigma * weight * g, low, high)
        else:
            sums[<int>CHOPPED] += weight * projected_gradient(x, g, low, high) ** 2
    return 0


cdef int write_direction(ChoppedGradient self, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef bint on_bound
    for i in range(lo, hi):
        on_bound = not is_free(self.point.x[i], self.point.lb[i], self.point.ub[i])
        if self.face.free[i] and on_bound == self.face.release:
            self.path.d[i] = -self.step_size * self.point.metric[i] * self.point.g[i]
            sums[0] += self.path.d[i] ** 2
    return 0


cdef int add_step_norm(ChoppedGradient self, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double x, s
    for i in range(lo, hi):
        x = self.point.x[i]
        s = moved(x, self.path.alpha * self.path.d[i], self.point.lb[i], self.point.ub[i]) - x
        sums[0] += s * s / self.point.metric[i]
    return 0
