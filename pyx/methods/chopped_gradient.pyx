"""Conjugate gradients on a face, which is left along the chopped gradient once a return is impossible.

A. Friedlander and J. M. Martínez (1989), "On the numerical solution of bound constrained optimization
problems", algorithm 2.2 with steps 6.0.1 to 6.0.7. The paper maximizes, and we minimize.
"""

cimport cython
from libc.math cimport INFINITY, sqrt

from ..base.threads cimport kernel_t
from ..box.line_search cimport armijo_search, wolfe_search
from ..box.point cimport is_free, projected_gradient
from ..box.quasi_wolfe cimport ProjectedSearch
from ..directions.cg_descent cimport ConjugateGradient
from .method cimport BoxMethod

import numpy as np


cdef double THETA1 = 1e-3  # least cosine between a direction and the gradient
cdef double THETA2 = 1e-4  # sufficient decrease
cdef double SIGMA = 1.99  # σL
cdef double FLAT = 0.05  # the share of the slope that the accurate search (3.1) may leave
cdef double NEGLIGIBLE = 1e-7  # a ‖g_I‖ this far below ‖g_C‖ is as good as 0

cdef enum:  # the sums of `stats`
    INSIDE, CHOPPED, DIAMETER, CROSSING


@cython.final
cdef class ChoppedGradient(BoxMethod):
    cdef ConjugateGradient cg
    cdef ProjectedSearch search
    cdef double lipschitz  # L; it rises whenever a step shows it to be too low
    cdef double narrowest  # ᾱ
    cdef double extent  # stands in for an infinite width
    cdef double inside, chopped, diameter  # ‖g_I‖, ‖g_C‖ and D_I
    cdef bint crossing  # x - σg_I is outside the face
    cdef bint same_face  # as at the previous iterate, which CG left
    cdef double scale  # argument of `follow_gradient`

    def __init__(self, objective, preconditioner, test, monitor, lipschitz=None):
        super().__init__(objective, preconditioner, test, monitor)
        self.cg = ConjugateGradient(self.path, preconditioner)
        self.cg.fletcher_reeves = True
        self.search = ProjectedSearch(self.path, THETA2, FLAT)
        self.lipschitz = lipschitz or 0
        widths = np.subtract(self.point.ub, self.point.lb)
        self.narrowest = widths[widths > 0].min(initial=np.inf)

    cdef int iterate(self) except -1 nogil:
        self.same_face = False
        if not self.preconditioner.scaled:
            self.cg.alpha = (self.point.x_norm or 1) / self.point.residual  # the size of the first trial
        while not self.finished():
            self.stats()
            if self.inside <= NEGLIGIBLE * self.chopped or self.tiny_steps >= 2:
                if self.leave_face(0):
                    continue
            elif self.may_leave() and self.leave_face(self.inside * self.diameter):
                continue
            if not (self.crossing and self.reach_boundary() or self.explore_face() or self.leave_face(0)):
                self.give_up()
        return 0

    cdef void stats(self) noexcept nogil:
        self.extent = max(self.extent, self.point.x_norm)
        cdef double* sums = self.point.everything.run(<kernel_t>stats, <void*>self)
        self.inside, self.chopped = sqrt(sums[<int>INSIDE]), sqrt(sums[<int>CHOPPED])
        self.diameter = sqrt(sums[<int>DIAMETER]) if sums[<int>DIAMETER] < INFINITY else 2 * self.extent
        self.crossing = self.lipschitz > 0 and sums[<int>CROSSING] > 0

    cdef bint may_leave(self) noexcept nogil:
        """Steps 1, 2 and 4: whether a step along g_C is sure to gain more than all the face can offer."""
        cdef double length = min(self.chopped / self.lipschitz, self.narrowest)
        return 0.5 * self.lipschitz * length ** 2 > self.inside * self.diameter

    cdef bint leave_face(self, double needed) except -1 nogil:
        """Step 3: lower f by more than `needed`, along the chopped gradient."""
        if self.chopped == 0:
            return False
        self.aim_gradient(True, 1 / (self.lipschitz or self.chopped / (self.extent or 1)))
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
        self.aim_gradient(False, SIGMA / self.lipschitz)
        if not armijo_search(self.path, THETA2, 0):
            return False
        self.step("boundary")
        return True

    cdef bint explore_face(self) except -1 nogil:
        """Steps 6.0.1 to 6.0.7: Fletcher and Reeves, restarted on a new face or after its dimension."""
        if not self.same_face:
            self.face.identify(False)
            self.path.follow()
        if not self.same_face or self.cg.run > self.face.size or self.preconditioner.stale():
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
        """Problem (3.1). On a quadratic `alpha` is its answer, unless the path bends before."""
        if self.path.quadratic:
            return wolfe_search(self.path, alpha)
        return self.search.quasi_wolfe(alpha, INFINITY)

    cdef int aim_gradient(self, bint chopped, double scale) except -1 nogil:
        """d = -scale g_C, or -scale g_I."""
        self.same_face, self.scale = False, scale
        self.face.identify(chopped)
        self.path.follow()
        self.face.region.run(<kernel_t>follow_gradient, <void*>self)
        cdef double norm = self.chopped if chopped else self.inside
        return self.path.set_direction(-scale * norm * norm, scale * norm, False)

    cdef int step(self, const char* phase) except -1 nogil:
        self.take_step(phase)
        self.lipschitz = max(self.lipschitz, self.path.stiffness)
        return 0


cdef int stats(ChoppedGradient self, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double x, g, low, high, sigma = SIGMA / self.lipschitz
    for i in range(lo, hi):
        x, g, low, high = self.point.x[i], self.point.g[i], self.point.lb[i], self.point.ub[i]
        if is_free(x, low, high):
            sums[<int>INSIDE] += g * g
            sums[<int>DIAMETER] += (high - low) ** 2
            sums[<int>CROSSING] += 1 - is_free(x - sigma * g, low, high)
        else:
            sums[<int>CHOPPED] += projected_gradient(x, g, low, high) ** 2
    return 0


cdef int follow_gradient(ChoppedGradient self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef bint on_bound
    for i in range(lo, hi):
        on_bound = not is_free(self.point.x[i], self.point.lb[i], self.point.ub[i])
        if self.face.free[i] and on_bound == self.face.release:
            self.path.d[i] = -self.scale * self.point.g[i]
    return 0
