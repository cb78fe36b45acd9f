"""The dual simplex method for variables with bounds.

A. Koberstein, "The dual simplex method, techniques for a fast and stable implementation", 2005. The basis is
always dual feasible: a variable with two bounds goes to the one that suits its reduced cost, and the cost of
any other is shifted.
"""

cimport cython
from libc.math cimport copysign, fabs

from ..base.types cimport offset_t
from .pool cimport Pool
from .sparse_lists cimport add
from .tableau cimport NOISE, nearest_bound

import numpy as np


@cython.final
cdef class DualSimplex:
    """It changes the tableau, and shifts its own copy of the costs."""

    def __init__(self, Tableau t):
        cdef Pool pool = t.basis.pool
        self.t, self.pricing, self.ratio = t, RowPricing(t), RatioTest(t)
        self.cost, self.proof = pool.values(t.basis.size), pool.values(t.basis.size)
        self.edge, self.flips = SparseVector(pool, t.basis.m), SparseVector(pool, t.basis.m)

    @property
    def costs(self):
        return np.asarray(self.cost)

    @property
    def certificate(self):
        """After INFEASIBLE: a combination v of the rows of M with vᵀx > 0 on the whole box."""
        return np.asarray(self.proof)

    @property
    def infeasibilities(self):
        """The number of basic variables outside their bounds."""
        return np.count_nonzero(self.pricing.squared_error)

    def run(self, double most_work):
        """Pivot until the basis is optimal for `costs`, or the basis's work has reached a limit."""
        cdef Verdict verdict
        with nogil:
            verdict = self.iterate(0, 2 ** 62, most_work)
        return verdict

    cdef Verdict iterate(self, double margin, long long last_pivot, double most_work) except? UNBOUNDED nogil:
        """Each reduced cost first gets its right sign by `margin` tolerances."""
        cdef index_t j, p
        cdef double error
        rebuild(self, margin)
        while self.t.pivots < last_pivot and self.t.basis.work() < most_work:
            if self.t.pivots % 16 == 0 and self.t.basis.monitor.interrupted():
                break
            p = self.pricing.choose()
            if p < 0:
                return finish(self, OPTIMAL)
            error = self.pricing.error(p)
            self.t.basis.load_inverse_row(p)
            if not self.pricing.confirms(p):
                continue
            j = self.ratio.choose(error)
            if j >= 0:
                self.t.basis.load_column(j)
                if self.t.basis.trusts(p, j):
                    pivot(self, p, j, error)
            elif self.t.basis.lu.updates:
                self.t.basis.refactor()
            elif fabs(error) < NOISE * self.t.primal_tolerance:
                self.t.primal_tolerance = 1.5 * fabs(error)
            else:
                self.proof[:], error = 0, copysign(1, error)
                self.t.basis.rows.add_transposed(-error, self.t.basis.inverse_row.value, self.proof)
                return finish(self, INFEASIBLE)
            if self.t.basis.lu.updates == 0:
                self.pricing.store()
                rebuild(self, 0)
                if self.t.basis.monitor.interrupted():
                    break
        return finish(self, UNDECIDED)


cdef inline Verdict finish(DualSimplex self, Verdict verdict) noexcept nogil:
    self.pricing.store()
    return verdict


cdef void rebuild(DualSimplex self, double margin) noexcept nogil:
    """Solve for the basis's own d and x, which the updates have let drift."""
    cdef index_t j
    cdef double side, wanted, tolerance = self.t.dual_tolerance
    cdef double[::1] x = self.t.x, d = self.t.d, lower = self.t.lower, upper = self.t.upper
    for j in range(self.t.basis.size):
        d[j] = self.cost[j]
    self.t.basis.price_out(d)
    for j in range(self.t.basis.size):
        self.ratio.side[j] = 0
        if self.t.basis.position[j] >= 0:
            continue
        x[j] = nearest_bound(self.t, j)
        if lower[j] == upper[j]:
            continue
        if fabs(d[j]) > tolerance and upper[j] - lower[j] < self.t.widest_flip:
            x[j] = lower[j] if d[j] > 0 else upper[j]
        side = <int>(x[j] == lower[j]) - <int>(x[j] == upper[j])
        wanted = side * margin * tolerance * self.t.random() if margin else 0
        if side * d[j] <= side * wanted:
            self.cost[j] += wanted - d[j]
            d[j] = wanted
        self.ratio.admit(j)
    self.t.basis.solve_basics(x)
    self.pricing.load()


cdef int pivot(DualSimplex self, index_t p, index_t j, double error) except -1 nogil:
    """Variable j takes position p, whose row of B⁻¹ is loaded, as is column j."""
    cdef index_t leaving = self.t.basis.basic[p]
    cdef double rate = self.t.basis.column.value[p]
    cdef double least = 0.01 * self.t.dual_tolerance * self.t.random() / max(fabs(rate), 1)
    cdef double change = copysign(max(self.ratio.step, least), error)  # never zero, so no basis recurs
    self.t.x[leaving] = self.t.upper[leaving] if error > 0 else self.t.lower[leaving]
    self.cost[j] += change * rate - self.t.d[j]
    self.ratio.move_dual(change)
    self.t.d[leaving] = -change
    if self.ratio.flipped:
        flip_bounds(self)
    self.edge.copy(self.t.basis.inverse_row)
    self.t.basis.lu.solve(self.edge, False)
    self.pricing.exchange(p, j, (self.pricing.value[p] - self.t.x[leaving]) / rate, self.edge)
    self.ratio.side[j] = 0
    if self.t.lower[leaving] < self.t.upper[leaving]:
        self.ratio.admit(leaving)
    return self.t.pivot(p, j)


cdef void flip_bounds(DualSimplex self) noexcept nogil:
    """The variables whose reduced costs have changed sign go to their other bounds."""
    cdef index_t j, k
    cdef offset_t e
    cdef double move
    self.flips.clear()
    for k in range(self.ratio.flipped):
        j = self.ratio.candidates[k].variable
        move = self.ratio.side[j] * (self.t.upper[j] - self.t.lower[j])
        self.t.x[j] = self.t.upper[j] if move > 0 else self.t.lower[j]
        self.ratio.admit(j)
        for e in range(self.t.basis.columns.indptr[j], self.t.basis.columns.indptr[j + 1]):
            add(self.flips, self.t.basis.columns.indices[e], move * self.t.basis.columns.data[e])
    self.t.basis.lu.solve(self.flips, False)
    self.pricing.subtract(self.flips)
