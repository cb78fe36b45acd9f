"""The steps that presolve took, and how each is undone.

A vertex stays a vertex: each restored row brings one basic variable with it, and each other restored variable
lies on a bound. The multipliers keep Px + q + Aᵀy + z = 0. All vectors have the length of the whole problem.
"""

cimport cython
from libc.math cimport fabs, isinf

from ..base.checks cimport check_sizes
from .linked_matrix cimport COLUMN, NONE, ROW

import numpy as np


@cython.final
cdef class Postsolve:
    def __init__(self, index_t m, index_t n):
        self.m, self.n = m, n
        self.storage = np.empty(64 * sizeof(Step), np.uint8)
        self.steps = <Step*>&self.storage[0]
        self.index, self.value = np.empty(1024, np.int32), np.empty(1024)

    cdef Step* record(self, Kind kind, LinkedMatrix A, index_t i, index_t j) except NULL nogil:
        """Add a step, with the row and column that its kind saves. The caller fills in its numbers."""
        if (self.count + 1) * <Py_ssize_t>sizeof(Step) > self.storage.shape[0]:
            with gil:
                self.storage = np.concatenate([self.storage, self.storage])
            self.steps = <Step*>&self.storage[0]
        cdef Step* step = &self.steps[self.count]
        self.count += 1
        step.kind, step.i, step.j, step.saved[0] = kind, i, j, self.used
        if kind in (BOUNDED, FORCED, SUBSTITUTED, SLACK, FREED):
            self.save(A, ROW, i, j)
        step.saved[1] = self.used
        if kind in (FIXED, SUBSTITUTED):
            self.save(A, COLUMN, j, i)
        step.saved[2] = self.used
        return step

    cdef int save(self, LinkedMatrix A, int axis, index_t k, index_t skipped) except -1 nogil:
        cdef offset_t e = A.first[axis, k], needed = self.used + A.count[axis, k]
        if needed > self.index.shape[0]:
            with gil:
                self.index = np.concatenate([self.index, np.empty(needed, np.int32)])
                self.value = np.concatenate([self.value, np.empty(needed)])
        while e != NONE:
            if A.entries[e].line[1 - axis] != skipped:
                self.index[self.used], self.value[self.used] = A.entries[e].line[1 - axis], A.entries[e].value
                self.used += 1
            e = A.entries[e].after[axis]
        return 0

    cdef double remainder(self, Step* step, int axis, double total, const double[::1] v) noexcept nogil:
        """`total` less the product of the saved row or column with v."""
        cdef offset_t k
        cdef double size = 0
        for k in range(step.saved[axis], step.saved[axis + 1]):
            total -= self.value[k] * v[self.index[k]]
            size += fabs(self.value[k] * v[self.index[k]])
        return 0 if fabs(total) < 0.02 * rounding(size) else total

    cdef void subtract_row(self, Step* step, double weight, double[::1] z) noexcept nogil:
        cdef offset_t k
        for k in range(step.saved[0], step.saved[1]):
            z[self.index[k]] = difference(z[self.index[k]], weight * self.value[k])

    def restore_primal(self, double[::1] x, bint is_ray):
        """Fill in the removed variables. For a ray, each finite bound and right side counts as 0."""
        cdef Py_ssize_t s
        cdef Step step
        cdef Range allowed
        cdef double total
        check_sizes(len(x) == self.n)
        for s in reversed(range(self.count)):
            step = homogeneous(self.steps[s]) if is_ray else self.steps[s]
            if step.kind == FIXED:
                x[step.j] = step.value
            elif step.kind == SUBSTITUTED:
                x[step.j] = snapped(self.remainder(&step, ROW, step.value, x) / step.entry, step.bounds)
            elif step.kind in (SLACK, FREED):
                allowed.lower = self.remainder(&step, ROW, step.outer.lower, x)
                allowed.upper = self.remainder(&step, ROW, step.outer.upper, x)
                allowed = divided(allowed, step.entry)
                if step.kind == FREED:
                    total = clipped(x[step.j], allowed)
                else:
                    total = end_of_overlap(allowed, step.bounds)
                x[step.j] = snapped(total, step.bounds)
            elif step.kind == MERGED_COLUMN:
                total = x[step.i]
                allowed = divided(Range(total - step.outer.upper, total - step.outer.lower), step.entry)
                x[step.j] = snapped(end_of_overlap(allowed, step.bounds), step.bounds)
                x[step.i] = snapped(difference(total, step.entry * x[step.j]), step.outer)

    def restore_dual(self, double[::1] y, double[::1] z, const double[::1] Px=None):
        """Fill in the multipliers. Without Px they are a certificate of infeasibility, with Aᵀy + z = 0."""
        cdef Py_ssize_t s
        cdef offset_t k
        cdef Step* step
        cdef double weight, slope = 0
        check_sizes(len(y) == self.m and len(z) == self.n and (Px is None or len(Px) == self.n))
        for s in reversed(range(self.count)):
            step = &self.steps[s]
            if Px is not None and step.kind in (FIXED, SUBSTITUTED):
                slope = step.cost + Px[step.j]
            if step.kind == FIXED:
                z[step.j] = self.remainder(step, COLUMN, -slope, y)
            elif step.kind == SUBSTITUTED:
                y[step.i] = self.remainder(step, COLUMN, -slope, y) / step.entry
            elif step.kind == BOUNDED and presses(z[step.j], step.sides):
                weight, z[step.j] = z[step.j] / step.entry, 0
                y[step.i] += weight
                self.subtract_row(step, weight, z)
            elif step.kind == FORCED:  # the least multiplier that gives each z its sign
                for k in range(step.saved[0], step.saved[1]):
                    weight = z[self.index[k]] / self.value[k]
                    y[step.i] = max(y[step.i], weight) if step.sides == UPPER else min(y[step.i], weight)
                self.subtract_row(step, y[step.i], z)
            elif step.kind == SLACK:
                z[step.j] -= step.entry * y[step.i]
            elif step.kind == MERGED_ROW and presses(y[step.i], step.sides):
                y[step.i], y[step.j] = 0, y[step.i] / step.entry
            elif step.kind == MERGED_COLUMN:
                z[step.j] = step.entry * z[step.i]

    def reduce(self, double[::1] x, double[::1] y, double[::1] z):
        """The other way: make the entries that remain those of the reduced problem."""
        cdef Py_ssize_t s
        cdef Step* step
        check_sizes(len(y) == self.m and len(x) == len(z) == self.n)
        for s in range(self.count):
            step = &self.steps[s]
            if step.kind == BOUNDED and step.saved[0] == step.saved[1]:
                z[step.j] += step.entry * y[step.i]
            elif step.kind == SUBSTITUTED:
                self.subtract_row(step, z[step.j] / step.entry, z)
            elif step.kind == MERGED_ROW:
                y[step.i] += step.entry * y[step.j]
            elif step.kind == MERGED_COLUMN:
                x[step.i] += step.entry * x[step.j]


cdef inline bint presses(double multiplier, int sides) noexcept nogil:
    return multiplier != 0 and sides & (UPPER if multiplier > 0 else LOWER)


cdef inline double snapped(double value, Range bounds) noexcept nogil:
    """The value within its bounds, and on one that it misses only by rounding."""
    if difference(value, bounds.lower) <= 0:
        return bounds.lower
    return bounds.upper if difference(value, bounds.upper) >= 0 else value


cdef inline double end_of_overlap(Range one, Range other) noexcept nogil:
    return nearer_end(Range(max(one.lower, other.lower), min(one.upper, other.upper)))


cdef inline Step homogeneous(Step step) noexcept nogil:
    step.value = direction(step.value)
    step.bounds = Range(direction(step.bounds.lower), direction(step.bounds.upper))
    step.outer = Range(direction(step.outer.lower), direction(step.outer.upper))
    return step


cdef inline double direction(double bound) noexcept nogil:
    return bound if isinf(bound) else 0
