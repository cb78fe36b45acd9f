"""The final solve on the active set, also called polishing, which takes an interior point to rounding level.

Each active bound becomes an equation, and the others are dropped. Proximal steps from the interior point
solve those equations. Where x or y is not unique they end near that point, and so inside the dropped bounds.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from ..base.csr cimport row_dot
from ..ldl.solver cimport HELD

import numpy as np


cdef double PROXIMAL = 1e-8  # in the factor, relative to the terms of each equation
cdef double REFINED_PROXIMAL = 1e-11  # in the system that refinement solves
cdef double INEXACT_PROXIMAL = 1e-6  # in both, if the equations may disagree slightly
cdef double ACCURACY = 4 * DBL_EPSILON
cdef double MAX_VIOLATION = 1e-14  # of a dropped bound, or of the sign of a multiplier
cdef int MAX_STEPS = 3  # on one active set
cdef int MAX_GUESSES = 8  # at the active set


@cython.final
cdef class ActiveSetSolve:
    """Unless `exact`, equations that disagree are met in the least-squares sense, with small multipliers."""

    def __init__(self, QpIterate now, KktSystem system, active, bint exact):
        self.now, self.system, self.active, self.exact = now, system, active, exact
        self.b, self.u = np.empty((2, now.n + now.m))

    cdef int run(self, PrimalDual start, bint without_y, Monitor monitor) except -1 nogil:
        """Leave the solution in the iterate. A wrong guess is corrected, unless the errors multiply."""
        cdef Py_ssize_t _, i, wrong, fewest = self.now.n_bounds + 1
        for _ in range(MAX_GUESSES):
            self.now.point.assign(start)
            for i in range(self.now.m if without_y else 0):
                self.now.point.y[i] = 0
            self.now.measure()
            if not self.factor(monitor):
                break
            self.take_steps(monitor)
            wrong = self.correct_guess()
            if wrong == 0 or wrong > 2 * fewest + 2:
                break
            fewest = min(fewest, wrong)
        return 0

    cdef bint factor(self, Monitor monitor) except -1 nogil:
        """Put the point on its active bounds, and factor the system. False if the monitor cut that short."""
        cdef Py_ssize_t j, k, n = self.now.n
        cdef double relative
        for j in range(n + self.now.m):
            self.system.weight[j] = j < n or self.now.equality[j - n]
        for k in range(self.now.n_bounds):
            self.now.point.t[k] = self.now.point.z[k] = 0
            if self.active[k]:
                j = self.now.owner[k]
                self.now.point.v[j], self.system.weight[j] = self.now.bound[k], j >= n
        for j in range(n + self.now.m):
            if self.system.weight[j] == 0:
                self.b[j] = self.system.diagonal[j] = HELD if j < n else -HELD
                if j >= n:
                    self.now.point.y[j - n] = 0
            else:
                relative = (1 if j < n else -1) * self.now.size[j] / (1 + fabs(self.now.xy[j]))
                self.b[j] = relative * (PROXIMAL if self.exact else INEXACT_PROXIMAL)
                self.system.diagonal[j] = relative * (REFINED_PROXIMAL if self.exact else INEXACT_PROXIMAL)
                self.system.weight[j] = 1 / (ACCURACY * self.now.size[j])
        return self.system.solver.factor(self.b, monitor)

    cdef int take_steps(self, Monitor monitor) except -1 nogil:
        cdef Py_ssize_t j, step, n = self.now.n
        cdef double error, before = INFINITY
        for step in range(MAX_STEPS + 1):
            self.now.measure()
            error = 0
            for j in range(n + self.now.m):
                self.b[j] = -self.now.dual_residual[j] if j < n else -self.now.row_residual[j - n]
                if self.system.weight[j] == 0:
                    self.b[j] = 0
                error = max(error, self.system.weight[j] * fabs(self.b[j]))
            if step and error <= 1 or step == MAX_STEPS or not error < 0.1 * before:
                break
            before = error
            self.system.solver.solve(self.b, self.u)
            self.system.refine(self.b, self.u, monitor)
            for j in range(n + self.now.m):
                if self.system.weight[j] != 0 and j < n:
                    self.now.point.v[j] += self.u[j]
                elif self.system.weight[j] != 0:
                    self.now.point.y[j - n] += self.u[j]
        return 0

    cdef Py_ssize_t correct_guess(self) noexcept nogil:
        """Give each bound its slack or multiplier. Where that is negative, change the guess, and count it."""
        cdef Py_ssize_t j, k, wrong = 0
        cdef double value, size
        for j in range(self.now.n, self.now.n + self.now.m):
            if self.system.weight[j] == 0:
                self.now.point.v[j] = row_dot(self.now.K, j, self.now.xy)
        for k in range(self.now.n_bounds):
            j = self.now.owner[k]
            if self.active[k]:
                value = self.now.sign[k] * self.now.dual_residual[j]
                self.now.point.z[k], size = max(value, 0.0), self.now.size[j] if j < self.now.n else 1
            else:
                value = self.now.sign[k] * (self.now.point.v[j] - self.now.bound[k])
                self.now.point.t[k], size = max(value, 0.0), 1 + fabs(self.now.bound[k])
            if value < -MAX_VIOLATION * size:
                self.active[k], wrong = not self.active[k], wrong + 1
        return wrong
