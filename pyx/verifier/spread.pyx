"""The sizes that the verifier compares residuals with, above all the problem's spread.

The spread is a length that a change of origin leaves alone. Where there is doubt it is taken too short, which
only makes the test stricter.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from ..base.checks cimport check_sizes
from .products cimport multiply_accurately, value_and_terms

import numpy as np

from .products import accurate_product


cdef object empty = np.empty
ROUNDING = 1e-14  # that of the data and of x, with a margin
MAX_UNFORCED = 100
cdef double MAX_PLAIN_BOUND = 100  # tuned: a box within this distance of 0 is taken to have no offset
cdef double NEGLIGIBLE = 1e-6  # a force this far below the largest is what an interior point leaves of a zero


@cython.final
cdef class KktPoint:
    """A primal-dual point, with the problem's vectors and the products that the conditions need."""

    def __init__(self, problem, x):
        self.q, self.lb, self.ub, self.x = problem.q, problem.lb, problem.ub, x
        self.y = self.x[:0]
        check_sizes(len(self.x) == len(self.q) == len(self.lb) == len(self.ub))

    cdef int set_gradient(self, gradient) except -1:
        self.f, self.g, self.g_terms, self.g_size, self.f_terms = gradient
        return check_sizes(len(self.x) == len(self.g) == len(self.g_terms) == len(self.g_size))

    cdef int find_gradient(self, Csr P) except -1:
        check_sizes(P.rows == P.columns == len(self.x))
        cdef double[::1] memory = empty(2 * <Py_ssize_t>P.rows), g = memory[:P.rows], terms = memory[P.rows:]
        with nogil:
            multiply_accurately(P, self.x, self.q, g, terms)
            self.f, self.f_terms = value_and_terms(self.x, g, self.q, terms)
        self.g, self.g_terms, self.g_size = g, terms, g
        return 0

    cdef int set_constraints(self, Scales scales, problem, y) except -1:
        self.y, self.row_lb, self.row_ub = y, problem.row_lb, problem.row_ub
        check_sizes(scales.A.rows == len(self.y) == len(self.row_lb) == len(self.row_ub))
        self.Ax, self.Ax_terms = accurate_product(scales.A, self.x)
        self.Aty, self.Aty_terms = accurate_product(scales.At, y)
        return 0


@cython.final
cdef class Sizes:
    def __init__(self, Scales scales):
        self.scales, self.reducer = scales, scales.reducer
        self.distances, self.slacks, self.deviations = sample(scales), sample(scales), sample(scales)
        self.displacements, self.slopes, self.costs = sample(scales), sample(scales), sample(scales)

    cdef int measure_from_origin(self, KktPoint p, double start_size) except -1 nogil:
        """`start_size` is a plain length, for a problem whose data have none."""
        cdef Py_ssize_t i, j
        cdef double scale, inverse, curvature, length
        cdef double plain = 0, curved = 0, stiffness = 0, nearest = INFINITY
        self.size = self.extreme = self.forced = 0
        cdef double plain_forced = 0
        self.displacement = self.offset_objective = self.dual_floor = 0
        for j in range(p.x.shape[0]):
            if self.scales.is_isolated(j):
                continue
            scale, curvature = self.scales.variable[j], self.scales.curvature[j]
            inverse = 1 / scale
            self.size = max(self.size, fabs(p.x[j]) * inverse)
            if fabs(p.x[j]) > plain:
                plain, self.extreme = fabs(p.x[j]), p.x[j]
            plain_forced = max(plain_forced, p.lb[j], -p.ub[j])
            note_bounds(self, p.lb[j] * inverse, p.ub[j] * inverse, &nearest)
            if curvature > 0:
                curved, length = max(curved, fabs(p.x[j]) * inverse), fabs(p.q[j]) / curvature
                stiffness = max(stiffness, curvature * scale * scale)
                self.displacement = max(self.displacement, length * inverse)
                self.offset_objective += length * fabs(p.q[j])
                self.dual_floor = max(self.dual_floor, scale * p.g_terms[j])
        for i in range(p.y.shape[0]):
            scale = self.scales.constraint[i]
            note_bounds(self, p.row_lb[i] / scale, p.row_ub[i] / scale, &nearest)
        self.reducer.furthest_from_zero(&self.extreme)
        self.reducer.largest(&plain)
        self.reducer.largest(&plain_forced)
        self.reducer.largest(&curved)
        self.reducer.largest(&stiffness)
        self.reducer.largest(&self.size)
        self.reducer.largest(&self.forced)
        self.reducer.largest(&self.displacement)
        self.reducer.largest(&self.dual_floor)
        self.reducer.least(&nearest)
        self.reducer.total(&self.offset_objective)
        # Where the solution is 0, the smallest length in the data says what counts as 0.
        nearest = min(nearest, self.displacement or INFINITY)
        self.least_objective = stiffness * nearest * nearest if stiffness else 0
        self.is_forced = self.size <= (nearest if plain <= start_size else 0)
        self.is_forced |= self.size <= MAX_UNFORCED * self.forced
        self.is_plainly_forced = plain <= plain_forced
        self.primal_floor = max(min(self.size, MAX_UNFORCED * max(self.forced, self.displacement)), nearest)
        self.curved_floor, self.plain_floor = max(curved, nearest), max(plain, start_size)
        if stiffness and self.curved_floor < INFINITY:
            self.dual_floor = max(self.dual_floor, stiffness * min(self.curved_floor, self.size))
        return 0

    cdef int measure_forces(self, KktPoint p) except -1 nogil:
        """The gradient of a linear variable is its cost. That of another counts if a bound holds it."""
        cdef Py_ssize_t j
        cdef double scale, curvature
        self.displacements.clear()
        self.slopes.clear()
        self.costs.clear()
        self.steepest = 0
        for j in range(p.x.shape[0]):
            if not 0 < p.force(j) < INFINITY:
                continue
            scale, curvature = self.scales.variable[j], self.scales.curvature[j]
            self.steepest = max(self.steepest, scale * p.force(j))
            if curvature == 0:
                if self.costs.wants_next():
                    self.costs.add(scale * p.force(j))
            elif p.z[j] != 0 or p.y.shape[0] and p.Aty[j] != 0:
                if self.slopes.wants_next():
                    self.slopes.add(scale * p.force(j))
                    self.displacements.add(p.force(j) / (curvature * scale))
        self.reducer.largest(&self.steepest)
        self.slope = known(min(self.costs.typical(0), self.slopes.typical(NEGLIGIBLE)))
        return 0

    cdef int measure_spread(self, KktPoint p) except -1 nogil:
        """The least of four typical lengths.

        They are how far the forces would move x, its room in the box and in the constraints, and the
        differences between its entries.
        """
        cdef Py_ssize_t i, j
        cdef double scale, displacement = self.displacements.typical(NEGLIGIBLE)
        # A wide box far from 0 may stand for no box, so distances give a spread only in one laid out about 0.
        cdef bint has_spread = displacement < INFINITY
        self.distances.clear()
        self.slacks.clear()
        self.deviations.clear()
        for j in range(p.x.shape[0]):
            if self.scales.is_isolated(j):
                continue
            scale = self.scales.variable[j]
            note_length(self, self.distances, room(p.x[j], p.lb[j], p.ub[j], p.z[j]), scale)
            note_length(self, self.deviations, fabs(p.x[j] - self.extreme), scale)
            has_spread |= p.lb[j] == 0 or p.ub[j] == 0
            if 0 < p.ub[j] - p.lb[j] < MAX_UNFORCED * scale * self.size:
                has_spread |= p.lb[j] == -p.ub[j] or max(-p.lb[j], p.ub[j]) <= MAX_PLAIN_BOUND
        if displacement == INFINITY:  # in a fit, the slack of a difference is far below the spread
            for i in range(p.y.shape[0]):
                scale = self.scales.constraint[i]
                note_length(self, self.slacks, room(p.Ax[i], p.row_lb[i], p.row_ub[i], p.y[i]), scale)
        cdef double variables = p.x.shape[0], ranks_with_spread = has_spread
        self.reducer.total(&variables)
        self.reducer.total(&ranks_with_spread)
        cdef double length = min(self.distances.typical(0), self.slacks.typical(0))
        length = min(length, self.deviations.typical(0)) if ranks_with_spread else 0
        self.spread = min(known(min(length, displacement)), self.size)
        self.reach = min(known(min(length, variables * displacement)), self.size)
        return 0


cdef inline Sample sample(Scales scales):
    return Sample.__new__(Sample, scales)


cdef inline void note_bounds(Sizes self, double lower, double upper, double* nearest) noexcept nogil:
    self.forced = max(self.forced, lower, -upper)
    nearest[0] = min(nearest[0], fabs(lower) or INFINITY, fabs(upper) or INFINITY)


cdef inline void note_length(Sizes self, Sample lengths, double length, double scale) noexcept nogil:
    if 10 * ROUNDING * self.size * scale < length < INFINITY and lengths.wants_next():
        lengths.add(length / scale)


cdef inline double room(double value, double lower, double upper, double multiplier) noexcept nogil:
    """The distance between two bounds, or to a single one that has no multiplier. Infinite if neither."""
    if upper - lower < INFINITY or multiplier != 0:
        return upper - lower
    return min(value - lower, upper - value)


cdef inline double known(double length) noexcept nogil:
    return length if length < INFINITY else 0
