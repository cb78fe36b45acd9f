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


cdef double SIGMA = 0.9  # the fraction of the way to the boundary that a step may go, from the paper

# These are not from the paper.
cdef double MARGIN = 0.1  # the start's relative distance from the bounds; less makes the first μ too small
cdef int MAX_MARGINS = 8  # to try while f is not finite at the start, each MARGIN times the last
cdef double MIN_RELATIVE_WIDTH = 1e-13  # a narrower interval has no usable interior
cdef double MIN_WIDTH = 1e-100
cdef double FIRST_MU = 0.1  # relative to the mean of |g| s at the start
cdef double MU_DECAY = 0.1
cdef double CENTRED_DECREMENT = 10  # μ falls when the Newton decrement is below this many μ for each bound
cdef double MIN_MU = 1e-13  # relative to the first
cdef double MIN_GAP = 1e-9  # Σzs, relative to f
cdef double MAX_ACTIVE_GAP = 1e3  # |g| s of a bound that is taken to be active, in multiples of μ


@cython.final
cdef class ProjectedInterior(BoxMethod):
    """`system(movable, monitor)` solves the Newton equations; see sparsebox._methods.inertia_correction."""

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
    cdef double min_mu
    cdef object asa
    cdef readonly bint only_asa  # f is not finite inside the box, so ASA did the whole of the last run

    def __init__(self, objective, preconditioner, test, monitor, system, search="quasi-wolfe"):
        super().__init__(objective, preconditioner, test, monitor)
        self.make_system, self.projected = system, search == "quasi-wolfe"
        self.model = NewtonModel(objective, self.face)
        self.diagonal, self.rhs = np.empty((2, objective.n))
        self.asa = Asa(objective, preconditioner, test, monitor)

    cdef read_bounds(self):
        """They may change between runs. A variable with no interior stays fixed until ASA takes over."""
        x, lb, ub = np.asarray(self.point.x), np.asarray(self.point.lb), np.asarray(self.point.ub)
        narrow = ub - lb <= MIN_RELATIVE_WIDTH * np.abs(x) + MIN_WIDTH
        lb, ub = np.where(narrow, x, lb), np.where(narrow, x, ub)
        self.system = self.make_system(lb < ub, self.monitor)
        self.barrier = Barrier(self.objective, lb, ub)
        self.m = self.barrier.n - self.objective.n
        self.low, self.high = np.zeros((2, self.barrier.n))
        self.v = Point(np.zeros(self.barrier.n), self.low, self.high, None, self.face.region.threads)
        self.merit_path = Path(self.barrier, Face(self.v))
        self.search = ProjectedSearch(self.merit_path)

    cdef int begin(self) except -1 nogil:
        self.only_asa = False
        return BoxMethod.begin(self)

    cdef int iterate(self) except -1 nogil:
        """The iterates never reach a bound, so ASA finishes, on the face that they approach."""
        cdef bint passed
        with gil:
            self.read_bounds()
        self.only_asa = not self.start_inside()
        if not self.only_asa:
            passed = self.follow_central_path()
            if not (self.halted() or self.move_to_bounds()) and passed:
                self.finish(CONVERGED)
        if not self.halted():
            with gil:
                self.finish(self.asa.run(self.last_iteration - self.monitor.nit))
        return 0

    cdef bint follow_central_path(self) except -1 nogil:
        """Newton steps for a falling μ. True if they pass the stopping test."""
        cdef bint found
        while not (self.diverged() or self.halted() or self.test.stagnated):
            if self.test.met():
                return True
            self.newton_direction()
            found = self.merit_path.initial_slope < 0 and self.find_step()
            if found:
                self.merit_path.accept()
                self.copy_iterate()
                self.report("interior")
            if not found or -self.merit_path.initial_slope <= CENTRED_DECREMENT * self.m * self.barrier.mu:
                if not self.lower_mu():
                    break
        return False

    cdef bint start_inside(self) except -1 nogil:
        """Move x off its bounds, and choose μ and z in scale with the problem. False if f is not finite."""
        cdef Py_ssize_t i, k, n = self.point.n
        cdef double s, total = 0, size = self.point.scaled_norm() / sqrt(n) or 1.0, margin = MARGIN
        self.barrier.mu = 1
        for _ in range(MAX_MARGINS):
            if self.try_start(margin, size):
                break
            margin *= MARGIN
        else:
            return False
        self.copy_iterate()
        for k in range(self.m):
            i, s = self.barrier.variable[k], slack(self.barrier, self.v.x, k)
            total += fabs(self.point.g[i]) * min(s, size * sqrt(self.point.metric[i]))
        self.barrier.mu = FIRST_MU * (total / self.m if total > 0 else self.point.residual * size or 1.0)
        self.min_mu = MIN_MU * self.barrier.mu
        for k in range(self.m):
            self.v.x[n + k] = self.barrier.mu / slack(self.barrier, self.v.x, k)
        self.update_merit()
        return True

    cdef bint try_start(self, double margin, double size) except -1 nogil:
        """Evaluate the merit function at a relative distance `margin` from the bounds. True if finite."""
        cdef Py_ssize_t i, k
        cdef double x, distance
        self.v.x[:] = 1
        self.v.x[:self.point.n] = self.point.x
        for k in range(self.m):
            i = self.barrier.variable[k]
            x = max(fabs(self.point.x[i]), size * sqrt(self.point.metric[i]))
            distance = margin * min(x, self.point.ub[i] - self.point.lb[i])
            if slack(self.barrier, self.v.x, k) < distance:
                self.v.x[i] = self.barrier.bound[k] + self.barrier.sign[k] * distance
        self.v.evaluate(self.barrier)
        return isfinite(self.v.f) and isfinite(self.v.residual)

    cdef int newton_direction(self) except -1 nogil:
        """Δx from (6.1), and Δz from it."""
        cdef Py_ssize_t i, k, n = self.point.n
        cdef double s, z, slope = 0, norm = 0, mu = self.barrier.mu
        for i in range(n):
            self.diagonal[i], self.rhs[i] = 0, -self.point.g[i]
        for k in range(self.m):
            i, s = self.barrier.variable[k], slack(self.barrier, self.v.x, k)
            self.diagonal[i] += self.v.x[n + k] / s
            self.rhs[i] += self.barrier.sign[k] * mu / s
        with gil:
            step = self.system.solve(self.model.matrix(), np.asarray(self.diagonal), np.asarray(self.rhs))
            np.asarray(self.merit_path.d)[:n] = step
        for k in range(self.m):
            i, s, z = self.barrier.variable[k], slack(self.barrier, self.v.x, k), self.v.x[n + k]
            self.merit_path.d[n + k] = (mu - z * (s + self.barrier.sign[k] * self.merit_path.d[i])) / s
        for i in range(self.v.n):
            slope += self.v.g[i] * self.merit_path.d[i]
            norm += self.merit_path.d[i] ** 2
        return self.merit_path.set_direction(slope, sqrt(norm), False)

    cdef bint find_step(self) except -1 nogil:
        """Search along the projection onto Ωₖ or, in the conventional method, up to its boundary."""
        cdef Py_ssize_t i, n = self.point.n
        for i in range(n):
            self.low[i] = self.v.x[i] - SIGMA * (self.v.x[i] - self.point.lb[i])
            self.high[i] = self.v.x[i] + SIGMA * (self.point.ub[i] - self.v.x[i])
        for i in range(n, self.v.n):
            self.low[i], self.high[i] = (1 - SIGMA) * self.v.x[i], INFINITY
        return self.search.quasi_wolfe(1, INFINITY if self.projected else self.merit_path.first_kink())

    cdef void copy_iterate(self) noexcept nogil:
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
        """False at the end of the central path."""
        if self.barrier.mu <= self.min_mu or self.m * self.barrier.mu <= MIN_GAP * fabs(self.point.f):
            return False
        self.barrier.mu *= MU_DECAY
        self.update_merit()
        return True

    cdef bint move_to_bounds(self) except -1 nogil:
        """Put on its bound each variable that a coordinate Newton step would take there, if f falls."""
        cdef Py_ssize_t i, k
        cdef double s, slope = 0, norm = 0
        with gil:
            np.abs(self.model.matrix().diagonal(), out=np.asarray(self.diagonal))
        self.face.identify(True)
        self.path.follow()
        for k in range(self.m):
            i, s = self.barrier.variable[k], slack(self.barrier, self.v.x, k)
            if self.barrier.sign[k] * self.point.g[i] > s * self.diagonal[i]:
                if s * self.barrier.sign[k] * self.point.g[i] <= MAX_ACTIVE_GAP * self.barrier.mu:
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
