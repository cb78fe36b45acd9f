# build: reorder sums
"""Mehrotra's predictor-corrector method (1992) for a convex QP with bounds alone.

Without constraints the iterates can stay inside the box, the Newton matrix is H plus a positive diagonal, and
each loop runs over all variables alike. An iteration then takes a third of the general method's time.
The primal-dual active-set method finishes, and where its steps are cheap it is tried first.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from ..base.monitor cimport Monitor, as_stop
from ..base.threads cimport BLOCK, vectorized
from ..base.types cimport CONVERGED, RUNNING, STALLED, Outcome
from ..box.point cimport clip
from ..ldl.numeric cimport Ldl
from ..ldl.solver cimport HELD
from .primal_dual cimport PrimalDual

import numpy as np


cdef double MAX_NEGATIVE_CURVATURE = 1e-10  # relative to the diagonal
cdef double MAX_SHIFT_SHARE = 0.01  # of the curvature along the first step, for which a lesser shift will do
cdef double PROXIMAL = 1e-13  # likewise, in an interior-point step
cdef double FACE_PROXIMAL = 1e-11  # and in a step on a face
cdef double TO_BOUNDARY = 0.995  # the share of the longest step that is taken
cdef double MAX_TO_BOUNDARY = 1 - 1e-6  # to which it rises as the predictor gains more
cdef double FIRST_FORCE = 0.3  # of the first multipliers, relative to the gradient
cdef double FIRST_GAP = 1e-8  # at which a face is tried, relative to the fall of f
cdef double GAP_STEP = 1e-3  # from one such try to the next
cdef int MAX_FACES = 5  # the last is tried far below rounding, as a degenerate variable's error is √gap
cdef double EARLY_GAP = 3e-3  # from which there is one earlier try, once the guess has nearly settled
cdef double ACTIVE_SHARE = 0.75  # of its distance, that the predictor covers toward an active bound
cdef int MAX_ITERATIONS = 100


cdef struct Side:  # the lower or the upper bounds. Where there is none, t is 1 and the others are 0.
    double sign
    double* has
    double* t  # the distance
    double* z
    double* dz
    double* target  # the wanted change of t z, over t


cdef struct Rates:  # the greatest at which a distance and a multiplier fall, relative to themselves
    double distance, multiplier


@cython.final
cdef class BoxInterior:
    cdef PrimalDual guesses
    cdef Ldl ldl
    cdef Py_ssize_t n
    cdef const double[::1] lb, ub, scale
    cdef double[::1] x, g, newton, dx, diagonal, rhs, face
    cdef object storage
    cdef Side sides[2]
    cdef readonly bint is_convex  # up to `rounding`, as the first factorization has shown
    cdef double rounding, bounds, gap, f
    cdef double length, dual_length  # of the step in x, and of that in the multipliers, which may be longer

    def __init__(
        self, Csr H, Ldl ldl, const double[::1] q, const double[::1] lb, const double[::1] ub,
        double rounding=MAX_NEGATIVE_CURVATURE,
    ):
        """Negative curvature of up to `rounding` times the diagonal does not count."""
        self.guesses = PrimalDual(H, ldl, q, lb, ub)
        cdef double[:, ::1] work = np.zeros((15, H.rows))
        self.ldl, self.n, self.lb, self.ub, self.scale = ldl, H.rows, lb, ub, H.scale
        self.rounding = min(rounding, MAX_NEGATIVE_CURVATURE)
        self.face, self.storage = self.guesses.face, work
        self.g, self.newton, self.dx, self.diagonal, self.rhs = work[0], work[1], work[2], work[3], work[4]
        self.sides[0] = Side(1, &work[5, 0], &work[6, 0], &work[7, 0], &work[8, 0], &work[9, 0])
        self.sides[1] = Side(-1, &work[10, 0], &work[11, 0], &work[12, 0], &work[13, 0], &work[14, 0])

    def run(self, double[::1] x, Monitor monitor, finish):
        """Replace x by a better guess at the solution. RUNNING if H is indefinite; x is then unchanged.

        `finish(point)` may change a point whose active set has not settled, and says if that solves it.
        """
        check_sizes(len(x) == self.n)
        self.guesses.finish = finish
        cdef const double[::1] own = self.guesses.H.row_measures()[0]
        cdef Py_ssize_t i
        cdef Outcome outcome
        with nogil:
            self.x = x
            outcome = self.solve(monitor)
            for i in range(self.n):  # the shift of a coupled variable with no diagonal depends on the units
                self.is_convex &= own[i] > 0 or self.guesses.sizes[i] == 0
        return as_stop(monitor.reached if outcome != CONVERGED and monitor.reached != RUNNING else outcome)

    cdef Outcome solve(self, Monitor monitor) except? STALLED nogil:
        cdef double level = FIRST_GAP, first
        cdef int _, faces = 0
        cdef bint is_definite, is_due, is_early, may_be_early = True
        self.is_convex = self.newton_step(self.rounding, monitor)
        is_definite = self.is_convex and self.reaches_minimum(self.rounding)
        if is_definite and self.guesses.starts_cheaply(self.x, self.newton):
            if self.solve_face(self.rounding, False, monitor):
                return CONVERGED
        if not self.start(monitor):
            return RUNNING
        first = self.f
        for _ in range(MAX_ITERATIONS):
            is_due = self.gap_is_below(level, first)
            is_early = may_be_early and self.gap_is_below(EARLY_GAP, first) and self.guesses.has_settled()
            if is_due or is_early:
                if not self.gap < INFINITY:
                    break
                if self.solve_face(FACE_PROXIMAL, not is_due, monitor):
                    return CONVERGED
                may_be_early = False
                if is_due:
                    level, faces = GAP_STEP * level, faces + 1
            self.guesses.earlier[:] = self.face
            if faces == MAX_FACES or not self.bounds or not self.step(monitor):
                break
            if monitor.step(self.x, self.f, self.gap, "interior"):
                break
        self.guesses.go_to_face(self.x)
        return STALLED

    cdef bint solve_face(self, double proximal, bint is_early, Monitor monitor) except -1 nogil:
        if not self.guesses.solve(self.x, proximal, is_early, monitor):
            return False
        monitor.step(self.x, self.guesses.evaluate(self.x, self.g), 0, "face")
        return True

    cdef bint gap_is_below(self, double level, double first) noexcept nogil:
        return not self.gap > level * min(fabs(first - self.f), fabs(self.f) + level * fabs(first - self.f))

    cdef bint start(self, Monitor monitor) except -1 nogil:
        """Move inside, as far as the Newton step from x would cross the bounds. False if H is indefinite."""
        cdef Py_ssize_t i, k
        cdef double width, margin, crossing = 0, slope = 0, products = 0
        cdef Side side
        if self.rounding == MAX_NEGATIVE_CURVATURE:
            if not self.is_convex:
                return False
        elif not (self.is_convex and self.reaches_minimum(MAX_NEGATIVE_CURVATURE)):
            if not self.newton_step(MAX_NEGATIVE_CURVATURE, monitor):
                return False
        self.bounds = 0
        for i in range(self.n):
            width = self.ub[i] - self.lb[i]
            self.sides[0].has[i] = width > 0 and self.lb[i] > -INFINITY
            self.sides[1].has[i] = width > 0 and self.ub[i] < INFINITY
            self.bounds += self.sides[0].has[i] + self.sides[1].has[i]
            self.dx[i] = clip(self.x[i] - self.newton[i], self.lb[i], self.ub[i])
            crossing += fabs(self.x[i] - self.newton[i] - self.dx[i]) * sqrt(self.scale[i]) / self.n
            slope += (width > 0) * fabs(self.g[i]) / sqrt(self.scale[i]) / self.n
        for i in range(self.n):
            margin = (crossing + slope or 1) / sqrt(self.scale[i])
            margin = max(margin, 1e3 * DBL_EPSILON * fabs(self.dx[i]))
            margin = min(margin, 0.5 * (self.ub[i] - self.lb[i]))
            self.x[i] = clip(self.dx[i], self.lb[i] + margin, self.ub[i] - margin)
            self.sides[0].t[i] = max(self.x[i] - self.lb[i], margin) if self.sides[0].has[i] else 1
            self.sides[1].t[i] = max(self.ub[i] - self.x[i], margin) if self.sides[1].has[i] else 1
            self.dx[i], self.face[i] = margin, 0
        self.f = self.guesses.evaluate(self.x, self.g)
        for i in range(self.n):
            products += (fabs(self.g[i]) + slope * sqrt(self.scale[i])) * self.dx[i] / self.n
        self.gap = 0
        for k in range(2):
            side = self.sides[k]
            for i in range(self.n):
                side.z[i] = side.has[i] * FIRST_FORCE * products / side.t[i]
                self.gap += side.t[i] * side.z[i]
        return True

    cdef bint newton_step(self, double share, Monitor monitor) except -1 nogil:
        """Find dx with this share of the diagonal added to H. False if that is indefinite."""
        cdef Py_ssize_t i
        for i in range(self.n):
            self.diagonal[i] = self.scale[i] * (share if self.lb[i] < self.ub[i] else HELD)
        if not self.guesses.updates.factor(self.diagonal, monitor) or self.ldl.repaired:
            return False
        self.guesses.evaluate(self.x, self.g)
        self.ldl.solve(self.g, self.newton)
        return True

    cdef bint reaches_minimum(self, double share) noexcept nogil:
        """Whether this share of the diagonal is small beside the curvature along the Newton step."""
        cdef Py_ssize_t i
        cdef double curvature = 0, shift = 0
        for i in range(self.n):
            curvature += self.g[i] * self.newton[i]
            shift += share * self.scale[i] * self.newton[i] * self.newton[i]
        return shift <= MAX_SHIFT_SHARE * curvature

    cdef bint step(self, Monitor monitor) except -1 nogil:
        cdef double predicted = 0
        prepare_predictor(self)
        if not self.guesses.updates.factor(self.diagonal, monitor):
            return False
        self.ldl.solve(self.rhs, self.dx)
        self.complete_step(1)
        predict(self, self.length, &predicted)
        predicted /= self.gap
        prepare_corrector(self, predicted ** 3 * self.gap / self.bounds, min(10 * self.length, 1))
        self.ldl.solve(self.rhs, self.dx)
        self.complete_step(clip(1 - predicted, TO_BOUNDARY, MAX_TO_BOUNDARY))
        move(self)
        self.f = self.guesses.evaluate(self.x, self.g)
        return True

    cdef void complete_step(self, double share) noexcept nogil:
        """Find dz, and take this share of the longest steps, or 1 if that is less."""
        cdef Rates rates = Rates(share, share)
        change_multipliers(self.sides[0], self.n, &self.dx[0], &rates)
        change_multipliers(self.sides[1], self.n, &self.dx[0], &rates)
        self.dual_length = share / rates.multiplier
        self.length = min(share / rates.distance, self.dual_length)


cdef vectorized prepare_predictor(BoxInterior self) noexcept nogil:
    cdef Side lower = self.sides[0], upper = self.sides[1]
    cdef Py_ssize_t i
    cdef double floor
    for i in range(self.n):
        floor = self.scale[i] * (PROXIMAL if self.lb[i] < self.ub[i] else HELD)
        self.diagonal[i] = floor + lower.z[i] / lower.t[i] + upper.z[i] / upper.t[i]
    for i in range(self.n):
        lower.target[i], upper.target[i], self.rhs[i] = -lower.z[i], -upper.z[i], -self.g[i]
    return 0


cdef vectorized change_multipliers(Side side, Py_ssize_t n, const double* dx, Rates* fastest) noexcept nogil:
    cdef Py_ssize_t i, start = 0, stop
    cdef double rate, larger
    cdef Rates rates = fastest[0]
    while start < n:  # a sum vectorizes where a maximum does not, and few blocks raise the rates
        stop, larger = min(start + BLOCK, n), 0
        for i in range(start, stop):
            rate = side.has[i] * side.sign * dx[i] / side.t[i]
            side.dz[i] = side.target[i] - side.z[i] * rate
            larger += 1.0 if (rate < -rates.distance) | (side.dz[i] < -rates.multiplier * side.z[i]) else 0.0
        for i in range(start, stop if larger else start):
            if side.has[i] * side.sign * dx[i] < -rates.distance * side.t[i]:
                rates.distance = -side.sign * dx[i] / side.t[i]
            if side.dz[i] < -rates.multiplier * side.z[i]:
                rates.multiplier = -side.dz[i] / side.z[i]
        start = stop
    fastest[0] = rates
    return 0


cdef vectorized predict(BoxInterior self, double length, double* gap) noexcept nogil:
    """The gap after the predictor's step, and the active set by Tapia's indicator."""
    cdef Side lower = self.sides[0], upper = self.sides[1]
    cdef Py_ssize_t i
    cdef double dx, total = 0
    for i in range(self.n):
        dx = self.dx[i]
        total += (lower.t[i] + length * dx) * (lower.z[i] + length * lower.dz[i])
        total += (upper.t[i] - length * dx) * (upper.z[i] + length * upper.dz[i])
        self.face[i] = (upper.has[i] if dx > ACTIVE_SHARE * upper.t[i] else 0.0) - (
            lower.has[i] if -dx > ACTIVE_SHARE * lower.t[i] else 0.0
        )
    gap[0] = total
    return 0


cdef vectorized prepare_corrector(BoxInterior self, double goal, double trust) noexcept nogil:
    """The second-order term is that of a whole step, and misleads when only a short one is possible."""
    cdef Side side
    cdef Py_ssize_t i, k
    cdef double force
    for k in range(2):
        side = self.sides[k]
        for i in range(self.n):
            force = side.has[i] * (goal - trust * side.sign * self.dx[i] * side.dz[i]) / side.t[i]
            side.target[i] += force
            self.rhs[i] += side.sign * force
    return 0


cdef vectorized move(BoxInterior self) noexcept nogil:
    cdef Side side
    cdef Py_ssize_t i, k
    cdef double gap = 0, length = self.length, dual_length = self.dual_length
    for i in range(self.n):
        self.x[i] = clip(self.x[i] + length * self.dx[i], self.lb[i], self.ub[i])
    for k in range(2):
        side = self.sides[k]
        for i in range(self.n):
            side.t[i] += length * side.has[i] * side.sign * self.dx[i]
            side.z[i] += dual_length * side.dz[i]
            gap += side.t[i] * side.z[i]
    self.gap = gap
    return 0
