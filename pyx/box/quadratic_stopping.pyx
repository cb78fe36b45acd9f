"""When the solve of a box QP is done."""
# build: reorder sums

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from ..base.threads cimport kernel_t, vectorized
from ..objectives.quadratic cimport Quadratic
from .point cimport Point, projected_gradient
from .stopping cimport StoppingTest

import numpy as np


cdef double FIRST_LEVEL = 1e-5  # of the residual, relative to q
cdef double LAST_LEVEL = 1e-10
cdef double MAX_SETTLED_DECREASE = 1e-9  # decrease of f over a tenfold fall of the residual, relative to f
cdef double TERM_SHARE = 1e-5  # of |H||x|, that counts with q
cdef double ROUNDING = 1e-14  # of |H||x| + |q|
cdef int64_t OFFER_INTERVAL = 8  # iterations between calls of `accepts`, which costs several (tuned)
cdef double MAX_OFFERED_EXCESS = 100


@cython.final
cdef class QuadraticTest(StoppingTest):
    """‖P(x - g) - x‖∞ ≤ tol. Without one: the residual is small beside q, and f has settled.

    The methods update g and so let it drift; a point passes only with a gradient computed afresh.
    """

    cdef Quadratic model
    cdef readonly double tol  # negative for none
    cdef double[::1] terms  # |H||x|
    cdef bint exact_terms  # whether they are up to date
    cdef double level, first_target  # of the relative residual
    cdef public double target  # its next mark
    cdef double raw_level  # even if it is only rounding
    cdef double marked_f
    cdef bint settled
    cdef public bint refining  # a run stops at the target of the last one, whatever f does
    cdef public object accepts  # None, or a function of x that may end a run shortly before its target
    cdef int64_t next_offer
    cdef double gate  # the full test waits for the point's own residual to fall this low
    cdef int64_t next_look
    cdef double first_terms[2]
    cdef double refreshed_residual
    cdef int futile_refreshes
    cdef readonly double excess  # the residual over its target, when that was last measured
    cdef readonly bint balanced  # the residual and its rounding are small beside q, so x is not running away

    def __init__(self, Quadratic model, Point point, tol=None):
        super().__init__(model, point)
        self.excess = 1
        self.target = self.first_target = FIRST_LEVEL * min(1.0, sqrt(point.n + 1.0) / 100)
        self.model, self.tol = model, -1 if tol is None else tol
        self.terms = np.empty(point.n)

    cdef int begin(self) except -1 nogil:
        StoppingTest.begin(self)
        if not self.refining:
            self.target = self.first_target
        self.marked_f = self.gate = self.refreshed_residual = INFINITY
        self.settled, self.futile_refreshes, self.next_offer = self.refining, 0, OFFER_INTERVAL
        return 0

    cdef bint met(self) except -1 nogil:
        self.calls += 1
        if self.is_accepted():
            return True
        if self.point.residual > self.gate and self.calls < self.next_look:
            return False
        cdef double excess = self.measure_excess(False)
        if excess <= 1 or self.level == 0 and not self.point.exact:
            if not self.point.exact:
                self.refresh()
            excess = self.measure_excess(True)
        self.gate = self.point.residual * min(1.0, max(1.5 / excess, 0.01))
        self.next_look = self.calls + max(25, self.calls // 4)
        return excess <= 1

    cdef bint is_accepted(self) except -1 nogil:
        if self.accepts is None or self.calls < self.next_offer or self.excess > MAX_OFFERED_EXCESS:
            return False
        self.next_offer = self.calls + max(OFFER_INTERVAL, self.calls // 16)
        with gil:
            return self.accepts(np.asarray(self.point.x))

    cdef bint retry(self) except -1 nogil:
        if self.stagnated or self.point.exact:
            self.measure_excess(True)
            return False
        self.refresh()
        self.gate = INFINITY
        return True

    cdef int refresh(self) except -1 nogil:
        self.point.evaluate(self.objective)
        self.futile_refreshes += not self.point.residual < 0.5 * self.refreshed_residual
        self.refreshed_residual = min(self.refreshed_residual, self.point.residual)
        self.stagnated = self.futile_refreshes >= 10
        return 0

    cdef double measure_excess(self, bint careful) except -1 nogil:
        """By what factor the residual must still fall."""
        cdef double optimality, decrease
        self.measure(careful and self.tol < 0 and self.level < 10 * LAST_LEVEL)
        if self.tol >= 0:
            optimality = 1.001 * self.point.optimality()  # with room for another order of summation
            self.excess = optimality / self.tol if optimality > 0 else 0
            return self.excess
        if self.level <= self.target and not self.settled:
            decrease = self.marked_f - self.point.f
            self.settled = decrease <= MAX_SETTLED_DECREASE * fabs(self.point.f)
            self.settled |= self.level <= LAST_LEVEL
            if not self.settled:
                self.marked_f, self.target = self.point.f, max(self.level / 10, LAST_LEVEL)
        self.excess = self.raw_level / self.target or 1
        return self.level / self.target

    cdef int measure(self, bint exact_terms) except -1 nogil:
        """Set `level`: the worse of two weighted norms, so that a few stiff rows cannot hide the rest."""
        cdef int k
        cdef double r, size, q_size, floor
        self.exact_terms = exact_terms
        if exact_terms:
            self.model.term_sizes(self.point.x, self.terms)
        cdef double* residuals = self.point.everything.run(<kernel_t>add_squares, <void*>self)
        cdef double* q_sizes = residuals + 2
        cdef double* terms = residuals + 4
        self.level, self.balanced = 0, max(residuals[0], ROUNDING ** 2 * terms[0]) <= 1e-8 * q_sizes[0]
        self.raw_level = 0
        for k in range(1, -1, -1):
            r, q_size, size = sqrt(residuals[k]), sqrt(q_sizes[k]), sqrt(terms[k])
            if self.calls == 1:
                self.first_terms[k] = size
            floor = ROUNDING * (q_size + size)
            if q_size == 0:  # x may tend to 0, where nothing but the start gives a scale
                floor += 1e-4 * ROUNDING * self.first_terms[k]
            if r > 0:
                self.raw_level = max(self.raw_level, r / (q_size + TERM_SHARE * size))
            if not r <= floor:
                self.level = max(self.level, r / (q_size + TERM_SHARE * size))
        return 0


cdef vectorized add_squares(QuadraticTest test, Py_ssize_t lo, Py_ssize_t hi, double* sums) noexcept nogil:
    """Of the residual, q and the terms, in both norms, over the variables that no bound holds."""
    cdef Py_ssize_t i
    cdef double r, q, size, weight, term, r0 = 0, r1 = 0, q0 = 0, q1 = 0, size0 = 0, size1 = 0
    cdef bint loose, exact = test.exact_terms
    cdef const double* terms = &test.terms[0] if exact else <double*>&test.model.q[0]  # q is read anyway
    for i in range(lo, hi):
        r, q, term = test.point.g[i], test.model.q[i], terms[i]
        size = max(test.model.row_size[i] * fabs(test.point.x[i]), term if exact else 0.0)
        loose = projected_gradient(test.point.x[i], r, test.point.lb[i], test.point.ub[i]) == r
        r, q, size = r if loose else 0.0, q if loose else 0.0, size if loose else 0.0
        weight = 1 / test.model.scale[i]
        r0, r1 = r0 + r * r * weight, r1 + (r * weight) * (r * weight)
        q0, q1 = q0 + q * q * weight, q1 + (q * weight) * (q * weight)
        size0, size1 = size0 + size * size * weight, size1 + (size * weight) * (size * weight)
    sums[0], sums[1] = sums[0] + r0, sums[1] + r1
    sums[2], sums[3] = sums[2] + q0, sums[3] + q1
    sums[4], sums[5] = sums[4] + size0, sums[5] + size1
    return 0
