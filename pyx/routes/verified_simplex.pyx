"""The simplex methods on a kept basis, with the verifier."""

cimport cython

from ..base.checks cimport check_sizes
from ..simplex.dual cimport OPTIMAL, UNDECIDED, Verdict
from ..simplex.scaled_lp cimport ScaledLp
from .verified cimport OPEN, SOLVED, Verified


@cython.final
cdef class VerifiedSimplex(Verified):
    """It rules only on solutions. After any other `verdict`, the LP holds the certificate."""

    cdef ScaledLp lp
    cdef long long most_pivots
    cdef public double cold_work, most_work  # of a solve by another route, and at which this one gives up
    cdef readonly double work  # of the last solve
    cdef readonly Verdict verdict

    def __init__(self, verifier, patience, ScaledLp lp, long long most_pivots):
        Verified.__init__(self, verifier, patience)
        check_sizes(lp.n == self.judge.n and lp.size == self.judge.n + self.judge.m)
        self.lp, self.most_pivots = lp, most_pivots

    cdef int decide(self) except -1 nogil:
        """If the judge refuses an optimal basis, it is factored anew."""
        cdef double work = self.lp.tableau.basis.work()
        cdef long long pivots = self.lp.tableau.pivots
        cdef bint is_solved = self.attempt()
        if not is_solved and self.verdict == OPTIMAL and self.lp.tableau.basis.refresh():
            is_solved = self.attempt()
        self.work, self.pivots = self.lp.tableau.basis.work() - work, self.lp.tableau.pivots - pivots
        self.nit = self.pivots > 0
        if self.cold_work:  # else this is the cold solve
            self.patience.note(self.work / self.cold_work - (self.verdict != UNDECIDED))
        return SOLVED if is_solved else OPEN

    cdef bint attempt(self) except -1 nogil:
        self.verdict = UNDECIDED
        if self.lp.take(self.judge.q, self.judge.lower, self.judge.upper):
            self.verdict = self.lp.pivot(self.monitor, self.most_pivots, self.most_work)
        self.lp.write_solution(self.judge.x, self.judge.multipliers)
        return self.verdict == OPTIMAL and self.judge.accepts(self.rule)
