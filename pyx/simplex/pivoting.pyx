"""The vertex test, and the simplex pivots that repair a basis which nearly passes it.

Dual pivots restore the bounds, on costs shifted to be dual feasible; primal pivots then restore the signs
of the reduced costs, on bounds shifted likewise. The shifts are random, which breaks degenerate ties. Each
phase ends by testing the basis on the true data.
"""

cimport cython
from libc.math cimport INFINITY, copysign, fabs

from ..base.checks cimport check_sizes
from .dual cimport INFEASIBLE, OPTIMAL, UNDECIDED
from .tableau cimport NOISE, dual_error, nearest_bound, primal_error

import numpy as np


cdef int MAX_PHASES = 40
cdef int TRUSTED_PHASES = 3  # that are tested with the updated factors, whose solves are refined
cdef double FIRST_SHIFT = 100  # in tolerances; later phases shift less


@cython.final
cdef class Simplex:
    def __init__(self, Tableau t, cost, lower, upper):
        """It keeps these vectors, and reads them anew in each run."""
        check_sizes(len(cost) == len(lower) == len(upper) == t.basis.size)
        self.t = t
        self.true_cost, self.true_lower, self.true_upper = cost, lower, upper
        self.cost, self.weight = t.basis.pool.values(t.basis.size), t.basis.pool.values(t.basis.size)
        self.proof = t.basis.pool.values(t.basis.size)

    @property
    def certificate(self):
        """UNBOUNDED: a ray. INFEASIBLE: a combination v of the rows of M with vᵀx > 0 on the whole box."""
        return np.asarray(self.proof)

    def run(self, long long most_pivots, double most_work=INFINITY):
        cdef Verdict verdict
        with nogil:
            verdict = self.solve(most_pivots, most_work)
        return verdict

    cdef Verdict solve(self, long long most_pivots, double most_work) except? UNBOUNDED nogil:
        """Test the basis and pivot until it passes. The tableau is left at the last basis's solution."""
        cdef int phase, verdict
        cdef bint is_primal
        self.last_pivot, self.most_work = self.t.pivots + most_pivots, most_work
        self.shift = FIRST_SHIFT
        for phase in range(MAX_PHASES + 1):
            self.restore(phase >= TRUSTED_PHASES)
            if self.is_feasible() and self.entering() < 0:
                return OPTIMAL if self.is_finite() else UNDECIDED
            if phase == MAX_PHASES or self.must_stop():
                break
            is_primal = self.is_feasible() and (phase > 0 or self.flips() <= self.t.basis.m)
            verdict = self.primal_phase() if is_primal else self.dual_phase()
            if verdict != UNDECIDED:
                return <Verdict>verdict
            self.shift *= 0.3
            if phase % 8 == 7:  # the phases undo each other's work at the level of rounding
                self.t.primal_tolerance *= 3
                self.t.dual_tolerance *= 3
        return UNDECIDED

    cdef bint must_stop(self) except -1 nogil:
        if self.t.pivots >= self.last_pivot or self.t.basis.work() >= self.most_work:
            return True
        return self.t.basis.monitor.interrupted()

    cdef bint is_finite(self) noexcept nogil:
        cdef index_t j
        cdef double total = 0
        for j in range(self.t.basis.size):
            total += fabs(self.t.x[j]) + fabs(self.t.d[j])
        return total < INFINITY

    cdef int restore(self, bint refactor) except -1 nogil:
        """Remove the shifts and solve for the basis's own x and d."""
        cdef index_t j
        for j in range(self.t.basis.size):
            self.cost[j] = self.true_cost[j]
            self.t.lower[j] = self.true_lower[j]
            self.t.upper[j] = self.true_upper[j]
            self.weight[j] = 1
        if refactor:
            self.t.basis.refresh()
        self.recompute()
        return 0

    cdef void recompute(self) noexcept nogil:
        cdef index_t j
        for j in range(self.t.basis.size):
            self.t.x[j] = nearest_bound(self.t, j)
            self.t.d[j] = self.cost[j]
        self.t.basis.solve_basics(self.t.x)
        self.t.basis.price_out(self.t.d)

    cdef bint is_feasible(self) noexcept nogil:
        cdef index_t p
        for p in range(self.t.basis.m):
            if fabs(primal_error(self.t, self.t.basis.basic[p])) > self.t.primal_tolerance:
                return False
        return True

    cdef index_t flips(self) noexcept nogil:
        """The variables that their other bound suits. Each takes a primal step, but none a dual one."""
        cdef index_t j, count = 0
        for j in range(self.t.basis.size):
            if fabs(dual_error(self.t, j)) > self.t.dual_tolerance:
                count += self.t.upper[j] - self.t.lower[j] < self.t.widest_flip
        return count

    cdef index_t entering(self) noexcept nogil:
        """The nonbasic variable along whose edge the cost falls most steeply, or -1."""
        cdef index_t j, best = -1
        cdef double error, merit = 0
        for j in range(self.t.basis.size):
            error = dual_error(self.t, j)
            if fabs(error) > self.t.dual_tolerance and error * error > merit * self.weight[j]:
                best, merit = j, error * error / self.weight[j]
        self.t.basis.extra_work += 2 * self.t.basis.size
        return best

    cdef int dual_phase(self) except -1 nogil:
        if self.dual is None:
            with gil:
                self.dual = DualSimplex(self.t)
        self.dual.cost[:] = self.cost
        if self.dual.iterate(self.shift, self.last_pivot, self.most_work) != INFEASIBLE:
            return UNDECIDED
        self.proof[:] = self.dual.proof
        return INFEASIBLE

    cdef int primal_phase(self) except -1 nogil:
        cdef index_t j, p
        cdef double sign, span
        self.shift_bounds(self.shift)
        while not self.must_stop():
            j = self.entering()
            if j < 0:
                break
            sign, span = -copysign(1, self.t.d[j]), self.t.upper[j] - self.t.lower[j]
            self.t.basis.load_column(j)
            p = self.t.primal_ratio_test(sign, span)
            if p >= 0:
                self.t.basis.load_row(p)
                if self.t.basis.trusts(p, j):
                    self.primal_pivot(p, j, sign)
            elif span < INFINITY:
                self.t.move_primal(j, sign * span)
                self.t.x[j] = nearest_bound(self.t, j)
                self.t.pivots += 1
                continue
            elif self.t.basis.lu.updates:
                self.t.basis.refactor()
            elif fabs(self.t.d[j]) < NOISE * self.t.dual_tolerance:
                self.t.dual_tolerance = 1.5 * fabs(self.t.d[j])
            else:
                self.proof[:] = 0
                self.proof[j] = sign
                self.t.basis.solve_basics(self.proof)
                return UNBOUNDED
            if self.t.basis.lu.updates == 0:
                self.recompute()
                self.shift_bounds(0)
        return UNDECIDED

    cdef void shift_bounds(self, double margin) noexcept nogil:
        """Put each basic variable inside its bounds, by about `margin` tolerances."""
        cdef index_t j, p
        cdef double room
        for p in range(self.t.basis.m):
            j, room = self.t.basis.basic[p], margin * self.t.primal_tolerance * self.t.random()
            self.t.lower[j] = min(self.t.lower[j], self.t.x[j] - room)
            self.t.upper[j] = max(self.t.upper[j], self.t.x[j] + room)

    cdef int primal_pivot(self, index_t p, index_t j, double sign) except -1 nogil:
        cdef index_t leaving = self.t.basis.basic[p]
        cdef double rate = self.t.basis.column.value[p]
        cdef double least = 0.01 * self.t.primal_tolerance * self.t.random() / max(fabs(rate), 1)
        self.t.move_primal(j, sign * max(self.t.step, least))
        if sign * rate > 0:
            self.t.lower[leaving] = self.t.x[leaving]
        else:
            self.t.upper[leaving] = self.t.x[leaving]
        self.t.move_dual(p, self.t.d[j] / rate)
        self.update_column_weights(p, j)
        return self.t.pivot(p, j)

    cdef void update_column_weights(self, index_t p, index_t j) noexcept nogil:
        """Devex (Harris, 1973): estimates of the squared lengths of the edges."""
        cdef index_t k, other
        cdef double entry, pivot = self.t.basis.column.value[p]
        cdef double scale = min(self.weight[j], 1e6) / (pivot * pivot)
        for k in range(self.t.basis.row.count):
            other = self.t.basis.row.index[k]
            entry = self.t.basis.row.value[other]
            self.weight[other] = max(self.weight[other], entry * entry * scale)
        self.weight[self.t.basis.basic[p]] = max(scale, 1)
