"""ASA-BCP: move the variables estimated active to their bounds, then take a truncated-Newton step.

A. Cristofari, M. De Santis, S. Lucidi and F. Rinaldi (2017), "A two-stage active-set algorithm for
bound-constrained optimization", algorithm 1 and section 4.1.
"""

cimport cython
from libc.math cimport exp, fabs, isfinite, sqrt

from ..base.checks cimport require
from ..base.threads cimport kernel_t
from ..box.line_search cimport armijo_search, decreases
from ..directions.truncated_newton cimport TruncatedNewton
from .method cimport BoxMethod

import numpy as np


cdef int Z = 20  # most iterations between checkpoints; from the paper, which gives no value for the others
cdef double BETA = 0.5  # decay of Δ
cdef double GAMMA = 1e-4  # the Armijo parameter
cdef double EPSILON_DECAY = 0.1
cdef double ETA_DECAY = 0.5  # of the forcing term, after each step on which the model held (tuned)
cdef double MIN_ETA_SHARE = 0.01
cdef double MIN_GAIN = 0.4  # of gᵀs, by which f then falls; the model promises a half


@cython.final
cdef class AsaBcp(BoxMethod):
    cdef TruncatedNewton newton
    cdef double epsilon
    cdef double radius  # Δ: a direction no longer than this is followed without a test of f
    cdef double[::1] values  # f at the last M + 1 checkpoints, less f now, to keep their digits
    cdef Py_ssize_t checkpoints
    cdef int unchecked_steps  # steps since the latest checkpoint
    cdef double[::1] checkpoint_x, checkpoint_d  # that checkpoint, and its direction
    cdef double checkpoint_slope, checkpoint_norm

    def __init__(self, objective, preconditioner, test, monitor, lookback=99):
        super().__init__(objective, preconditioner, test, monitor)
        self.newton = TruncatedNewton(self.path, preconditioner, monitor)
        require(lookback >= 0, "the lookback must not be negative")
        self.values = np.zeros(lookback + 1)
        self.checkpoint_x, self.checkpoint_d = np.empty((2, self.point.n))

    cdef int iterate(self) except -1 nogil:
        cdef Py_ssize_t k = 0
        cdef bint moved
        cdef double share = 1  # of the paper's forcing term
        self.epsilon = max(min(1e-6, self.point.step_norm ** -3), 1e-100)
        self.radius = self.checkpoints = self.unchecked_steps = 0
        while not self.finished():
            moved = self.move_active()
            if moved and self.finished():
                break
            if not (self.move_free(share * min(1.0, 0.1 + exp(-0.001 * k))) or moved):
                self.give_up()
                self.checkpoints = 0
            share = max(ETA_DECAY * share, MIN_ETA_SHARE) if self.model_held() else 1
            k += 1
        return 0

    cdef bint model_held(self) noexcept nogil:
        """Whether the latest step was taken whole, and lowered f about as promised."""
        cdef bint is_whole = self.path.alpha == 1 and not self.path.clipped
        return is_whole and self.path.change <= MIN_GAIN * self.path.linear

    cdef bint move_active(self) except -1 nogil:
        """Stage one, as in section 4.1.1: ε falls until the step lowers f as much as proposition 5 says."""
        cdef double* sums
        cdef double promised
        while self.estimate() > 0 and self.epsilon > 0 and not self.monitor.interrupted():
            self.point.everything.run(<kernel_t>complement, <void*>self)
            self.face.adopt()
            self.path.follow()
            sums = self.point.everything.run(<kernel_t>step_to_bounds, <void*>self)
            self.path.set_direction(sums[0], sqrt(sums[1]), True)
            self.path.try_step(1)
            promised = 0.5 * self.path.d_norm ** 2 / self.epsilon  # at most half of -gᵀs, by (32)
            if decreases(self.path, promised / -self.path.initial_slope, 0):
                self.step("active set")
                self.estimate()
                return True
            self.epsilon *= EPSILON_DECAY
        return False

    cdef Py_ssize_t estimate(self) noexcept nogil:
        """Make N the face. Returns how many of the other variables are off their bounds."""
        cdef double off_bounds = self.point.everything.run(<kernel_t>mark_estimate, <void*>self)[0]
        self.face.adopt()
        return <Py_ssize_t>off_bounds

    cdef bint move_free(self, double eta) except -1 nogil:
        """Stage two, steps 9 to 29. False if there is no step."""
        self.newton.set_direction(eta)
        if self.monitor.interrupted():
            return True
        cdef bint descends = self.path.initial_slope < 0, short = self.path.d_norm <= self.radius
        if self.unchecked_steps == 0 or self.unchecked_steps >= Z or not (short and descends):
            if self.unchecked_steps and self.reference() <= 0:
                return self.backtrack()
            self.checkpoint()
        if short and descends:
            self.path.try_step(1)
            self.radius *= BETA
            if isfinite(self.path.change) and self.path.linear < 0:
                self.path.differentiate()
                if isfinite(self.path.slope):
                    self.unchecked_steps += 1
                    self.step("newton")
                    return True
            if self.unchecked_steps:
                return self.backtrack()
        return descends and self.search()

    cdef bint search(self) except -1 nogil:
        """Steps 28 and 29, from a checkpoint."""
        self.unchecked_steps = 0
        if not armijo_search(self.path, GAMMA, self.reference()):
            return False
        self.step("newton")
        if self.checkpoints == 1:
            self.radius = self.path.distance  # Δ₀, in the units of x
        return True

    cdef int step(self, const char* phase) except -1 nogil:
        self.shift_values(self.path.change)
        return self.take_step(phase)

    cdef void shift_values(self, double change) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(min(self.checkpoints, self.values.shape[0])):
            self.values[j] -= change

    cdef double reference(self) noexcept nogil:
        """f_R - f."""
        cdef Py_ssize_t j
        cdef double highest = self.values[0]
        for j in range(1, min(self.checkpoints, self.values.shape[0])):
            highest = max(highest, self.values[j])
        return highest

    cdef void checkpoint(self) noexcept nogil:
        self.values[self.checkpoints % self.values.shape[0]] = 0
        self.checkpoints += 1
        self.unchecked_steps = 0
        self.checkpoint_x[:] = self.point.x
        self.checkpoint_d[:] = self.path.d
        self.checkpoint_slope, self.checkpoint_norm = self.path.initial_slope, self.path.d_norm

    cdef bint backtrack(self) except -1 nogil:
        """The unchecked steps did not lower f: return to the checkpoint, and search along its direction."""
        cdef double change = self.values[(self.checkpoints - 1) % self.values.shape[0]]
        self.shift_values(change)
        self.note_change(change)
        self.point.x[:] = self.checkpoint_x
        self.point.evaluate(self.objective)
        self.estimate()
        self.path.follow()
        self.path.d[:] = self.checkpoint_d
        self.path.set_direction(self.checkpoint_slope, self.checkpoint_norm, False)
        return self.search()


cdef int mark_estimate(AsaBcp self, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    """(9) to (13). A variable is active if it is within ε times its multiplier of the bound that -g faces."""
    cdef Py_ssize_t i
    cdef double g, near, far
    for i in range(lo, hi):
        g, near, far = self.point.g[i], self.point.x[i] - self.point.lb[i], self.point.ub[i] - self.point.x[i]
        if g < 0:
            near, far = far, near
        if g == 0 or near > self.epsilon * fabs(g):
            self.face.free[i] = near + far > 0
        else:
            self.face.free[i] = near > 0 and near > self.epsilon * fabs(g) / (1 + (near / far) ** 2)
            sums[0] += near > 0 and not self.face.free[i]
    return 0


cdef int complement(AsaBcp self, Py_ssize_t lo, Py_ssize_t hi, double* _sums) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(lo, hi):
        self.face.free[i] = not self.face.free[i]
    return 0


cdef int step_to_bounds(AsaBcp self, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(lo, hi):
        if self.face.free[i]:
            self.path.d[i] = (self.point.lb[i] if self.point.g[i] > 0 else self.point.ub[i]) - self.point.x[i]
            sums[0] += self.point.g[i] * self.path.d[i]
            sums[1] += self.path.d[i] ** 2
    return 0
