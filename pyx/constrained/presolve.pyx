"""Reductions that fix variables and drop rows, and the multipliers that undo them.

Andersen and Andersen, "Presolving in linear programming", 1995.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from ..base.csr cimport Csr
from ..base.monitor cimport Monitor, poll
from ..base.types cimport flag_t, index_t, offset_t

import numpy as np
import scipy.sparse as sp


cdef double ROUNDING = 1e-14  # a constraint this near its bound, relative to its terms, is at it

cdef enum:
    MAX_PASSES = 20
    NONE = -1


cdef struct Step:  # a dropped row that may need a multiplier
    index_t row
    index_t column  # the variable that it bounds, or NONE if it forces all its variables
    bint lower, upper  # the bounds of that variable that it set, or the row's own bound that forces


STEP = np.dtype("i4,i4,i4,i4")


cdef struct Activity:  # of one row over the box
    double fixed, fixed_size  # the sum of the terms of fixed variables, and of their sizes
    double low, low_size, high, high_size  # the same for the least and greatest values of the other terms
    index_t count, column  # how many other terms there are, and the last
    double entry


@cython.final
cdef class Presolve:
    """Reduces a problem to be minimized. A variable has been removed when its bounds are equal."""

    cdef Csr P, A
    cdef const double[::1] q, row_lb, row_ub
    cdef readonly double[::1] lb, ub
    cdef readonly flag_t[::1] kept  # for each row
    cdef readonly index_t conflict  # a row that no point of the box meets, or -1
    cdef readonly double conflict_sign  # 1 if its upper bound, -1 if its lower
    cdef index_t[::1] fixed_at  # how many steps had been taken when each variable was fixed by one
    cdef flag_t[::1] may_rise, may_fall  # without harm to any row
    cdef Step[::1] steps
    cdef index_t step_count

    def __init__(self, Csr P, q, Csr A, lb, ub, row_lb, row_ub):
        self.P, self.q, self.A = P, q, A
        self.lb, self.ub, self.row_lb, self.row_ub = lb.copy(), ub.copy(), row_lb, row_ub
        self.kept = np.ones(A.rows, dtype=np.uint8)
        self.fixed_at = np.full(A.columns, NONE, dtype=np.int32)
        self.may_rise, self.may_fall = np.empty((2, A.columns), dtype=np.uint8)
        self.steps = np.empty(A.rows, dtype=STEP)
        self.conflict = NONE

    def run(self, double tolerance, Monitor monitor):
        """A violation up to `tolerance`, relative to 1 plus its terms, is no conflict."""
        cdef index_t i, _
        cdef bint changed
        with nogil:
            for _ in range(MAX_PASSES):
                changed = False
                for i in range(self.A.rows):
                    if i % 4096 == 4095:
                        poll(monitor)
                    if self.kept[i] and self.conflict == NONE and self.drops_row(i, tolerance):
                        self.kept[i], changed = False, True
                if self.conflict != NONE or not (self.fix_dominated() or changed):
                    break

    cdef Activity activity(self, index_t i) noexcept nogil:
        cdef Activity row = Activity(0, 0, 0, 0, 0, 0, 0, NONE, 0)
        cdef offset_t k
        cdef index_t j
        cdef double a, low, high
        for k in range(self.A.indptr[i], self.A.indptr[i + 1]):
            j, a = self.A.indices[k], self.A.data[k]
            if self.lb[j] == self.ub[j]:
                row.fixed += a * self.lb[j]
                row.fixed_size += fabs(a * self.lb[j])
            elif a != 0:
                low, high = min(a * self.lb[j], a * self.ub[j]), max(a * self.lb[j], a * self.ub[j])
                row.low, row.low_size = row.low + low, row.low_size + fabs(low)
                row.high, row.high_size = row.high + high, row.high_size + fabs(high)
                row.count, row.column, row.entry = row.count + 1, j, a
        return row

    cdef bint drops_row(self, index_t i, double tolerance) noexcept nogil:
        cdef Activity row = self.activity(i)
        cdef double lower = self.row_lb[i] - row.fixed, upper = self.row_ub[i] - row.fixed
        cdef double low_size = row.fixed_size + row.low_size, high_size = row.fixed_size + row.high_size
        cdef double share = tolerance + ROUNDING
        if max(row.low - upper - share * low_size, lower - row.high - share * high_size) > tolerance:
            self.conflict, self.conflict_sign = i, 1 if row.low > upper else -1
            return False
        if row.count == 0 or (lower <= row.low and row.high <= upper):
            return True
        if isfinite(row.low) and upper - row.low <= ROUNDING * low_size:
            self.force(i, True)
        elif isfinite(row.high) and row.high - lower <= ROUNDING * high_size:
            self.force(i, False)
        elif row.count == 1:
            self.bound(i, row.column, lower / row.entry, upper / row.entry)
        else:
            return False
        self.step_count += 1
        return True

    cdef void force(self, index_t i, bint upper) noexcept nogil:
        """Row i meets its upper (or lower) bound only with every variable at a bound."""
        cdef offset_t k
        cdef index_t j
        self.steps[self.step_count] = Step(i, NONE, not upper, upper)
        for k in range(self.A.indptr[i], self.A.indptr[i + 1]):
            j = self.A.indices[k]
            if self.lb[j] != self.ub[j] and self.A.data[k] != 0:
                self.lb[j] = self.ub[j] = self.lb[j] if (self.A.data[k] > 0) == upper else self.ub[j]
                self.fixed_at[j] = self.step_count

    cdef void bound(self, index_t i, index_t j, double one, double other) noexcept nogil:
        """Row i says only that variable j lies between two values."""
        cdef double lower = min(one, other), upper = max(one, other)
        self.steps[self.step_count] = Step(i, j, lower > self.lb[j], upper < self.ub[j])
        self.lb[j], self.ub[j] = max(lower, self.lb[j]), min(upper, self.ub[j])

    cdef bint fix_dominated(self) noexcept nogil:
        """Fix each linear variable that its cost and all its rows push to the same finite bound."""
        cdef index_t i, j
        cdef offset_t k
        cdef bint changed = False
        cdef double value
        for j in range(self.A.columns):
            self.may_rise[j] = self.may_fall[j] = self.P.indptr[j] == self.P.indptr[j + 1]
        for i in range(self.A.rows):
            if self.kept[i]:
                for k in range(self.A.indptr[i], self.A.indptr[i + 1]):
                    j = self.A.indices[k]
                    if self.row_ub[i] < INFINITY if self.A.data[k] > 0 else self.row_lb[i] > -INFINITY:
                        self.may_rise[j] = False
                    if self.row_lb[i] > -INFINITY if self.A.data[k] > 0 else self.row_ub[i] < INFINITY:
                        self.may_fall[j] = False
        for j in range(self.A.columns):
            if self.may_fall[j] and self.q[j] >= 0 and isfinite(self.lb[j]):
                value = self.lb[j]
            elif self.may_rise[j] and self.q[j] <= 0 and isfinite(self.ub[j]):
                value = self.ub[j]
            elif self.may_fall[j] and self.may_rise[j] and self.q[j] == 0:
                value = 0
            else:
                continue
            changed |= self.lb[j] != self.ub[j]
            self.lb[j] = self.ub[j] = value
        return changed

    def restore_multipliers(self, double[::1] y, double[::1] z):
        """Hand the multiplier of each bound that came from a row back to that row. Aᵀy + z stays the same."""
        cdef index_t s, j
        cdef offset_t k
        cdef Step step
        cdef double value, ratio
        for s in range(self.step_count - 1, -1, -1):
            step, value = self.steps[s], 0
            for k in range(self.A.indptr[step.row], self.A.indptr[step.row + 1]):
                j = self.A.indices[k]
                if j == step.column and (step.upper if z[j] > 0 else step.lower):
                    value = z[j] / self.A.data[k]
                elif self.fixed_at[j] == s:
                    ratio = z[j] / self.A.data[k]
                    value = max(value, ratio) if step.upper else min(value, ratio)
            if value != 0:
                y[step.row] = value
                for k in range(self.A.indptr[step.row], self.A.indptr[step.row + 1]):
                    j = self.A.indices[k]
                    if self.A.data[k] != 0:
                        z[j] = 0 if z[j] / self.A.data[k] == value else z[j] - value * self.A.data[k]


def submatrix(Csr A, const Py_ssize_t[::1] rows, columns):
    """A[rows][:, columns] as a fresh CSR array without stored zeros. The columns rise."""
    places = np.full(A.columns, NONE, dtype=np.int32)
    places[columns] = np.arange(len(columns))
    cdef const index_t[::1] place = places
    cdef offset_t[::1] indptr = np.zeros(rows.shape[0] + 1, dtype=np.int64)
    cdef index_t[::1] indices = np.empty(A.nnz, dtype=np.int32)
    cdef double[::1] data = np.empty(A.nnz)
    cdef offset_t i, k, end = 0
    for i in range(rows.shape[0]):
        for k in range(A.indptr[rows[i]], A.indptr[rows[i] + 1]):
            if place[A.indices[k]] != NONE and A.data[k] != 0:
                indices[end], data[end] = place[A.indices[k]], A.data[k]
                end += 1
        indptr[i + 1] = end
    arrays = np.asarray(data)[:end], np.asarray(indices)[:end], np.asarray(indptr)
    return sp.csr_array(arrays, (len(rows), len(columns)))
