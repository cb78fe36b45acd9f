# build: reorder sums
"""The primal-dual active-set method for a convex box QP (Hintermüller, Ito and Kunisch 2002).

It minimizes on a face, releases the bounds that pull, adds those that are violated, and updates its factor.
Nothing makes it converge, so it gives up when it falls behind the rate of an interior-point method.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, log, sqrt

from ..base.checks cimport check_sizes
from ..base.types cimport offset_t
from ..ldl.numeric cimport Ldl
from ..ldl.solver cimport HELD

import numpy as np


cdef double SETTLED = 1e-11  # a proximal step's decrease, over f
cdef double MAX_RATE = 0.995  # a proximal step's decrease, over the one before
cdef double MAX_PROXIMAL_SHARE = 1e-3  # of the curvature along a step that reaches the minimum on its face
cdef int MIN_FACE_STEPS = 3
cdef int MAX_FACE_STEPS = 999
# The rest are tuned.
cdef double PASS_COST = 10  # of a step for each variable, in the time that a solve takes for an entry
cdef double STEP_GAIN = 2.5  # by which an interior-point step lowers the error
cdef double LEAD_SHARE = 0.5  # of its cost so far, up to which a lead over that rate counts
cdef double CHEAP_GUESS = 0.3  # of the cost of such a step
cdef double SETTLED_CHANGE = 0.2  # of the active set, from one guess to the next
cdef double SETTLED_COST = 1.2  # of the updates for that change, in factorizations
cdef double SMALL_ERROR = 1e-7  # of a guess, relative to the forces, from which it may be good enough
cdef double NEGLIGIBLE_ERROR = 1e-12  # the same, while the guesses still improve
cdef double SMALL_STEP = 0.03  # from one test of that to the next
cdef double MAX_PEAK_SIZE = 10  # violated bounds for each local maximum, up to which all are added
cdef double GAP_SHARE = 0.7  # of those, next to an active bound, from which all are added
cdef double NOISE = 1e-8  # of x; lesser violations may be the error of the solve, and have no shape


@cython.final
cdef class PrimalDual:
    def __init__(self, Csr H, Ldl ldl, const double[::1] q, const double[::1] lb, const double[::1] ub):
        check_sizes(0 < H.rows == H.columns == ldl.size == len(q) == len(lb) == len(ub))
        cdef double[:, ::1] work = np.zeros((6, H.rows))
        self.H, self.n, self.q, self.lb, self.ub, self.scale = H, H.rows, q, lb, ub, H.scale
        self.updates, self.sizes = Updates(ldl), H.row_measures()[1]
        self.face, self.earlier, self.x = work[0], work[1], work[2]
        self.g, self.dx, self.diagonal = work[3], work[4], work[5]
        self.solve_cost = 1 + (H.nnz + PASS_COST * H.rows) / ldl.pattern.entries
        self.step_cost = self.updates.factor_cost + self.solve_cost + 1

    cdef double evaluate(self, const double[::1] x, double[::1] g) noexcept nogil:
        cdef Py_ssize_t i
        cdef double f = 0
        self.H.multiply(x, g)
        for i in range(self.n):
            f += x[i] * (0.5 * g[i] + self.q[i])
            g[i] += self.q[i]
        return f

    cdef bint starts_cheaply(self, const double[::1] x, const double[::1] newton) noexcept nogil:
        """Make the first guess, from the minimum without bounds. Is it far cheaper than an interior step?"""
        cdef Py_ssize_t i
        cdef double limit = CHEAP_GUESS * self.step_cost - self.solve_cost
        if limit <= 0:
            return False
        for i in range(self.n):
            self.x[i] = x[i] - newton[i] if self.lb[i] < self.ub[i] else x[i]
        correct_face(self)
        return self.updates.cost(self.earlier, self.face) < limit

    cdef bint has_settled(self) noexcept nogil:
        """Whether the guess differs little from the earlier one."""
        cdef Py_ssize_t i, active = 0, changed = 0
        for i in range(self.n):
            active, changed = active + (self.face[i] != 0), changed + (self.face[i] != self.earlier[i])
        return changed < SETTLED_CHANGE * active and (
            self.updates.cost(self.earlier, self.face) < SETTLED_COST * self.updates.factor_cost
        )

    cdef bint solve(self, double[::1] x, double proximal, bint is_early, Monitor monitor) except -1 nogil:
        """From x and the guess. A solution replaces x; it may be one that `finish` makes of a near miss."""
        cdef double steps, limit, least = INFINITY, deadline = INFINITY, small = SMALL_ERROR
        cdef double before = self.updates.spent + self.effort
        cdef bint is_last
        self.x[:], self.proximal = x, proximal
        while True:
            self.go_to_face(self.x)
            if not self.updates.update(self.diagonal, monitor):
                return False
            if face_is_right(self, monitor):
                break
            steps, limit = (self.updates.spent + self.effort - before) / self.step_cost, small
            if self.error < least:
                deadline += log(least / self.error) / log(STEP_GAIN)
                deadline = min(deadline, steps + max(1, LEAD_SHARE * steps))
                least, limit = self.error, min(small, NEGLIGIBLE_ERROR)  # the next guess may well be exact
            is_last = not (steps < deadline and self.error < INFINITY)
            if self.error < (1 if is_last and not is_early else limit) * forces(self):
                with gil:
                    if self.finish(np.asarray(self.x)):
                        break
                small *= SMALL_STEP
            if is_last:
                return False
        x[:] = self.x
        return True

    cdef void go_to_face(self, double[::1] x) noexcept nogil:
        """Move x onto the bounds of the guess, and choose the diagonal that holds it there."""
        cdef Py_ssize_t i
        for i in range(self.n):
            x[i] = self.lb[i] if self.face[i] < 0 else self.ub[i] if self.face[i] > 0 else x[i]
            self.diagonal[i] = HELD if self.face[i] or self.lb[i] == self.ub[i] else self.proximal
            self.diagonal[i] *= self.scale[i]


cdef bint face_is_right(PrimalDual self, Monitor monitor) except -1 nogil:
    """Proximal steps, until f settles or the guess proves wrong and is corrected.

    They converge slowly if an eigenvalue is as small as the proximal term.
    """
    cdef Py_ssize_t i, step
    cdef double f = self.evaluate(self.x, self.g), decrease = INFINITY, previous, proximal
    for step in range(1, MAX_FACE_STEPS + 1):
        self.updates.ldl.solve(self.g, self.dx)
        previous, decrease, proximal = decrease, 0, 0
        for i in range(self.n):
            self.dx[i] = self.dx[i] if self.diagonal[i] < self.scale[i] else 0
            self.x[i] -= self.dx[i]
            decrease += self.g[i] * self.dx[i]
            proximal += self.diagonal[i] * self.dx[i] * self.dx[i]
        f, self.effort = self.evaluate(self.x, self.g), self.effort + self.solve_cost
        if step >= MIN_FACE_STEPS or decrease > max(proximal / MAX_PROXIMAL_SHARE, SETTLED * fabs(f)):
            self.error = correct_face(self) if f == f else INFINITY
            if self.error:
                return False
        if step >= MIN_FACE_STEPS:
            if not SETTLED * fabs(f) < decrease < MAX_RATE * previous or monitor.interrupted():
                break
    return True


cdef double correct_face(PrimalDual self) noexcept nogil:
    """Release the bounds that pull at x, and add those that it violates. Returns the sum of those errors.

    Where a stiff surface dips through a bound over a wide area, holding its lowest point lifts most of the
    rest. So only the peaks of the violation are added, until it is confined to the gaps between them.
    """
    cdef Py_ssize_t i, violated = 0, peaks = 0, in_gaps = 0
    cdef double noise, error = 0, depth = 0, size = 0
    cdef double* violation = &self.dx[0]
    for i in range(self.n):
        violation[i] = max(self.lb[i] - self.x[i], self.x[i] - self.ub[i], 0.0)
        noise = 4 * DBL_EPSILON * (self.sizes[i] * fabs(self.x[i]) + fabs(self.q[i]))
        if self.face[i] * self.g[i] > noise:
            self.face[i], error = 0, error + fabs(self.g[i]) / sqrt(self.scale[i])
    for i in range(self.n):
        if violation[i] > 0:
            violated, error = violated + 1, error + violation[i] * sqrt(self.scale[i])
            depth, size = depth + violation[i], size + fabs(self.x[i])
            peaks, in_gaps = peaks + is_peak(self.H, violation, i), in_gaps + touches_face(self, i)
    cdef bint adds_all = violated <= max(MAX_PEAK_SIZE * peaks, in_gaps / GAP_SHARE) or depth < NOISE * size
    for i in range(self.n):
        if violation[i] > 0 and (adds_all or is_peak(self.H, violation, i)):
            self.face[i] = -1 if self.x[i] < self.lb[i] else 1
    return error


cdef inline bint is_peak(Csr H, const double* v, Py_ssize_t i) noexcept nogil:
    cdef offset_t k
    for k in range(H.indptr[i], H.indptr[i + 1]):
        if v[H.indices[k]] > v[i]:
            return False
    return True


cdef inline bint touches_face(PrimalDual self, Py_ssize_t i) noexcept nogil:
    cdef offset_t k
    for k in range(self.H.indptr[i], self.H.indptr[i + 1]):
        if self.face[self.H.indices[k]]:
            return True
    return False


cdef double forces(PrimalDual self) noexcept nogil:
    """The sum of those on the bounds of the guess, in the units of the error."""
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(self.n):
        total += fabs(self.g[i]) / sqrt(self.scale[i]) if self.face[i] else 0
    return total
