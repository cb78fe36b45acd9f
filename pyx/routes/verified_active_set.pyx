"""The primal-dual active-set method on a kept factor, with the verifier."""

cimport cython

from ..base.checks cimport check_sizes
from ..constrained.warm_active_set cimport WarmActiveSet
from .verified cimport OPEN, SOLVED, Verified

import numpy as np


@cython.final
cdef class VerifiedActiveSet(Verified):
    cdef WarmActiveSet method
    cdef const double[::1] units, prices
    cdef int most_guesses  # that cost as much as the interior-point method
    cdef public bint has_point  # whether the judge holds a solution, which the caller has not taken

    def __init__(self, verifier, patience, K, solver, units, prices):
        """K is of a scaled problem: the caller's (x, Ax) over `units`, and (z_box, y) times `prices`."""
        Verified.__init__(self, verifier, patience)
        self.method, self.units, self.prices = WarmActiveSet(self.judge.n, K, solver), units, prices
        check_sizes(self.method.size == len(units) == len(prices) == self.judge.n + self.judge.m)

    def start_from(self, const double[::1] x, const double[::1] multipliers, int most_guesses):
        """The bounds that have a multiplier are the next guess. The factor is taken to be overwritten."""
        cdef Py_ssize_t j
        check_sizes(len(x) == self.method.n and len(multipliers) == self.method.size)
        for j in range(self.method.size):
            self.method.xy[j] = x[j] / self.units[j] if j < self.method.n else multipliers[j] * self.prices[j]
            self.method.side[j] = (multipliers[j] > 0) - (multipliers[j] < 0)
        self.most_guesses, self.method.has_factor, self.is_undelivered = most_guesses, False, False

    def point(self):
        """Its (x, y, z_box)."""
        return np.array(self.judge.point.x), np.array(self.judge.point.y), np.array(self.judge.z)

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t j, n = self.judge.n
        cdef bint is_ordered = True, is_solved = False
        cdef double* lower = self.judge.lower
        cdef double* upper = self.judge.upper
        for j in range(self.method.size):
            self.method.lower[j], self.method.upper[j] = lower[j] / self.units[j], upper[j] / self.units[j]
            is_ordered &= lower[j] <= upper[j]
        for j in range(n):
            self.method.q[j] = self.judge.q[j] * self.prices[j]
        if not is_ordered:
            return OPEN
        if self.method.search(self.most_guesses, self.monitor):
            for j in range(n):
                self.judge.x[j] = min(max(self.method.xy[j] * self.units[j], lower[j]), upper[j])
            for j in range(self.method.size):
                self.judge.multipliers[j] = self.method.held_multiplier(j) / self.prices[j]
            self.has_point = is_solved = self.judge.accepts(self.rule)
        self.patience.note(self.method.guesses / max(self.most_guesses, 1.0) - is_solved)
        return SOLVED if is_solved else OPEN
