"""What the bound-constrained methods have in common: starting, recording steps, and stopping."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, isfinite

from ..base.checks cimport check_sizes
from ..base.monitor cimport as_stop
from ..base.types cimport CONVERGED, DIVERGED, EVALUATION_LIMIT, NOT_FINITE, PAUSED, RUNNING, STALLED
from ..objectives.quadratic cimport Quadratic

import numpy as np

from ..box.quadratic_path import QuadraticPath


cdef double MAX_X_NORM = 1e50  # a larger ‖x‖ counts as divergence, well before products overflow
cdef int MAX_TINY_STEPS = 10  # consecutive steps within the rounding of x that count as a stall (tuned)


cdef class BoxMethod:
    """A subclass implements `iterate`: until `finished`, search the path and `take_step`, or `give_up`."""

    def __init__(
        self, Objective objective, Preconditioner preconditioner, StoppingTest test, Monitor monitor
    ):
        self.objective, self.preconditioner = objective, preconditioner
        self.test, self.monitor = test, monitor
        self.face = preconditioner.face
        self.point = self.face.point
        check_sizes(self.point.n == test.point.n)
        self.path = (QuadraticPath if isinstance(objective, Quadratic) else Path)(objective, self.face)
        self.best_x, self.best_g = np.empty(objective.n), np.empty(objective.n)

    def run(self, double budget=INFINITY, bint resume=False):
        """Improve the point in place for at most `budget` iterations, and return why it stopped.

        Pass `resume` if neither x nor the problem has changed since the last run: a paused method then goes
        on where it left off.
        """
        self.resumed = resume and self.outcome == PAUSED and self.resumed
        self.outcome, self.last_iteration = RUNNING, self.monitor.nit + <int64_t>min(budget, 1e18)
        with nogil:
            if not self.resumed:
                self.begin()
            if not self.finished():
                self.iterate()
                self.resumed = True
            self.finish(self.monitor.reached)
            if self.outcome != CONVERGED and self.above_best > self.path.rounding():
                if self.best_f <= self.point.f:  # a method that this one called may have done better
                    self.restore_best()
        return as_stop(self.outcome)

    cdef int begin(self) except -1 nogil:
        self.above_best = self.tiny_steps = 0
        self.point.evaluate(self.objective)
        if all_finite(self.point):
            return self.test.begin()
        return self.finish(NOT_FINITE)

    cdef int iterate(self) except -1 nogil:
        raise NotImplementedError

    cdef bint finished(self) except -1 nogil:
        """Call it before each iteration. It may replace the gradient by a more accurate one."""
        if self.outcome != RUNNING or self.monitor.reached != RUNNING or self.diverged():
            return True
        if self.test.met():
            return self.finish(CONVERGED)
        if self.tiny_steps >= MAX_TINY_STEPS or self.test.stagnated:
            self.give_up()
        return self.halted()

    cdef bint finish(self, Outcome outcome) noexcept nogil:
        """Record why this run ends; the first reason is kept. Returns True."""
        if self.outcome == RUNNING:
            self.outcome = outcome
        return True

    cdef bint diverged(self) noexcept nogil:
        return not (self.point.f > -INFINITY and self.point.x_norm < MAX_X_NORM) and self.finish(DIVERGED)

    cdef bint halted(self) except -1 nogil:
        """Whether the run has ended, by a limit, the callback or its work budget."""
        if self.objective.nfev >= self.objective.max_evaluations:
            self.monitor.reach(EVALUATION_LIMIT)
        if self.monitor.interrupted():
            return True
        return self.outcome != RUNNING or self.monitor.nit >= self.last_iteration and self.finish(PAUSED)

    cdef int take_step(self, const char* phase) except -1 nogil:
        """Accept the path's trial step as one iteration."""
        self.note_change(self.path.change)
        self.path.accept()
        if self.path.activated or self.path.distance > DBL_EPSILON * self.point.x_norm:
            self.tiny_steps = 0
        else:
            self.tiny_steps += 1
        return self.report(phase)

    cdef int report(self, const char* phase) except -1 nogil:
        """Count the point as one iteration."""
        self.monitor.step(
            self.point.x, self.point.f, self.point.optimality() if self.monitor.observed else 0, phase
        )
        return 0

    cdef void note_change(self, double change) noexcept nogil:
        """Call it before f changes. If f is about to rise from its least value, save the point."""
        if self.above_best == 0 and change > 0:
            self.best_x[:] = self.point.x
            self.best_g[:] = self.point.g
            self.best_f = self.point.f
        self.above_best = max(0.0, self.above_best + change)

    cdef int give_up(self) except -1 nogil:
        """No step makes progress. That ends the solve, unless the gradient can be made more accurate."""
        self.tiny_steps = 0
        if not self.test.retry():
            self.finish(STALLED)
        return 0

    cdef void restore_best(self) noexcept nogil:
        self.point.x[:] = self.best_x
        self.point.g[:] = self.best_g
        self.point.f, self.point.exact, self.resumed = self.best_f, False, False
        self.point.measure()


cdef bint all_finite(Point point) noexcept nogil:
    cdef Py_ssize_t i
    cdef bint finite = isfinite(point.f)
    for i in range(point.n):
        finite &= isfinite(point.g[i]) != 0
    return finite
