# build: reorder sums
"""The primal-dual active-set method (Hintermüller, Ito and Kunisch 2002), from the last active set.

Each guess at the active set costs one factorization of K = [P Aᵀ; A 0], whose pattern never changes, and
corrects every wrong bound at once. It has no guarantee of convergence, and gives up when it stops gaining.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from ..base.types cimport offset_t
from ..ldl.solver cimport HELD, ShiftedSolver

import numpy as np


cdef double PROXIMAL = 1e-8  # in the factor
cdef double REFINED_PROXIMAL = 1e-12  # in the system that refinement solves
cdef double ACCURACY = 1e-14  # of the equations, relative to their terms
cdef double MAX_VIOLATION = 1e-12  # of a dropped bound, or of the sign of a multiplier; likewise
cdef double NOISE = 10  # after one unrefined step, a violation counts if it is so many residuals
cdef int MAX_STEPS = 3  # of refinement on one active set
cdef int MAX_IDLE_GUESSES = 4  # that do not lower the number of wrong bounds


@cython.final
cdef class WarmActiveSet:
    """For a scaled QP. A vector has an entry for each of the n variables, and then for the m rows."""

    def __init__(self, Py_ssize_t n, Csr K, ShiftedSolver solver):
        check_sizes(0 <= n <= K.rows)
        self.n, self.size, self.system = n, K.rows, KktSystem(K, solver)
        self.q, self.lower, self.upper = np.zeros((3, K.rows))
        self.xy, self.product, self.terms, self.b, self.u = np.zeros((5, K.rows))
        self.side, self.factored = np.zeros((2, K.rows), np.int8)

    cdef bint search(self, int most_guesses, Monitor monitor) except -1 nogil:
        cdef Py_ssize_t j, wrong, fewest = self.size + 1
        cdef int idle = 0
        for j in range(self.size):
            if self.lower[j] == self.upper[j]:
                self.side[j] = 1
            elif self.side[j] and not fabs(self.bound(j)) < INFINITY:
                self.side[j] = 0
        self.guesses = 0
        while self.guesses < most_guesses and idle < MAX_IDLE_GUESSES and self.factor(monitor):
            self.guesses += 1
            self.measure()
            self.step(False, monitor)
            wrong = self.correct_guess(max(NOISE * self.measure(), MAX_VIOLATION))
            if wrong == 0:
                self.refine(monitor)
                wrong = self.correct_guess(MAX_VIOLATION)
            if wrong == 0:
                return True
            idle, fewest = 0 if wrong < fewest else idle + 1, min(fewest, wrong)
        return False

    cdef bint factor(self, Monitor monitor) except -1 nogil:
        """Put the point on its active set, and factor unless that has stayed. False if it is cut short."""
        cdef Py_ssize_t j
        cdef double sign
        for j in range(self.size):
            sign = 1 if j < self.n else -1
            if self.is_unknown(j):
                self.b[j], self.system.diagonal[j] = sign * PROXIMAL, sign * REFINED_PROXIMAL
            else:
                self.b[j] = self.system.diagonal[j] = sign * HELD
                self.xy[j] = self.bound(j) if j < self.n else 0
            self.has_factor &= self.factored[j] == (self.side[j] != 0)
            self.factored[j] = self.side[j] != 0
        if not self.has_factor:
            self.has_factor = self.system.solver.factor(self.b, monitor)
        return self.has_factor

    cdef double measure(self) noexcept nogil:
        """Leave the negated residuals in `b`, and return the largest, relative to its terms."""
        cdef const offset_t* start = &self.system.K.indptr[0]
        cdef Py_ssize_t j
        cdef offset_t k
        cdef double term, total, terms, error = 0
        for j in range(self.size):
            total = self.q[j] if j < self.n else 0
            terms = 1 + fabs(total)
            for k in range(start[j], start[j + 1]):
                term = self.system.K.data[k] * self.xy[self.system.K.indices[k]]
                total += term
                terms += fabs(term)
            self.product[j], self.terms[j] = total, terms
            self.b[j] = 0 if not self.is_unknown(j) else -total if j < self.n else self.bound(j) - total
            error = max(error, fabs(self.b[j]) / terms)
        return error

    cdef int step(self, bint is_refined, Monitor monitor) except -1 nogil:
        """A proximal step. Where x or y is not unique, it stays near the last solution."""
        cdef Py_ssize_t j
        self.system.solver.solve(self.b, self.u)
        if is_refined:
            for j in range(self.size):
                self.system.weight[j] = 1 / (ACCURACY * self.terms[j]) if self.is_unknown(j) else 0
            self.system.refine(self.b, self.u, monitor)
        for j in range(self.size):
            if self.is_unknown(j):
                self.xy[j] += self.u[j]
        return 0

    cdef int refine(self, Monitor monitor) except -1 nogil:
        cdef double error, before = INFINITY
        cdef int count
        for count in range(MAX_STEPS):
            self.step(count > 0, monitor)
            error = self.measure()
            if error <= ACCURACY or not error < 0.1 * before:
                break
            before = error
        return 0

    cdef Py_ssize_t correct_guess(self, double tolerance) noexcept nogil:
        """Drop each bound whose multiplier has the wrong sign, add each that is violated, and count them."""
        cdef Py_ssize_t j, wrong = 0
        cdef double value, room
        cdef signed char side
        for j in range(self.size):
            side = self.side[j]
            if side == 0:
                value = self.xy[j] if j < self.n else self.product[j]
                room = tolerance * (1 + fabs(value) if j < self.n else self.terms[j])
                side = (value > self.upper[j] + room) - (value < self.lower[j] - room)
            elif self.lower[j] < self.upper[j]:
                side *= side * self.multiplier(j) >= -tolerance * (self.terms[j] if j < self.n else 1)
            wrong += side != self.side[j]
            self.side[j] = side
        return wrong

    cdef double held_multiplier(self, Py_ssize_t j) noexcept nogil:
        """0 unless it belongs to an equality, or has the sign of an active bound."""
        cdef double value = self.multiplier(j)
        return value if self.lower[j] == self.upper[j] or self.side[j] * value > 0 else 0
