"""How far a point is from the KKT conditions, in a measure that neither the units nor the origin change.

The gradient, the multipliers and the problem's spread do not depend on the origin, so each residual is
compared with those. The terms of a residual do depend on it, and excuse only the rounding in them.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from .optimality cimport find_multipliers
from .reducer cimport Reducer
from .scales cimport Scales
from .spread cimport MAX_UNFORCED, ROUNDING, KktPoint, Sizes

import numpy as np


cdef object empty = np.empty
cdef double LEFTOVER = 1e-15  # what is left of constants near 1, in a constraint without terms
RELATIVE_ROUNDING, ABSOLUTE_ROUNDING = ROUNDING, LEFTOVER
# Dependent constraints allow huge multipliers that cancel. Their rounding is excused only up to this size,
# relative to the gradient.
cdef double MAX_MULTIPLIER = 1e6
cdef double MIN_HOLDING_FORCE = 1e-2  # tuned: of a multiplier, relative to the gradient
cdef double MAX_HELD_ROUNDING = 1e-4  # of the objective; with more, such a multiplier may be noise
cdef double MIN_RAY_SLOPE = 1e-12  # relative to q; a ray that falls less steeply could not be proved
cdef double DRIFT_FLOOR = 1e-4  # tuned: the share of its floor that the objective has in `drift`


@cython.final
cdef class KktErrors:
    cdef double residual, primal, dual, gap, objective_rounding, drift, above_rounding, hidden_slope
    cdef readonly double forced
    cdef Scales scales
    cdef Sizes sizes
    cdef Reducer reducer
    cdef double complementarity, raw_complementarity  # Σ |multiplier| distance, beyond rounding and in all
    cdef double held  # the distance from 0 of the furthest bound that holds x, and so holds every solution
    cdef double priced_residual  # Σ |dual residual| |x|, beyond rounding
    # How much the objective changes to first order: over the spread, from 0 to x, and over as much of that
    # as the bounds force.
    cdef double spread_change, total_change, forced_change

    def __init__(self, Scales scales):
        self.scales, self.sizes, self.reducer = scales, Sizes(scales), scales.reducer

    def measure(self, problem, x, y, z, gradient, double start_size):
        """The fields of sparsebox._verify.verifier.Errors, which explains them."""
        cdef KktPoint point = KktPoint(problem, x)
        point.set_gradient(gradient)
        point.z = z
        if len(y):
            point.set_constraints(self.scales, problem, y)
        return self.errors(point, start_size)

    def measure_box(self, problem, x, hessian_or_gradient, double start_size):
        """(f, z_box, optimality, errors) with bounds alone, given a sparse P or else the gradient."""
        cdef KktPoint point = KktPoint(problem, x)
        if isinstance(hessian_or_gradient, Csr):
            point.find_gradient(hessian_or_gradient)
        else:
            point.set_gradient(hessian_or_gradient)
        z_box = empty(point.x.shape[0])
        cdef double[::1] z = z_box
        cdef double optimality = find_multipliers(point.x, point.g, point.lb, point.ub, NULL, z)[0]
        point.z = z
        return point.f, z_box, optimality, self.errors(point, start_size)

    cdef tuple errors(self, KktPoint point, double start_size):
        check_sizes(self.scales.A.columns == len(point.x) == len(point.z))
        with nogil:
            self.sizes.measure_from_origin(point, start_size)
            self.sizes.measure_forces(point)
            self.sizes.measure_spread(point)
            self.measure_bounds(point)
            self.measure_stationarity(point)
            self.measure_objective(point)
        self.forced = self.sizes.forced
        cdef double spread = self.sizes.spread, offset = self.sizes.size / spread if spread else INFINITY
        return (
            self.residual, self.primal, self.dual, self.gap, self.objective_rounding, self.drift, offset,
            self.above_rounding, spread, self.hidden_slope,
        )

    cdef int measure_bounds(self, KktPoint p) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef double scale, floor, terms
        self.primal = self.residual = self.held = self.complementarity = self.raw_complementarity = 0
        for j in range(p.x.shape[0]):
            if p.z[j] != 0 or not p.lb[j] <= p.x[j] <= p.ub[j]:
                scale = self.scales.variable[j]
                floor = min(scale * self.sizes.primal_floor, self.sizes.plain_floor)
                self.measure_bound(p.x[j], p.lb[j], p.ub[j], p.z[j], fabs(p.x[j]), floor, scale)
        for i in range(p.y.shape[0]):
            scale, terms = self.scales.constraint[i], p.Ax_terms[i]
            floor = self.scales.plain_constraint[i] * self.sizes.plain_floor
            floor = min(scale * self.sizes.primal_floor, floor)
            floor += terms * summation_growth(self.scales.A, i) or LEFTOVER / ROUNDING
            self.measure_bound(p.Ax[i], p.row_lb[i], p.row_ub[i], p.y[i], terms, floor, scale)
        self.reducer.largest(&self.primal)
        self.reducer.largest(&self.held)
        self.reducer.total(&self.complementarity)
        self.reducer.total(&self.raw_complementarity)
        return 0

    cdef inline void measure_bound(
        self, double value, double lower, double upper, double multiplier, double terms, double floor,
        double scale,
    ) noexcept nogil:
        cdef double violation = max(lower - value, value - upper, 0.0), noise = ROUNDING * (terms + floor)
        cdef double distance = 0 if multiplier == 0 else fabs((upper if multiplier > 0 else lower) - value)
        self.primal = max(self.primal, ratio(violation - noise, scale * self.sizes.spread))
        self.primal = max(self.primal, ratio(violation, 1 + terms))
        if self.sizes.spread > 0:  # an x that is larger than the data force earns no more rounding
            noise = min(noise, 10 * ROUNDING * max(scale * self.sizes.primal_floor, floor))
        self.complementarity += fabs(multiplier) * max(distance - noise, 0.0)
        self.raw_complementarity += fabs(multiplier) * distance
        if fabs(multiplier) * scale > MIN_HOLDING_FORCE * self.sizes.steepest > 0:
            self.held = max(self.held, (fabs(value) - distance) / scale)
        self.residual = max(self.residual, violation, min(distance, 1.0) * min(fabs(multiplier), 1.0))

    cdef int measure_stationarity(self, KktPoint p) except -1 nogil:
        """Each entry of the residual is compared with the forces on it, and so is their sum."""
        cdef Py_ssize_t j
        cdef double scale, curvature, residual, noise, excess, force, floor, total = 0, forces = 0
        cdef double excused = 0, cost = 0
        self.dual = self.above_rounding = self.priced_residual = 0
        self.spread_change = self.total_change = self.forced_change = 0
        for j in range(p.x.shape[0]):
            scale, curvature = self.scales.variable[j], self.scales.curvature[j]
            residual, force = p.g[j] + p.z[j], p.force(j)
            floor = curvature * min(scale * self.sizes.curved_floor, self.sizes.plain_floor)
            if force > 0 and self.scales.is_isolated(j):  # nothing but a bound can balance its cost
                self.dual = max(self.dual, ratio(fabs(residual), force))
            noise = ROUNDING * (p.g_terms[j] + (floor or self.sizes.dual_floor / scale))
            if p.y.shape[0]:
                residual += p.Aty[j]
                floor = min(p.Aty_terms[j], MAX_MULTIPLIER * self.sizes.steepest / scale)
                noise += ROUNDING * floor * (1 + summation_growth(self.scales.At, j))
                force += min(p.Aty_terms[j], self.sizes.steepest / scale)
            self.residual, excess = max(self.residual, fabs(residual)), fabs(residual) - noise
            forces += scale * force
            self.spread_change += p.force(j) * scale * self.sizes.reach
            self.total_change += p.force(j) * fabs(p.x[j])
            self.forced_change += p.force(j) * min(fabs(p.x[j]), scale * self.sizes.forced)
            excused = max(excused, scale * min(fabs(residual), noise))
            cost = max(cost, scale * fabs(p.q[j]))
            if not excess <= 0:
                force += curvature * scale * self.sizes.reach + self.sizes.slope / scale
                self.dual = max(self.dual, ratio(excess, force))
                self.above_rounding = max(self.above_rounding, fabs(residual) / noise)
                self.priced_residual += excess * fabs(p.x[j])
                total += scale * excess
        self.reducer.largest(&self.residual)
        self.reducer.largest(&self.dual)
        self.reducer.largest(&self.above_rounding)
        self.reducer.total(&total)
        self.reducer.total(&forces)
        self.reducer.total(&self.priced_residual)
        self.reducer.total(&self.spread_change)
        self.reducer.total(&self.total_change)
        self.reducer.total(&self.forced_change)
        self.reducer.largest(&excused)
        self.reducer.largest(&cost)
        self.dual = max(self.dual, ratio(total, forces))
        self.hidden_slope = ratio(excused, self.sizes.steepest) if excused > MIN_RAY_SLOPE * cost else 0
        return 0

    cdef void measure_objective(self, KktPoint p) noexcept nogil:
        """The gap bounds the error of the objective to first order. Its terms cannot cancel."""
        cdef double floor = min(max(self.sizes.slope * self.sizes.spread, self.sizes.least_objective), 1.0)
        cdef double size = fabs(p.f), rounding = DBL_EPSILON * p.f_terms
        cdef double gap = self.complementarity if self.sizes.is_forced else self.raw_complementarity
        cdef bint is_held
        self.gap = ratio(gap + self.priced_residual, size + floor)
        self.gap = max(self.gap, ratio(self.complementarity, self.spread_change))
        self.objective_rounding = self.drift = 0
        if not (self.sizes.is_forced or self.sizes.size <= MAX_UNFORCED * self.sizes.displacement):
            # A large objective that an offset explains must not hide the rounding.
            size = min(size, max(size - 10 * self.sizes.offset_objective, self.total_change))
            self.objective_rounding = ratio(rounding, size + floor)
            if self.sizes.size > MAX_UNFORCED ** 2 * self.sizes.forced > 0:
                rounding += gap - 10 * ROUNDING * max(size, self.forced_change)
                size = max(size - 10 * self.forced_change, 0.0)
            is_held = self.sizes.size <= MAX_UNFORCED * self.held or self.sizes.is_plainly_forced
            if not is_held or self.objective_rounding > MAX_HELD_ROUNDING:
                self.drift = ratio(rounding, size + DRIFT_FLOOR * floor)
        if not isfinite(p.f + p.f_terms + self.raw_complementarity + self.priced_residual):
            self.primal = self.dual = self.gap = 1
            self.residual = INFINITY


cdef inline double summation_growth(Csr A, Py_ssize_t i) noexcept nogil:
    """What the length of a row adds to the rounding of its sum, as a multiple of ROUNDING."""
    return 0.25 * DBL_EPSILON / ROUNDING * (A.indptr[i + 1] - A.indptr[i])


cdef inline double ratio(double error, double size) noexcept nogil:
    return 0 if error <= 0 else error / size if error < size else 1
