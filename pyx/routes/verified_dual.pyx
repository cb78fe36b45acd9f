"""The dual active-set method with the verifier, for any number of problems that share P and A."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from ..base.checks cimport check_sizes
from ..base.monitor cimport Monitor
from ..dense.dual_active_set cimport CONFLICT, FAILURE, SUCCESS, DualActiveSet
from ..verifier.farkas cimport Conflict
from ..verifier.judge cimport Judge, Rule, rule_of
from ..verifier.kkt_errors cimport KktErrors

import numpy as np


cdef object empty = np.empty


@cython.final
cdef class VerifiedDual:
    cdef DualActiveSet method
    cdef Judge judge
    cdef Rule rule
    cdef bint is_warm
    cdef Conflict conflict

    def __init__(self, P, KktErrors kkt, VerifiedDual earlier=None):
        """P is a `Csr` or a dense array. The active set of `earlier` is the first guess, if its sizes fit."""
        self.judge, self.method = Judge(kkt, P), DualActiveSet(P, kkt.scales.A)
        if earlier is not None and earlier.method.n == self.method.n and earlier.method.m == self.method.m:
            memcpy(self.method.side, earlier.method.side, (self.method.n + self.method.m) * sizeof(int))
            self.is_warm = earlier.is_warm

    @property
    def n(self):
        return self.method.n

    @property
    def steps(self):
        """Of the last solve."""
        return self.method.steps

    def is_definite(self, double share, Monitor monitor):
        """Whether P is, with this share of its diagonal added. Without any, the method keeps the factor."""
        cdef bint is_definite
        self.method.monitor = monitor
        with nogil:
            is_definite = self.method.measure_diagonal() and (
                self.method.is_definite(share) if share else self.method.refactor(0)
            )
        return is_definite

    def start_from(self, problem, x0):
        self.read(problem)
        read_vector(x0, self.judge.n, self.judge.x)
        self.method.guess(self.judge.x, self.judge.lower, self.judge.upper)
        self.is_warm = True

    def solve(self, problem, tolerance, Monitor monitor):
        """(x, y, z_box, fun, optimality, farkas, conflict), or None if there is no final verdict.

        `farkas` is None for a solution. Otherwise every point violates some row by `conflict` or more.
        """
        cdef Py_ssize_t n = self.judge.n, m = self.judge.m
        cdef int finding
        self.read(problem)
        self.rule, self.method.monitor = rule_of(tolerance), monitor
        with nogil:
            finding = self.decide()
        if finding == FAILURE:
            return None
        farkas = None
        monitor.nit += self.method.steps
        if finding == CONFLICT:
            farkas = written(self.judge.multipliers + n, m)
            memset(self.judge.multipliers, 0, (n + m) * sizeof(double))
            self.judge.accepts(self.rule)
        y, z_box = written(self.judge.multipliers + n, m), written(self.judge.multipliers, n)
        x = written(self.judge.x, n)
        return x, y, z_box, self.judge.f, self.judge.optimality, farkas, self.conflict.violation

    def solve_batch(
        self, batch, Py_ssize_t first, Py_ssize_t stop, tolerance, double max_steps, Monitor monitor
    ):
        """Fill in the solutions of these members of a `Batch`. Returns the first that has none.

        It also stops after a member that takes more than `max_steps`.
        """
        cdef const double[:, ::1] q = batch.q, lb = batch.lb, ub = batch.ub
        cdef const double[:, ::1] row_lb = batch.row_lb, row_ub = batch.row_ub
        cdef double[:, ::1] x = batch.x, y = batch.y, z_box = batch.z_box
        cdef double[::1] fun = batch.fun, optimality = batch.optimality
        cdef int64_t[::1] nit = batch.nit
        cdef Py_ssize_t k, count = len(fun), n = self.judge.n, m = self.judge.m
        check_sizes(0 <= first and stop <= count)
        check_sizes(count == len(optimality) == len(nit) == len(x) == len(y) == len(z_box))
        check_sizes(n == q.shape[1] == lb.shape[1] == ub.shape[1] == x.shape[1] == z_box.shape[1])
        check_sizes(m == row_lb.shape[1] == row_ub.shape[1] == y.shape[1])
        for k in [len(q), len(lb), len(ub), len(row_lb), len(row_ub)]:
            check_sizes(k == 1 or k == count)
        self.rule, self.method.monitor = rule_of(tolerance), monitor
        with nogil:
            for k in range(first, stop):
                read_member(q, k, self.judge.q)
                read_member(lb, k, self.judge.lower)
                read_member(ub, k, self.judge.upper)
                read_member(row_lb, k, self.judge.lower + n)
                read_member(row_ub, k, self.judge.upper + n)
                if monitor.interrupted() or self.decide() != SUCCESS:
                    stop = k
                    break
                memcpy(&x[k, 0], self.judge.x, n * sizeof(double))
                memcpy(&z_box[k, 0], self.judge.multipliers, n * sizeof(double))
                if m:
                    memcpy(&y[k, 0], self.judge.multipliers + n, m * sizeof(double))
                fun[k], optimality[k], nit[k] = self.judge.f, self.judge.optimality, self.method.steps
                if self.method.steps > max_steps:
                    stop = k + 1
                    break
        return stop

    cdef int read(self, problem) except -1:
        cdef Py_ssize_t n = self.judge.n, m = self.judge.m
        read_vector(problem.q, n, self.judge.q)
        read_vector(problem.lb, n, self.judge.lower)
        read_vector(problem.ub, n, self.judge.upper)
        if m:
            read_vector(problem.row_lb, m, self.judge.lower + n)
            read_vector(problem.row_ub, m, self.judge.upper + n)
        return 0

    cdef int decide(self) except -1 nogil:
        """A verified `Finding`. If a warm start finds none, a cold one has the last word."""
        cdef int finding = self.attempt()
        if finding == FAILURE and self.is_warm:
            self.method.forget()
            finding = self.attempt()
        self.is_warm = finding != FAILURE
        if not self.is_warm:
            self.method.forget()
        return finding

    cdef int attempt(self) except -1 nogil:
        """A conflict that is within the tolerance is waived, and the point that results is judged."""
        cdef int finding
        cdef int64_t max_steps = self.method.monitor.max_iter - self.method.monitor.nit
        if not self.method.start(self.judge.q, self.judge.lower, self.judge.upper):
            return FAILURE
        while True:
            finding = self.method.run()
            if finding == FAILURE or self.method.steps > max_steps:
                return FAILURE
            self.method.write_solution(self.judge.x, self.judge.multipliers)
            if finding == SUCCESS:
                return SUCCESS if self.judge.accepts(self.rule) else FAILURE
            self.method.write_conflict(self.judge.multipliers)
            normalize(self.judge.m, self.judge.multipliers + self.judge.n)
            self.conflict = self.judge.conflict()
            if self.conflict.size > 2 * self.rule.rtol:
                return CONFLICT
            self.method.waive()


cdef int read_vector(const double[::1] vector, Py_ssize_t size, double* out) except -1:
    check_sizes(len(vector) == size)
    memcpy(out, &vector[0], size * sizeof(double))
    return 0


cdef inline void read_member(const double[:, ::1] rows, Py_ssize_t k, double* out) noexcept nogil:
    if rows.shape[1]:
        memcpy(out, &rows[k if rows.shape[0] > 1 else 0, 0], rows.shape[1] * sizeof(double))


cdef object written(const double* values, Py_ssize_t size):
    array = empty(size)
    cdef double[::1] out
    if size:
        out = array
        memcpy(&out[0], values, size * sizeof(double))
    return array


cdef void normalize(Py_ssize_t size, double* weights) noexcept nogil:
    cdef Py_ssize_t i
    cdef double largest = 0
    for i in range(size):
        largest = max(largest, fabs(weights[i]))
    for i in range(size if largest else 0):
        weights[i] /= largest
