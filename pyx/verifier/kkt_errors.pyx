"""How far a point is from the KKT conditions.

The numbers in brackets are those of the inequalities in docs/reference/tolerances.md. Each error is the least
`rtol` at which its inequalities hold, or 1 if that is less.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from ..base.types cimport offset_t
from .optimality cimport find_multipliers
from .point cimport Constraint
from .sizes cimport ROUNDING

import numpy as np


cdef object empty = np.empty, BYTE = np.dtype(np.uint8)
RELATIVE_ROUNDING = ROUNDING
cdef double MIN_SLACK = 1e-6  # of a row that links no variables, relative to its terms
cdef double MIN_SLOPE = 1e-12  # relative to the costs; a ray that falls less steeply could not be proved
cdef double MIN_RAY_BLUR = 1e-6  # along a ray, f has fallen little beside its rounding when that hides it
cdef double NEGLIGIBLE = 1e-7  # beside its own terms, a residual this small is not worth refining
cdef double COST_WEIGHT = 1000  # the rounding of a cost moves the objective in full; that of P mostly cancels
cdef double DRIFT_WEIGHT = 0.05  # tuned: `drift` then exceeds the default `rtol` before x loses digits
cdef double OFFSET_SHARE = 1e-7  # of what a distant origin adds to the objective, that counts in `drift`
# Dependent constraints allow huge multipliers that cancel. Their rounding is excused only up to this size,
# relative to the gradient.
cdef double MAX_MULTIPLIER = 1e6


@cython.final
cdef class KktErrors:
    def __init__(self, Scales scales, partition=None):
        self.scales, self.reducer = scales, Reducer(partition)
        self.blocks = scales.blocks
        if scales.A.rows:
            self.blocks, self.is_slack = scales.blocks.copy(), empty(scales.A.rows, BYTE)
        self.block = BlockSizes(scales, self.blocks, self.reducer)

    def measure(self, problem, x, y, z, gradient):
        cdef KktPoint point = KktPoint(problem, x)
        point.set_gradient(gradient)
        point.z = z
        if len(y):
            point.set_constraints(self.scales, problem, y)
        return self.measure_blocks(point)

    def measure_box(self, problem, x, hessian_or_gradient):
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
        return point.f, z_box, optimality, self.measure_blocks(point)

    cdef tuple measure_blocks(self, KktPoint p):
        check_sizes(self.scales.A.columns == len(p.x) == len(p.z) and self.scales.A.rows == len(p.y))
        partition = self.reducer.partition
        with nogil:
            self.measure_point(p)
        errors = (
            self.residual, self.primal, self.dual, self.gap, max(self.primal, self.dual, self.gap),
            self.blur, self.drift, self.hidden_violation, self.hidden_slope, self.growth, self.offset,
            self.above_rounding,
        )
        return errors if partition is None else tuple(partition.reduce(errors, np.maximum))

    cdef int measure_point(self, KktPoint p) except -1 nogil:
        cdef Py_ssize_t k
        cdef double slack
        self.residual = self.primal = self.dual = self.gap = self.blur = self.drift = 0
        self.hidden_violation = self.hidden_slope = self.growth = self.offset = self.above_rounding = 0
        if self.reducer.partition is not None:  # one block, of which this rank may hold nothing
            return self.measure_block(p, 0 if p.x.shape[0] else -1)
        for k in range(p.y.shape[0]):
            slack = min(p.Ax[k] - p.row_lb[k], p.row_ub[k] - p.Ax[k])
            self.is_slack[k] = slack > MIN_SLACK * p.Ax_terms[k]
        if p.y.shape[0]:
            self.blocks.join_constraints(self.scales.A, &self.is_slack[0])
        for k in range(self.blocks.count):
            self.measure_block(p, self.blocks.first[k])
        return 0

    cdef int measure_block(self, KktPoint p, Py_ssize_t first) except -1 nogil:
        cdef Sums sums = Sums(0, 0, 0, 0, 0, 0, 0)
        cdef Py_ssize_t k = first
        self.block.measure(p, first)
        while k >= 0:
            self.measure_constraint(p, k, &sums)
            if k < p.x.shape[0]:
                self.measure_stationarity(p, k, &sums)
            k = self.blocks.following[k]
        cdef double forces = self.reducer.total(sums.forces), f = max(fabs(self.block.objective), p.cost)
        cdef double residuals = self.reducer.total(sums.residuals)
        cdef double complementarity = self.reducer.total(sums.complementarity)
        cdef double priced_residuals = self.reducer.total(sums.priced_residuals)
        cdef double change = self.block.length * forces
        if self.block.typical_terms < INFINITY:  # without an objective, any feasible point is a solution
            self.dual = max(self.dual, ratio(residuals, forces))  # (5)
            self.gap = max(self.gap, ratio(complementarity, change))  # (6)
            self.gap = max(self.gap, ratio(complementarity + priced_residuals, f + min(change, 1.0)))  # (7)
        if self.block.size > self.block.explained:
            self.measure_far_block(sums, f, forces)
        # A conflict may be spread over many rows, or lie below the rounding to which the objective drives x.
        self.hidden_violation = max(self.hidden_violation, ratio(sums.violations, 2))
        if self.block.size > 0:
            self.growth = max(self.growth, self.block.size / self.block.explained)
            self.offset = max(self.offset, self.block.size / self.block.length)
        if not isfinite(f + forces + residuals + complementarity):
            self.primal = self.dual = self.gap = 1
            self.residual = INFINITY
        return 0

    cdef int measure_far_block(self, Sums sums, double f, double forces) except -1 nogil:
        """Its x is larger than the data explain."""
        cdef double rounding = DBL_EPSILON * self.reducer.total(sums.objective_terms)
        cdef double change = self.block.largest_cost * self.block.data_size
        self.blur = max(self.blur, ratio(rounding, f + change))  # (8)
        # The most that a distant origin adds to f.
        cdef double offset = 10 * self.block.total_cost * self.block.data_size
        cdef double gain = max(f - offset, OFFSET_SHARE * offset, min(change, 1.0))
        self.drift = max(self.drift, ratio(DRIFT_WEIGHT * rounding, gain))
        if rounding > MIN_RAY_BLUR * (f - offset) and self.block.largest_cost > 0:
            self.hidden_slope = max(self.hidden_slope, ratio(self.reducer.total(sums.slopes), forces))
        return 0

    cdef inline void measure_constraint(self, KktPoint p, Py_ssize_t k, Sums* sums) noexcept nogil:
        cdef Constraint c = p.constraint(k)
        if c.multiplier == 0 and c.lower <= c.value <= c.upper:
            return
        cdef double violation = max(c.lower - c.value, c.value - c.upper, 0.0)
        cdef double distance = c.multiplier and fabs((c.upper if c.multiplier > 0 else c.lower) - c.value)
        cdef Py_ssize_t i = k - p.x.shape[0]
        self.residual = max(self.residual, violation, min(distance, 1.0) * min(fabs(c.multiplier), 1.0))
        # A row without terms may have a bound such as 0.3 - 0.2 - 0.1.
        if max(violation, distance) <= (ROUNDING if i >= 0 and c.terms == 0 else 0):
            return
        cdef double rounding = ROUNDING if i < 0 else rounding_of_row(self.scales.A, i)
        cdef double unit = self.scales.unit[k], one = 1 if i < 0 else self.scales.row_sum[k]
        cdef double size = self.block.size_of(unit, one), terms = c.terms + min(one, size)
        cdef double own = min(1.0, terms), length = unit * self.block.length
        self.primal = max(self.primal, ratio(violation - rounding * terms, own))  # (1)
        cdef double error = ratio(distance - rounding * terms, own)
        if error > self.gap:
            self.gap = max(self.gap, min(error, self.share_of_multiplier(p, k)))  # (3)
        self.primal = max(self.primal, ratio(violation - 2 * rounding * size, length))  # (4)
        sums.complementarity += fabs(c.multiplier) * max(distance - 2 * rounding * size, 0.0)
        cdef double near = unit * self.block.explained
        error = ratio(violation - 2 * rounding * min(size, near), min(own, length, near))
        self.hidden_violation = max(self.hidden_violation, error)
        sums.violations += max(violation - 2 * rounding * min(size, unit * self.block.forced), 0.0)

    cdef inline void measure_stationarity(self, KktPoint p, Py_ssize_t j, Sums* sums) noexcept nogil:
        cdef double unit = self.scales.unit[j], curvature = self.scales.curvature[j]
        cdef double size = self.block.size_of(unit, 1), residual = p.g[j] + p.z[j]
        cdef double reaction = 0, typical = 0, rounding = ROUNDING
        if p.y.shape[0]:
            residual, rounding = residual + p.Aty[j], rounding_of_row(self.scales.At, j)
            reaction = min(p.Aty_terms[j], MAX_MULTIPLIER * self.block.largest_gradient / unit)
            typical = self.block.typical_terms / unit
        sums.forces += unit * min(fabs(p.g_size[j]), curvature * size + reaction if p.z[j] != 0 else INFINITY)
        sums.objective_terms += (p.g_terms[j] + COST_WEIGHT * fabs(p.q[j])) * fabs(p.x[j])
        if residual == 0:
            return
        residual = fabs(residual)
        cdef double force = self.own_force(p, j), own_rounding = rounding * (p.g_terms[j] + reaction)
        cdef double block_rounding = own_rounding + rounding * (curvature * size + typical)
        if residual - own_rounding > self.dual * force:
            self.dual = ratio(residual - own_rounding, force)  # (2)
        if not residual <= block_rounding:
            sums.residuals += unit * (residual - block_rounding)
            sums.priced_residuals += (fabs(p.x[j]) + min(1.0, size)) * (residual - block_rounding)
        self.residual = max(self.residual, residual)
        sums.slopes += max(unit * residual - MIN_SLOPE * self.block.largest_cost, 0.0)
        if curvature == 0:  # however large its cost, a slope in the caller's units may be that of a ray
            self.hidden_slope = max(self.hidden_slope, ratio(residual - block_rounding, 1))
        rounding = min(block_rounding, own_rounding + NEGLIGIBLE * force)
        if residual > self.above_rounding * rounding:
            self.above_rounding = residual / rounding

    cdef inline double own_force(self, KktPoint p, Py_ssize_t j) noexcept nogil:
        """The wⱼ of (2) and (3)."""
        cdef double unit = self.scales.unit[j], typical = self.block.typical_terms
        cdef double size = self.block.size_of(unit, 1), curvature = self.scales.curvature[j]
        cdef double floor = curvature * min(1.0, size) + (typical and min(1.0, typical / unit))
        return fabs(p.g_size[j]) + min(p.g_terms[j], curvature * size) + floor

    cdef double share_of_multiplier(self, KktPoint p, Py_ssize_t k) noexcept nogil:
        """Its largest part in any variable's dual equation, or its own size if it enters none."""
        cdef Py_ssize_t i = k - p.x.shape[0]
        cdef offset_t entry
        cdef double term, share = 0
        cdef bint is_empty = True
        if i < 0:
            return ratio(fabs(p.z[k]), self.own_force(p, k))
        for entry in range(self.scales.A.indptr[i], self.scales.A.indptr[i + 1]):
            term = fabs(self.scales.A.data[entry] * p.y[i])
            share = max(share, ratio(term, self.own_force(p, self.scales.A.indices[entry])))
            is_empty &= self.scales.A.data[entry] == 0
        return min(fabs(p.y[i]), 1.0) if is_empty else share


cdef inline double rounding_of_row(Csr A, Py_ssize_t i) noexcept nogil:
    """That of a plain sum grows with its length."""
    return ROUNDING + 0.25 * DBL_EPSILON * (A.indptr[i + 1] - A.indptr[i])


cdef inline double ratio(double error, double size) noexcept nogil:
    return 0 if error <= 0 else error / size if error < size else 1
