"""The sizes of one block, with which docs/reference/tolerances.md compares its residuals."""

cimport cython
from libc.math cimport INFINITY, fabs

from .point cimport Constraint

import numpy as np


ROUNDING = 1e-14  # that of the data and of x, with a margin
cdef double MAX_GROWTH = 100  # of x over the size that the data explain
cdef object empty = np.empty


@cython.final
cdef class BlockSizes:
    def __init__(self, Scales scales, Blocks blocks, Reducer reducer):
        self.scales, self.blocks, self.reducer = scales, blocks, reducer
        if scales.A.rows:
            self.sample = empty(len(scales.unit))

    cdef int measure(self, KktPoint p, Py_ssize_t first) except -1 nogil:
        """Of the block that begins with this member."""
        cdef Py_ssize_t k = first, last = first, n = p.x.shape[0]
        cdef Constraint c
        cdef double unit, inverse, cost, size = 0, forced = 0, nearest = INFINITY, coarsest = 0
        cdef double largest_cost = 0, total_cost = 0, load = 0, stiffness = 0, gradient = 0, f = 0
        while k >= 0:
            c, unit = p.constraint(k), self.scales.unit[k]
            inverse = 1 / unit
            forced = max(forced, max(c.lower, -c.upper) * inverse)
            nearest = min(nearest, min(fabs(c.lower) or INFINITY, fabs(c.upper) or INFINITY) * inverse)
            if k < n:
                size, coarsest, cost = max(size, c.terms * inverse), max(coarsest, unit), unit * fabs(p.q[k])
                largest_cost, load = max(largest_cost, cost), max(load, cost if c.multiplier == 0 else 0.0)
                total_cost += cost
                stiffness = max(stiffness, unit * self.scales.curvature[k] * unit)
                gradient = max(gradient, unit * fabs(p.g_size[k]))
                f += c.value * (0.5 * p.g[k] + 0.5 * p.q[k])
            last, k = k, self.blocks.following[k]
        self.size, self.objective = self.reducer.largest(size), self.reducer.total(f)
        self.largest_cost = self.reducer.largest(largest_cost)
        self.total_cost = self.reducer.total(total_cost)
        self.largest_gradient = self.reducer.largest(gradient)
        load, stiffness = self.reducer.largest(load), self.reducer.largest(stiffness)
        forced = self.reducer.largest(forced)
        # A bound that the origin meets may stand for none, and so counts only up to 1 in the caller's units.
        nearest = min(-self.reducer.largest(-nearest), 1 / self.reducer.largest(coarsest))
        self.data_size = max(forced, load / stiffness if stiffness else 0.0) or nearest
        self.explained = MAX_GROWTH * self.data_size if forced or self.largest_cost else INFINITY
        self.forced = MAX_GROWTH * forced
        self.length = self.median_length(p, first) if last >= n else 0
        self.typical_terms = self.median_terms(p, first) if last >= n else 0
        if not (self.largest_cost or stiffness):  # nothing gives the multipliers a scale
            self.typical_terms = INFINITY
        return 0

    cdef double median_length(self, KktPoint p, Py_ssize_t first) noexcept nogil:
        """Each member gives the least of its lengths that do not depend on the origin, if it has one."""
        cdef Py_ssize_t k = first, count = 0
        cdef Constraint c
        cdef double length, unit, curvature, noise = 10 * ROUNDING * self.size
        while k >= 0:
            c, unit = p.constraint(k), self.scales.unit[k]
            length = c.upper - c.lower
            if c.multiplier == 0:
                length = min(length, c.value - c.lower, c.upper - c.value)
            if not length > noise * unit:
                length = INFINITY
            curvature = self.scales.curvature[k] if k < p.x.shape[0] else 0
            if curvature > 0 and fabs(p.g_size[k]) > noise * unit * curvature:
                length = min(length, fabs(p.g_size[k]) / curvature)
            if length <= 2 * self.size_of(unit, self.scales.row_sum[k]):  # a longer one may stand for none
                self.sample[count] = length / unit
                count += 1
            k = self.blocks.following[k]
        return median(self.sample, count) if count else 0

    cdef double median_terms(self, KktPoint p, Py_ssize_t first) noexcept nogil:
        cdef Py_ssize_t j = first, count = 0
        cdef double unit, terms
        while 0 <= j < p.x.shape[0]:
            unit = self.scales.unit[j]
            terms = unit * (p.g_terms[j] + self.scales.curvature[j] * self.size_of(unit, 1))
            if terms > 0:
                self.sample[count] = terms
                count += 1
            j = self.blocks.following[j]
        return median(self.sample, count) if count else 0


cdef double median(double[::1] values, Py_ssize_t count) noexcept nogil:
    """The lower one, by Hoare's "Find" (1961), which reorders the values."""
    cdef Py_ssize_t i, j, low = 0, high = count - 1, rank = high // 2
    cdef double pivot
    while low < high:
        i, j, pivot = low, high, values[rank]
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = i if j < rank else low, j if rank < i else high
    return values[rank]
