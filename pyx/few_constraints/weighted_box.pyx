"""The loops over a box with a diagonal metric, for the projection and for the method that uses it."""
# build: reorder sums

cimport cython
from libc.math cimport INFINITY, fabs

from ..base.checks cimport check_sizes
from ..base.threads cimport vectorized
from ..box.point cimport clip, is_free, projected_gradient

import numpy as np


@cython.final
cdef class WeightedBox:
    """lb ≤ x ≤ ub, where a force f moves a variable by its weight times f. A weight of 0 holds it."""

    cdef readonly const double[::1] lb, ub, weights
    cdef Py_ssize_t n

    def __init__(self, const double[::1] lb, const double[::1] ub, const double[::1] weights):
        self.lb, self.ub, self.weights, self.n = lb, ub, weights, len(lb)
        self.check(ub, weights)

    cdef int check(self, const double[::1] u, const double[::1] v) except -1:
        return check_sizes(len(u) == len(v) == self.n)

    def face(self, const double[::1] x):
        """The same box, with the variables at a bound held there."""
        cdef double[::1] weights = np.empty(self.n)
        self.check(x, x)
        with nogil:
            hold_active(self, x, weights)
        return WeightedBox(self.lb, self.ub, weights)

    def scaled(self, const double[::1] force):
        """weights · force"""
        return np.multiply(self.weights, force)

    def clipped(self, const double[::1] v):
        cdef double[::1] x = np.empty(self.n)
        self.check(v, v)
        with nogil:
            clip_all(self, v, x)
        return np.asarray(x)

    def push(self, double[::1] v, const double[::1] force, double t):
        """v -= t · weights · force"""
        self.check(v, force)
        with nogil:
            push_all(self, v, force, t)

    def response(self, const double[::1] v, const double[::1] force, double t):
        """How forceᵀclip(v) falls under `push`: (by how much, its rate at t, the most that rate can be)."""
        cdef double sums[3]
        self.check(v, force)
        with nogil:
            measure_response(self, v, force, t, sums)
        return sums[0], sums[1], sums[2]

    def first_kink(self, const double[::1] x, const double[::1] d):
        """The step along d at which x first meets a bound."""
        cdef double rate = 0
        self.check(x, d)
        with nogil:
            fastest_approach(self, x, d, &rate)
        return 1 / rate if rate > 0 else INFINITY

    def squared_norms(self, const double[::1] x, const double[::1] g):
        """Of g on the free variables, of the projected gradient, and of all g, in the metric."""
        cdef double sums[3]
        self.check(x, g)
        with nogil:
            measure_gradient(self, x, g, sums)
        return sums[0], sums[1], sums[2]

    def squared_length(self, const double[::1] step):
        """Σ stepᵢ² / weightᵢ over the variables that are not held."""
        cdef double total = 0
        self.check(step, step)
        with nogil:
            measure_step(self, step, &total)
        return total


cdef vectorized hold_active(WeightedBox box, const double[::1] x, double[::1] weights) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(box.n):
        weights[i] = box.weights[i] * is_free(x[i], box.lb[i], box.ub[i])
    return 0


cdef vectorized clip_all(WeightedBox box, const double[::1] v, double[::1] x) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(box.n):
        x[i] = clip(v[i], box.lb[i], box.ub[i])
    return 0


cdef vectorized push_all(WeightedBox box, double[::1] v, const double[::1] force, double t) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(box.n):
        v[i] -= t * box.weights[i] * force[i]
    return 0


cdef vectorized measure_response(
    WeightedBox box, const double[::1] v, const double[::1] force, double t, double* sums
) noexcept nogil:
    """It works with the distances to the bounds, so that a large v cannot round a small move away."""
    cdef Py_ssize_t i
    cdef double low, high, speed, move, fall = 0, rate = 0, most = 0
    for i in range(box.n):
        low, high, speed = box.lb[i] - v[i], box.ub[i] - v[i], box.weights[i] * force[i]
        move = clip(-t * speed, low, high)
        fall += force[i] * (clip(0, low, high) - move)
        rate += is_free(move, low, high) * speed * force[i]
        most += speed * force[i]
    sums[0], sums[1], sums[2] = fall, rate, most
    return 0


cdef int fastest_approach(
    WeightedBox box, const double[::1] x, const double[::1] d, double* rate
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double room, fastest = 0
    for i in range(box.n):
        if (d[i] > fastest * (box.ub[i] - x[i])) | (d[i] < fastest * (box.lb[i] - x[i])) | (fastest == 0):
            room = box.ub[i] - x[i] if d[i] > 0 else x[i] - box.lb[i]
            fastest = fabs(d[i]) / room if d[i] != 0 else fastest
    rate[0] = fastest
    return 0


cdef vectorized measure_gradient(
    WeightedBox box, const double[::1] x, const double[::1] g, double* sums
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double weighted, free = 0, projected = 0, whole = 0
    for i in range(box.n):
        weighted = box.weights[i] * g[i]
        free += is_free(x[i], box.lb[i], box.ub[i]) * weighted * g[i]
        projected += weighted * projected_gradient(x[i], g[i], box.lb[i], box.ub[i])
        whole += weighted * g[i]
    sums[0], sums[1], sums[2] = free, projected, whole
    return 0


cdef vectorized measure_step(WeightedBox box, const double[::1] step, double* sums) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    for i in range(box.n):
        total += step[i] * step[i] / (box.weights[i] if box.weights[i] > 0 else INFINITY)
    sums[0] = total
    return 0
