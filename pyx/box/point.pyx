"""An iterate in its box, the norms of its gradient, and the face that it lies on."""
# build: reorder sums

cimport cython
from libc.math cimport fabs, sqrt

from ..base.checks cimport check_sizes
from ..base.threads cimport BLOCK, BLOCK_BITS, kernel_t, vectorized

import numpy as np


@cython.final
cdef class Point:
    """x, which is inside the box and is changed in place, with its value and gradient."""

    def __init__(self, double[::1] x, lb, ub, metric=None, int threads=1):
        self.n = len(x)
        self.x, self.lb, self.ub = x, lb, ub
        self.metric = np.ones(self.n) if metric is None else metric
        check_sizes(self.n == len(self.lb) == len(self.ub) == len(self.metric))
        self.g = np.zeros(self.n)
        self.unit_step = 1
        self.everything = IndexSet(self.n, threads)

    cdef int evaluate(self, Objective objective) except -1 nogil:
        self.f = objective.value_and_gradient(self.x, self.g)
        self.exact = True
        self.measure()
        return 0

    cdef void measure(self) noexcept nogil:
        self.set_measures(self.everything.run(<kernel_t>measure_span, <void*>self))

    cdef void set_measures(self, const double* sums) noexcept nogil:
        self.free_norm = sqrt(sums[<int>FREE_NORM])
        self.step_norm = sqrt(sums[<int>STEP_NORM])
        self.residual = sqrt(sums[<int>RESIDUAL])
        self.x_norm = sqrt(sums[<int>X_NORM])

    cdef double optimality(self) noexcept nogil:
        """‖P(x - g) - x‖∞, computed so that a large x does not round g away."""
        cdef Py_ssize_t i
        cdef double worst = 0
        for i in range(self.n):
            worst = max(worst, fabs(clip(-self.g[i], self.lb[i] - self.x[i], self.ub[i] - self.x[i])))
        return worst

    cdef double scaled_norm(self) noexcept nogil:
        """‖Dx‖"""
        cdef Py_ssize_t i
        cdef double total = 0
        for i in range(self.n):
            total += self.x[i] * self.x[i] / self.metric[i]
        return sqrt(total)


cdef int measure_span(Point point, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    return add_measures(point, lo, hi, sums)


cdef vectorized add_measures(Point point, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double x, r, weighted, step
    cdef double free = 0, steps = 0, residual = 0, size = 0, inverse_step = 1 / point.unit_step
    for i in range(lo, hi):
        x = point.x[i]
        r = projected_gradient(x, point.g[i], point.lb[i], point.ub[i])
        weighted = point.metric[i] * r
        step = clip(weighted, (x - point.ub[i]) * inverse_step, (x - point.lb[i]) * inverse_step)
        free += is_free(x, point.lb[i], point.ub[i]) * weighted * r
        steps += step * step / point.metric[i]
        residual += weighted * r
        size += x * x
    sums[<int>FREE_NORM] += free
    sums[<int>STEP_NORM] += steps
    sums[<int>RESIDUAL] += residual
    sums[<int>X_NORM] += size
    return 0


@cython.final
cdef class Face:
    """The variables that a step may move. Work is confined to the blocks that hold them."""

    def __init__(self, Point point):
        self.point = point
        self.region = IndexSet(point.n, point.everything.threads)
        self.free = np.ones(point.n, np.uint8)
        self.occupied = np.ones(self.region.blocks, np.uint8)
        self.size = point.n

    cdef void identify(self, bint release) noexcept nogil:
        """Take the variables off their bounds; with `release`, also those that -g would move inward."""
        self.release = release
        self.size = <index_t>self.point.everything.run(<kernel_t>mark_free, <void*>self)[0]
        self.region.select(self.occupied, True)

    cdef void shrink(self) noexcept nogil:
        """Drop the variables that have reached a bound. The region stays as it is."""
        self.release = False
        self.size = <index_t>self.region.run(<kernel_t>mark_variables, <void*>self)[0]

    cdef void adopt(self) noexcept nogil:
        """Update the size and the region after a method has written `free` itself."""
        self.size = <index_t>self.point.everything.run(<kernel_t>mark_blocks, <void*>self)[0]
        self.region.select(self.occupied, True)


cdef int mark_free(Face face, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef double ignored = 0
    mark_variables(face, lo, hi, &ignored)
    return mark_blocks(face, lo, hi, sums)


cdef int mark_variables(Face face, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    sums[0] += mark(face.point.x, face.point.g, face.point.lb, face.point.ub, face.release, face.free, lo, hi)
    return 0


cdef vectorized mark(
    const double[::1] x, const double[::1] g, const double[::1] lb, const double[::1] ub, bint release,
    flag_t[::1] free, Py_ssize_t lo, Py_ssize_t hi,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef int count = 0
    if release:
        for i in range(lo, hi):
            free[i] = ((x[i] > lb[i]) | (g[i] < 0)) & ((x[i] < ub[i]) | (g[i] > 0))
    else:
        for i in range(lo, hi):
            free[i] = (x[i] > lb[i]) & (x[i] < ub[i])
    for i in range(lo, hi):
        count += free[i]
    return count


cdef int mark_blocks(Face face, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef int count
    while lo < hi:
        count = 0
        for i in range(lo, min(lo + BLOCK, hi)):
            count += face.free[i]
        face.occupied[lo >> BLOCK_BITS] = count > 0
        sums[0] += count
        lo += BLOCK
    return 0
