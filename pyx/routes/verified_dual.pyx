"""The dual active-set method with the verifier."""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from ..base.monitor cimport Monitor
from ..dense.dual_active_set cimport FAILURE, SUCCESS, DualActiveSet
from .verified cimport INFEASIBLE, OPEN, SOLVED, Verified, read_vector


cdef int CAREFUL_SOLVES = 10


@cython.final
cdef class VerifiedDual(Verified):
    cdef DualActiveSet method
    cdef double fair_steps
    cdef bint is_warm
    cdef int careful_solves  # that are still to come

    def __init__(self, verifier, patience, double fair_steps, VerifiedDual earlier=None):
        """`fair_steps` cost as much as another route. The first guess is the active set of `earlier`."""
        Verified.__init__(self, verifier, patience)
        self.method, self.fair_steps = DualActiveSet(verifier.P, self.judge.kkt.scales.A), fair_steps
        if earlier is not None and earlier.method.n == self.method.n and earlier.method.m == self.method.m:
            memcpy(self.method.side, earlier.method.side, (self.method.n + self.method.m) * sizeof(int))
            self.is_warm = earlier.is_warm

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
        self.read(problem.__dict__)
        read_vector(x0, self.judge.n, self.judge.x)
        self.method.guess(self.judge.x, self.judge.lower, self.judge.upper)
        self.is_warm, self.is_undelivered = True, False

    cdef int decide(self) except -1 nogil:
        """If a warm start finds no ruling, a cold one has the last word."""
        if self.method.monitor is not self.monitor:
            with gil:
                self.method.monitor = self.monitor
        if self.monitor.interrupted():
            return OPEN
        cdef int ruling = self.attempt()
        if ruling == OPEN and self.is_warm:
            self.method.forget()
            ruling = self.attempt()
        self.is_warm, self.nit = ruling != OPEN, self.method.steps
        if not self.is_warm:
            self.method.forget()
        self.patience.note(self.nit / self.fair_steps - self.is_warm)
        return ruling

    cdef int attempt(self) except -1 nogil:
        """A conflict that is within the tolerance is waived, and the point that results is judged.

        A warm solve is refined only if the judge finds errors beyond rounding, or has lately done so.
        """
        cdef int finding
        cdef bint is_solved
        cdef int64_t max_steps = self.monitor.max_iter - self.monitor.nit
        if not self.method.start(self.judge.q, self.judge.lower, self.judge.upper):
            return OPEN
        self.careful_solves = max(self.careful_solves - 1, 0)
        self.method.is_hasty = self.is_warm and not (self.careful_solves or self.method.share)
        while True:
            finding = self.method.run()
            if finding == FAILURE or self.method.steps > max_steps:
                return OPEN
            self.method.write_solution(self.judge.x, self.judge.multipliers)
            if finding == SUCCESS:
                is_solved = self.judge.accepts(self.rule)
                if not self.method.is_hasty or is_solved and self.judge.is_exact():
                    return SOLVED if is_solved else OPEN
                self.method.is_hasty, self.careful_solves = False, CAREFUL_SOLVES
                continue
            self.method.write_conflict(self.judge.multipliers)
            normalize(self.judge.m, self.judge.multipliers + self.judge.n)
            self.conflict = self.judge.conflict()
            if self.conflict.size > 2 * self.rule.rtol:
                return INFEASIBLE
            self.method.waive()


cdef void normalize(Py_ssize_t size, double* weights) noexcept nogil:
    cdef Py_ssize_t i
    cdef double largest = 0
    for i in range(size):
        largest = max(largest, fabs(weights[i]))
    for i in range(size if largest else 0):
        weights[i] /= largest
