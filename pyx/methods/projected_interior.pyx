"""The primal-dual interior method for bounds, with a projected search on its merit function.

M. W. Ferry, P. E. Gill, E. Wong and M. Zhang (2021), "Projected-search methods for bound-constrained
optimization", sections 4.2 and 6.2.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from ..base.types cimport CONVERGED
from ..box.line_search cimport decreases
from ..box.path cimport Path
from ..box.point cimport Face, Point
from ..box.quasi_wolfe cimport ProjectedSearch
from ..directions.hessian_model cimport NewtonModel
from ..objectives.forsgren_gill cimport Barrier, slack
from .method cimport BoxMethod

import numpy as np

from .asa import Asa


cdef double SIGMA = 0.9  # the fraction of the way to the boundary that a step may go
cdef double PUSH = 0.1  # of the start into the box, relative; less makes μ too small for the way to go
cdef double FIRST_MU = 0.1  # relative to the mean of |g| s at the start
cdef double MU_DECAY = 0.1
cdef double CENTRED = 10  # μ falls when the Newton step promises less than this many μ for each bound
cdef double LAST_MU = 1e-13  # relative to the first
cdef double LAST_GAP = 1e-9  # Σzs, relative to f


@cython.final
cdef class ProjectedInterior(BoxMethod):
    """`system(lb, ub)` solves the Newton equations; see sparsebox._methods.inertia_correction."""

    cdef object make_system, system
    cdef NewtonModel model
    cdef Barrier barrier
    cdef Point v  # (x, z), in the box Ωₖ of (4.3)
    cdef double[::1] low, high  # that box
    cdef Path merit_path
    cdef ProjectedSearch search
    cdef bint projected
    cdef Py_ssize_t m  # finite bounds
    cdef double[::1] diagonal, rhs
    cdef double last_mu
    cdef object crossover

    def __init__(self, objective, preconditioner, test, monitor, system, search="quasi-wolfe"):
        super().__init__(objective, preconditioner, test, monitor)
        self.make_system, self.projected = system, search == "quasi-wolfe"
        self.model = NewtonModel(objective, self.face)
        self.diagonal, self.rhs = np.empty((2, objective.n))
        self.crossover = Asa(objective, preconditioner, test, monitor)

    cdef read_bounds(self):
        """They may change between runs."""
        lb, ub = np.asarray(self.point.lb), np.asarray(self.point.ub)
        self.system = self.make_system(lb, ub)
        self.barrier = Barrier(self.objective, lb, ub)
        self.m = self.barrier.n - self.objective.n
        self.low, self.high = np.zeros((2, self.barrier.n))
        self.v = Point(np.zeros(self.barrier.n), self.low, self.high, None, self.face.region.threads)
        self.merit_path = Path(self.barrier, Face(self.v))
        self.search = ProjectedSearch(self.merit_path)

    cdef int iterate(self) except -1 nogil:
        """The iterates never reach a bound, so ASA takes over at the end, on the face that they point to."""
        cdef bint passed
        with gil:
            self.read_bounds()
        if self.start_inside():
            passed = self.follow_path()
            if not (self.halted() or self.settle_on_bounds()) and passed:
                self.finish(CONVERGED)
        if not self.halted():
            with gil:
                self.finish(self.crossover.run(self.last_iteration - self.monitor.nit))
        return 0

    cdef bint follow_path(self) except -1 nogil:
        """Newton steps for a falling μ. True if they pass the stopping test."""
        cdef bint found
        while not (self.diverged() or self.halted() or self.test.stagnated):
            if self.test.met():
                return True
            self.aim_newton()
            found = self.merit_path.initial_slope < 0 and self.find_step()
            if found:
                self.merit_path.accept()
                self.adopt()
                self.report("interior")
            if not found or -self.merit_path.initial_slope <= CENTRED * self.m * self.barrier.mu:
                if not self.lower_mu():
                    break
        return False

    cdef bint start_inside(self) except -1 nogil:
        """Push x off its bounds, and choose μ and z in the units of the problem. False if f fails there."""
        cdef Py_ssize_t i, k, n = self.point.n
        cdef double x, margin, total = 0, size = self.point.x_norm / sqrt(n) or 1.0
        for i in range(n):
            x = self.point.x[i]
            margin = PUSH * min(max(fabs(x), size), self.point.ub[i] - self.point.lb[i])
            self.v.x[i] = min(max(x, self.point.lb[i] + margin), self.point.ub[i] - margin)
        for k in range(self.m):
            if not slack(self.barrier, self.v.x, k) > 0:  # the box has no inside, to rounding
                return False
            self.v.x[n + k] = 1
        self.barrier.mu = 1
        self.v.evaluate(self.barrier)
        if not (isfinite(self.v.f) and isfinite(self.v.residual)):
            return False
        self.adopt()
        for k in range(self.m):
            total += fabs(self.point.g[self.barrier.owner[k]]) * min(slack(self.barrier, self.v.x, k), size)
        self.barrier.mu = FIRST_MU * (total / self.m if total > 0 else self.point.residual * size or 1.0)
        self.last_mu = LAST_MU * self.barrier.mu
        for k in range(self.m):
            self.v.x[n + k] = self.barrier.mu / slack(self.barrier, self.v.x, k)
        self.update_merit()
        return True

    cdef int aim_newton(self) except -1 nogil:
        """Δx from (6.1), and Δz from it."""
        cdef Py_ssize_t i, k, n = self.point.n
        cdef double s, z, slope = 0, norm = 0, mu = self.barrier.mu
        for i in range(n):
            self.diagonal[i], self.rhs[i] = 0, -self.point.g[i]
        for k in range(self.m):
            i, s = self.barrier.owner[k], slack(self.barrier, self.v.x, k)
            self.diagonal[i] += self.v.x[n + k] / s
            self.rhs[i] += self.barrier.side[k] * mu / s
        with gil:
            step = self.system.solve(self.model.matrix(), np.asarray(self.diagonal), np.asarray(self.rhs))
            np.asarray(self.merit_path.d)[:n] = step
        for k in range(self.m):
            i, s, z = self.barrier.owner[k], slack(self.barrier, self.v.x, k), self.v.x[n + k]
            self.merit_path.d[n + k] = (mu - z * (s + self.barrier.side[k] * self.merit_path.d[i])) / s
        for i in range(self.v.n):
            slope += self.v.g[i] * self.merit_path.d[i]
            norm += self.merit_path.d[i] ** 2
        return self.merit_path.set_direction(slope, sqrt(norm), False)

    cdef bint find_step(self) except -1 nogil:
        """Search within Ωₖ: along its sides, or, in the conventional method, up to the first of them."""
        cdef Py_ssize_t i, n = self.point.n
        for i in range(n):
            self.low[i] = self.v.x[i] - SIGMA * (self.v.x[i] - self.point.lb[i])
            self.high[i] = self.v.x[i] + SIGMA * (self.point.ub[i] - self.v.x[i])
        for i in range(n, self.v.n):
            self.low[i], self.high[i] = (1 - SIGMA) * self.v.x[i], INFINITY
        return self.search.quasi_wolfe(1, INFINITY if self.projected else self.merit_path.first_kink())

    cdef void adopt(self) noexcept nogil:
        """Move the point to v, where the barrier was last evaluated."""
        self.note_change(self.barrier.f - self.point.f)
        self.point.x[:] = self.v.x[:self.point.n]
        self.point.g[:] = self.barrier.g
        self.point.f, self.point.exact = self.barrier.f, True
        self.point.measure()

    cdef void update_merit(self) noexcept nogil:
        self.v.f = self.barrier.merit(self.v.x, self.point.f)
        self.barrier.merit_gradient(self.v.x, self.point.g, self.v.g)

    cdef bint lower_mu(self) noexcept nogil:
        """False at the end of the path."""
        if self.barrier.mu <= self.last_mu or self.m * self.barrier.mu <= LAST_GAP * fabs(self.point.f):
            return False
        self.barrier.mu *= MU_DECAY
        self.update_merit()
        return True

    cdef bint settle_on_bounds(self) except -1 nogil:
        """Put on its bound each variable that Newton's method in it alone would take there, if f falls."""
        cdef Py_ssize_t i, k
        cdef double s, slope = 0, norm = 0
        with gil:
            np.abs(self.model.matrix().diagonal(), out=np.asarray(self.diagonal))
        self.face.identify(True)
        self.path.follow()
        for k in range(self.m):
            i, s = self.barrier.owner[k], slack(self.barrier, self.v.x, k)
            if self.barrier.side[k] * self.point.g[i] > s * self.diagonal[i]:
                if s * self.barrier.side[k] * self.point.g[i] <= 1e3 * self.barrier.mu:  # as on the path
                    self.path.d[i] = self.barrier.bound[k] - self.point.x[i]
                    slope += self.point.g[i] * self.path.d[i]
                    norm += s * s
        if norm == 0:
            return False
        self.path.set_direction(slope, sqrt(norm), True)
        self.path.try_step(1)
        if not decreases(self.path, 0, self.path.rounding()):
            return False
        self.take_step("bounds")
        return True
