"""A method with the verifier, for any number of problems that share P and A."""

from cpython.buffer cimport PyBUF_SIMPLE, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memcmp, memcpy, memset

from ..base.checks cimport check_sizes
from ..verifier.judge cimport rule_of

import numpy as np


cdef object empty = np.empty
cdef tuple VECTORS = ("q", "lb", "ub", "row_lb", "row_ub")


cdef class Verified:
    """A subclass has the method, which starts each problem from where it ended the last."""

    def __init__(self, verifier, Patience patience):
        stored = verifier.problem.__dict__
        self.P, self.A, self.patience = stored["P"], stored["A"], patience
        self.judge, self.vectors = Judge(verifier.kkt, verifier.P), [None] * len(VECTORS)

    cdef int decide(self) except -1 nogil:
        """The `Ruling` on the judge's vectors. It leaves the point there, and tells `patience` the cost."""
        return OPEN

    def fits(self, problem):
        stored = problem.__dict__
        return stored["P"] is self.P and stored["A"] is self.A

    def solve(self, problem, tolerance, Monitor monitor):
        """(x, y, z_box, fun, optimality, farkas, conflict), or None if there is no final verdict.

        `farkas` is None for a solution. Otherwise every point violates some row by `conflict` or more.
        """
        cdef Judge judge = self.judge
        cdef Py_ssize_t n = judge.n, m = judge.m
        self.rule, self.monitor = rule_of(tolerance), monitor
        if self.read(problem.__dict__) or not self.is_undelivered:
            with nogil:
                self.ruling = self.decide()
        self.is_undelivered, farkas = False, None
        if self.ruling == OPEN:
            return None
        monitor.nit += self.nit
        if self.ruling == INFEASIBLE:
            farkas = written(judge.multipliers + n, m)
            memset(judge.multipliers, 0, (n + m) * sizeof(double))
            judge.accepts(self.rule)
        y, z_box = written(judge.multipliers + n, m), written(judge.multipliers, n)
        return written(judge.x, n), y, z_box, judge.f, judge.optimality, farkas, self.conflict.violation

    def result(self, problem, blank, Monitor monitor):
        """A solution as a filled-in copy of a `Result`, to the tolerance of the last `solve`. Else None."""
        cdef Judge judge = self.judge
        cdef dict stored = problem.__dict__
        if stored.get("P") is not self.P or stored["A"] is not self.A or self.patience.is_resting:
            return None
        if stored.get("maximize") or stored.get("constant") or monitor.observer is not None:
            return None
        self.monitor = monitor
        cdef double next_check = monitor.next_signal_check
        self.read(stored)
        with nogil:
            self.ruling = self.decide()
        self.is_undelivered = self.ruling != SOLVED
        if self.is_undelivered:
            return None
        if monitor.progress is not None and monitor.next_signal_check != next_check:  # it may have drawn
            monitor.progress.clear()
        cdef dict fields = <dict>type(blank)(blank)
        fields["x"], fields["z_box"] = written(judge.x, judge.n), written(judge.multipliers, judge.n)
        fields["y"] = written(judge.multipliers + judge.n, judge.m)
        fields["fun"], fields["optimality"] = judge.f, judge.optimality
        fields["nit"], fields["pivots"], fields["seconds"] = self.nit, self.pivots, monitor.seconds
        return fields

    def solve_batch(self, batch, Py_ssize_t first, Py_ssize_t stop, tolerance, Monitor monitor):
        """Fill in the solutions of these members of a `Batch`. Returns the first that has none."""
        cdef const double[:, ::1] q = batch.q, lb = batch.lb, ub = batch.ub
        cdef const double[:, ::1] row_lb = batch.row_lb, row_ub = batch.row_ub
        cdef double[:, ::1] x = batch.x, y = batch.y, z_box = batch.z_box
        cdef double[::1] fun = batch.fun, optimality = batch.optimality
        cdef int64_t[::1] nit = batch.nit, pivots = batch.pivots
        cdef Judge judge = self.judge
        cdef Py_ssize_t k, count = len(fun), n = judge.n, m = judge.m
        check_sizes(0 <= first and stop <= count)
        check_sizes(count == len(optimality) == len(nit) == len(pivots) == len(x) == len(y) == len(z_box))
        check_sizes(n == q.shape[1] == lb.shape[1] == ub.shape[1] == x.shape[1] == z_box.shape[1])
        check_sizes(m == row_lb.shape[1] == row_ub.shape[1] == y.shape[1])
        for k in [len(q), len(lb), len(ub), len(row_lb), len(row_ub)]:
            check_sizes(k == 1 or k == count)
        self.rule, self.monitor, self.is_undelivered, k = rule_of(tolerance), monitor, False, first
        self.vectors = [None] * len(VECTORS)
        with nogil:
            while k < stop and not (self.patience.is_resting or monitor.interrupted()):
                read_member(q, k, judge.q)
                read_member(lb, k, judge.lower)
                read_member(ub, k, judge.upper)
                read_member(row_lb, k, judge.lower + n)
                read_member(row_ub, k, judge.upper + n)
                self.ruling = self.decide()
                if self.ruling != SOLVED:
                    self.is_undelivered = not monitor.interrupted()  # each member has its own time limit
                    break
                memcpy(&x[k, 0], judge.x, n * sizeof(double))
                memcpy(&z_box[k, 0], judge.multipliers, n * sizeof(double))
                if m:
                    memcpy(&y[k, 0], judge.multipliers + n, m * sizeof(double))
                fun[k], optimality[k], nit[k], pivots[k] = judge.f, judge.optimality, self.nit, self.pivots
                k += 1
        return k

    cdef int read(self, dict problem) except -1:
        """Give its vectors to the judge. Returns how many of them have changed."""
        cdef Judge judge = self.judge
        cdef double* places[5]
        cdef int k, changes = 0
        places[:] = [judge.q, judge.lower, judge.upper, judge.lower + judge.n, judge.upper + judge.n]
        for k in range(5 if judge.m else 3):
            vector = problem[VECTORS[k]]
            if vector is not self.vectors[k]:
                changes += read_vector(vector, judge.n if k < 3 else judge.m, places[k])
                self.vectors[k] = vector
        return changes


cdef bint read_vector(vector, Py_ssize_t size, double* out) except -1:
    """Whether these doubles differ from those there. A typed memoryview takes several times as long."""
    cdef Py_buffer view
    cdef Py_ssize_t length = size * sizeof(double)
    PyObject_GetBuffer(vector, &view, PyBUF_SIMPLE)
    cdef bint fits = view.len == length
    cdef bint differs = fits and memcmp(out, view.buf, length) != 0
    if differs:
        memcpy(out, view.buf, length)
    PyBuffer_Release(&view)
    check_sizes(fits)
    return differs


cdef inline void read_member(const double[:, ::1] rows, Py_ssize_t k, double* out) noexcept nogil:
    if rows.shape[1]:
        memcpy(out, &rows[k if rows.shape[0] > 1 else 0, 0], rows.shape[1] * sizeof(double))


cdef object written(const double* values, Py_ssize_t size):
    cdef Py_buffer view
    array = empty(size)
    PyObject_GetBuffer(array, &view, PyBUF_WRITABLE)
    memcpy(view.buf, values, view.len)
    PyBuffer_Release(&view)
    return array
