"""Reductions that remove variables and constraints. `Postsolve` records each, to undo it.

Andersen and Andersen, "Presolving in linear programming", 1995. A variable with an entry in P is removed only
when its bounds meet.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, isinf
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr
from ..base.monitor cimport Monitor, poll
from ..base.types cimport flag_t, index_t, offset_t
from .linked_matrix cimport COLUMN, NONE, ROW, Entry, LinkedMatrix
from .postsolve cimport (
    BOUNDED,
    FIXED,
    FORCED,
    FREED,
    LOWER,
    MERGED_COLUMN,
    MERGED_ROW,
    SLACK,
    SUBSTITUTED,
    UPPER,
    Kind,
    Postsolve,
    Range,
    Step,
    clipped,
    difference,
    divided,
    nearer_end,
    rounding,
    scaled,
)

import numpy as np


cdef double MIN_PIVOT = 0.01  # of a substitution, relative to the largest entry of its scaled row
cdef double MIN_PROGRESS = 0.002  # the share of the rows and columns that a pass must remove to earn another

cdef enum:
    MAX_PASSES = 20
    MAX_SUBSTITUTED_LENGTH = 50  # of a row that is added to others, which then bear the rounding of its sum
    MAX_REREADS = 20  # of the matrix, by the rules that read a whole row for the sake of one variable
    POLL_LINES = 4096  # between checks of the monitor


cdef struct Extreme:  # the least or the greatest value of a row over the box
    double total, size  # of its finite terms
    index_t infinite  # the number of the others


cdef struct Activity:
    Extreme low, high


cdef struct Row:
    Range bounds
    double moved  # the size of the terms that have been moved into the bounds
    Activity activity  # when the row was last examined
    bint changed  # since then
    Range multiplier  # what dual feasibility allows
    index_t limiters[2]  # the column singletons that set the ends of that range


cdef struct Column:
    Range bounds
    double cost, scale
    Range slope  # what is possible for its reduced cost
    bint linear


@cython.final
cdef class Presolve:
    """Reduces a problem to be minimized. `scales` are factors for the columns that balance A."""

    cdef readonly Postsolve steps
    cdef readonly index_t conflict  # a row that no point of the box meets, or -1
    cdef readonly double conflict_sign  # 1 if its upper bound, -1 if its lower
    cdef LinkedMatrix A
    cdef index_t m, n
    cdef object storage
    cdef Row* rows
    cdef Column* columns
    cdef flag_t[:, ::1] kept  # by axis and line
    cdef offset_t remaining  # rows and columns
    cdef offset_t rereads  # entries that may still be read
    cdef double tolerance
    cdef Monitor monitor

    def __init__(self, problem, Csr P, Csr A, const double[::1] scales):
        cdef const double[::1] q = problem.q, lb = problem.lb, ub = problem.ub
        cdef const double[::1] row_lb = problem.row_lb, row_ub = problem.row_ub
        cdef flag_t[::1] storage = np.zeros(A.rows * sizeof(Row) + A.columns * sizeof(Column) + 1, np.uint8)
        cdef index_t i, j
        check_sizes(A.columns == P.rows == len(q) == len(lb) == len(ub) == len(scales))
        check_sizes(A.rows == len(row_lb) == len(row_ub))
        self.A, self.steps, self.m, self.n = LinkedMatrix(A), Postsolve(A.rows, A.columns), A.rows, A.columns
        self.storage, self.rows = storage, <Row*>&storage[0]
        self.columns = <Column*>(self.rows + self.m)
        self.kept = np.ones((2, max(self.m, self.n)), np.uint8)
        self.conflict, self.remaining, self.rereads = NONE, self.m + self.n, MAX_REREADS * A.nnz
        for i in range(self.m):
            self.rows[i].bounds, self.rows[i].changed = Range(row_lb[i], row_ub[i]), True
        for j in range(self.n):
            self.columns[j].bounds, self.columns[j].cost = Range(lb[j], ub[j]), q[j]
            self.columns[j].scale, self.columns[j].linear = scales[j], P.indptr[j] == P.indptr[j + 1]
            self.fix_if_pinned(j)

    def run(self, double tolerance, Monitor monitor):
        """A violation up to `tolerance`, relative to 1 plus its terms, is no conflict."""
        cdef index_t[::1] table = np.empty(2 * max(self.m, self.n) + 1, np.int32)
        cdef float[::1] keys = np.empty(max(self.m, self.n), np.float32)
        cdef double[::1] zeros = np.zeros(max(self.m, self.n))
        cdef offset_t before
        cdef bint merged = False
        cdef index_t j, _
        self.tolerance, self.monitor = tolerance, monitor
        with nogil:
            for _ in range(MAX_PASSES):
                before = self.remaining
                self.reduce_rows()
                if self.conflict != NONE:
                    break
                self.bound_multipliers()
                self.reduce_columns()
                if before - self.remaining <= MIN_PROGRESS * before and not merged:
                    self.merge_parallel(ROW, table, keys, zeros)
                    self.merge_parallel(COLUMN, table, keys, zeros)
                    merged = True
                if before - self.remaining <= MIN_PROGRESS * before:
                    break
            self.reduce_rows()
            for j in range(self.n):
                self.fix_if_pinned(j)

    def reduced(self):
        """(rows, columns, fields): the indices that remain, and the linear part of their problem."""
        cdef Py_ssize_t[::1] rows = np.flatnonzero(self.kept[ROW, :self.m])
        cdef Py_ssize_t[::1] columns = np.flatnonzero(self.kept[COLUMN, :self.n])
        by_row, by_column = np.empty((2, len(rows))), np.empty((3, len(columns)))
        cdef double[:, ::1] out = by_row
        cdef Py_ssize_t k
        cdef Column* column
        for k in range(rows.shape[0]):
            out[0, k], out[1, k] = self.rows[rows[k]].bounds.lower, self.rows[rows[k]].bounds.upper
        out = by_column
        for k in range(columns.shape[0]):
            column = &self.columns[columns[k]]
            out[0, k], out[1, k], out[2, k] = column.bounds.lower, column.bounds.upper, column.cost
        fields = dict(zip(("row_lb", "row_ub", "lb", "ub", "q"), (*by_row, *by_column)))
        fields["A"] = self.A.compressed(rows, columns).as_scipy()
        return np.asarray(rows), np.asarray(columns), fields

    # Changes that the rules share

    cdef void drop(self, int axis, index_t k) noexcept nogil:
        self.A.clear(axis, k)
        self.kept[axis, k] = False
        self.remaining -= 1

    cdef void shift(self, index_t i, double amount, double size) noexcept nogil:
        """Move a constant term of row i, a sum of terms of the given size, into its bounds."""
        cdef Row* row = &self.rows[i]
        row.bounds = Range(row.bounds.lower - amount, row.bounds.upper - amount)
        row.moved, row.changed = row.moved + size, True

    cdef int fix(self, index_t j, double value) except -1 nogil:
        cdef Step* step = self.steps.record(FIXED, self.A, NONE, j)
        cdef offset_t k
        step.value, step.cost = value, self.columns[j].cost
        for k in range(step.saved[1], step.saved[2]):
            self.shift(self.steps.index[k], self.steps.value[k] * value, fabs(self.steps.value[k] * value))
        self.drop(COLUMN, j)
        return 0

    cdef inline int fix_if_pinned(self, index_t j) except -1 nogil:
        cdef Range bounds = self.columns[j].bounds
        return self.fix(j, bounds.lower) if self.kept[COLUMN, j] and bounds.lower == bounds.upper else 0

    cdef int tighten(self, Entry entry, Range term) except -1 nogil:
        """The entry's row says that its term lies in this range. Make that the bounds of its variable."""
        cdef Step* step = self.steps.record(BOUNDED, self.A, entry.line[ROW], entry.line[COLUMN])
        step.entry = entry.value
        step.sides = intersect(&self.columns[step.j].bounds, divided(term, entry.value))
        if step.sides:
            self.touch_rows(step.j)
        return 0

    cdef void touch_rows(self, index_t j) noexcept nogil:
        cdef offset_t e = self.A.first[COLUMN, j] if self.rereads > 0 else NONE
        self.rereads -= self.A.count[COLUMN, j]
        while e != NONE:
            self.rows[self.A.entries[e].line[ROW]].changed = True
            e = self.A.entries[e].after[COLUMN]

    cdef int substitute(self, Entry pivot, double value) except -1 nogil:
        """Eliminate a variable whose bounds cannot bind, by its row as an equation with this right side."""
        cdef index_t i = pivot.line[ROW], j = pivot.line[COLUMN], r
        cdef Step* step = self.steps.record(SUBSTITUTED, self.A, i, j)
        cdef offset_t k, p
        cdef double weight
        cdef Column* other
        step.entry, step.value = pivot.value, value
        step.cost, step.bounds = self.columns[j].cost, self.columns[j].bounds
        self.rereads -= self.A.count[ROW, i]
        self.drop(ROW, i)
        self.drop(COLUMN, j)
        for k in range(step.saved[0], step.saved[1]):
            other = &self.columns[self.steps.index[k]]
            other.cost = difference(other.cost, step.cost / pivot.value * self.steps.value[k])
        for p in range(step.saved[1], step.saved[2]):
            r, weight = self.steps.index[p], self.steps.value[p] / pivot.value
            self.shift(r, weight * value, fabs(weight) * (fabs(value) + self.rows[i].moved))
            for k in range(step.saved[0], step.saved[1]):
                self.subtract(r, self.steps.index[k], weight * self.steps.value[k])
        return 0

    cdef void subtract(self, index_t i, index_t j, double amount) noexcept nogil:
        cdef offset_t e = self.A.find(i, j)
        if e == NONE:
            if amount != 0:
                self.A.insert(i, j, -amount)
        elif fabs(self.A.entries[e].value - amount) <= 10 * rounding(fabs(amount)):
            self.A.remove(e)
        else:
            self.A.entries[e].value = self.A.entries[e].value - amount

    cdef Activity activity(self, index_t i, index_t skipped) noexcept nogil:
        cdef Activity activity = Activity(Extreme(0, 0, 0), Extreme(0, 0, 0))
        cdef offset_t e = self.A.first[ROW, i]
        cdef Range term
        while e != NONE:
            if self.A.entries[e].line[COLUMN] != skipped:
                term = self.term(e)
                add_term(&activity.low, term.lower, 1)
                add_term(&activity.high, term.upper, 1)
            e = self.A.entries[e].after[ROW]
        return activity

    cdef inline Range term(self, offset_t e) noexcept nogil:
        return scaled(self.columns[self.A.entries[e].line[COLUMN]].bounds, self.A.entries[e].value)

    cdef bint is_pivot(self, Entry pivot) noexcept nogil:
        """Whether the entry is of a linear variable, and large enough to divide its row by."""
        cdef offset_t e = self.A.first[ROW, pivot.line[ROW]]
        cdef double limit = fabs(pivot.value) * self.columns[pivot.line[COLUMN]].scale / MIN_PIVOT
        self.rereads -= self.A.count[ROW, pivot.line[ROW]]
        while e != NONE:
            if fabs(self.A.entries[e].value) * self.columns[self.A.entries[e].line[COLUMN]].scale > limit:
                return False
            e = self.A.entries[e].after[ROW]
        return self.columns[pivot.line[COLUMN]].linear

    # Rules for rows

    cdef int reduce_rows(self) except -1 nogil:
        cdef index_t i
        for i in range(self.m):
            if i % POLL_LINES == POLL_LINES - 1:
                poll(self.monitor)
            if self.kept[ROW, i] and self.rows[i].changed and self.conflict == NONE:
                self.reduce_row(i)
        return 0

    cdef int reduce_row(self, index_t i) except -1 nogil:
        cdef Row* row = &self.rows[i]
        row.activity, row.changed = self.activity(i, NONE), False
        cdef Range reach = extent(row.activity), bounds = row.bounds
        cdef double low_size = row.moved + row.activity.low.size
        cdef double high_size = row.moved + row.activity.high.size
        cdef double below = bounds.upper - reach.lower, above = reach.upper - bounds.lower  # the room left
        cdef double share = self.tolerance + rounding(1)
        if min(below + share * low_size, above + share * high_size) < -self.tolerance:
            self.conflict, self.conflict_sign = i, 1 if below < above else -1
        elif self.A.count[ROW, i] == 0 or (bounds.lower <= reach.lower and reach.upper <= bounds.upper):
            self.drop(ROW, i)
        elif below <= rounding(low_size):
            self.force(i, UPPER)
        elif above <= rounding(high_size):
            self.force(i, LOWER)
        elif self.A.count[ROW, i] == 1:
            self.reduce_singleton(self.A.entries[self.A.first[ROW, i]])
        elif self.A.count[ROW, i] == 2 and bounds.lower == bounds.upper:
            self.reduce_doubleton(i)
        elif bounds.lower <= reach.lower:
            row.bounds.lower = -INFINITY
        elif reach.upper <= bounds.upper:
            row.bounds.upper = INFINITY
        return 0

    cdef int force(self, index_t i, int side) except -1 nogil:
        """Row i meets the bound on this side only with every variable at a bound."""
        cdef Step* step = self.steps.record(FORCED, self.A, i, NONE)
        cdef offset_t k, first = step.saved[0], last = step.saved[1]
        cdef Range bounds
        step.sides = side
        self.drop(ROW, i)
        for k in range(first, last):
            bounds = self.columns[self.steps.index[k]].bounds
            if (self.steps.value[k] > 0) == (side == UPPER):
                self.fix(self.steps.index[k], bounds.lower)
            else:
                self.fix(self.steps.index[k], bounds.upper)
        return 0

    cdef int reduce_singleton(self, Entry entry) except -1 nogil:
        self.tighten(entry, self.rows[entry.line[ROW]].bounds)
        self.drop(ROW, entry.line[ROW])
        return self.fix_if_pinned(entry.line[COLUMN])

    cdef int reduce_doubleton(self, index_t i) except -1 nogil:
        """An equation in two variables: one hands its bounds to the other, and is eliminated."""
        cdef offset_t e = self.A.first[ROW, i], f = self.A.entries[e].after[ROW]
        cdef index_t j = self.A.entries[e].line[COLUMN], k = self.A.entries[f].line[COLUMN]
        cdef double value = self.rows[i].bounds.lower
        if self.A.count[COLUMN, k] < self.A.count[COLUMN, j]:
            e, f = f, e
        if not self.is_pivot(self.A.entries[e]):
            e, f = f, e
        if self.is_pivot(self.A.entries[e]):
            self.tighten(self.A.entries[f], Range(value - self.term(e).upper, value - self.term(e).lower))
            self.substitute(self.A.entries[e], value)
        return 0

    # Rules for columns

    cdef void bound_multipliers(self) noexcept nogil:
        """Bound y by the signs of the rows and by the column singletons; from that, the reduced costs."""
        cdef index_t i, j
        cdef offset_t e
        cdef Row* row
        cdef Column* column
        cdef Range term
        cdef int sides
        for i in range(self.m):
            self.rows[i].multiplier = signs(self.rows[i].bounds)
            self.rows[i].limiters[0] = self.rows[i].limiters[1] = NONE
        for j in range(self.n):
            column, e = &self.columns[j], self.A.first[COLUMN, j]
            column.slope = Range(column.cost, column.cost)
            if self.A.count[COLUMN, j] == 1 and column.linear:  # a y = -z - cost
                row, term = &self.rows[self.A.entries[e].line[ROW]], signs(column.bounds)
                term = Range(-term.upper - column.cost, -term.lower - column.cost)
                term = divided(term, self.A.entries[e].value)
                if term.lower <= row.multiplier.upper and row.multiplier.lower <= term.upper:
                    sides = intersect(&row.multiplier, term)
                    row.limiters[0] = j if sides & LOWER else row.limiters[0]
                    row.limiters[1] = j if sides & UPPER else row.limiters[1]
        for i in range(self.m):
            row, e = &self.rows[i], self.A.first[ROW, i]
            while e != NONE:
                j, term = self.A.entries[e].line[COLUMN], scaled(row.multiplier, self.A.entries[e].value)
                if j == row.limiters[0] or j == row.limiters[1]:  # it must stay, for the bound to hold
                    term = Range(-INFINITY, INFINITY)
                self.columns[j].slope.lower += term.lower
                self.columns[j].slope.upper += term.upper
                e = self.A.entries[e].after[ROW]
            if row.bounds.lower < row.bounds.upper and clipped(0, row.multiplier) != 0:  # the row must bind
                row.bounds.lower = row.bounds.upper if row.multiplier.lower > 0 else row.bounds.lower
                row.bounds.upper, row.changed = row.bounds.lower, True

    cdef int reduce_columns(self) except -1 nogil:
        cdef index_t j
        cdef Column* column
        # First all that the reduced costs decide, since the other rules outdate those.
        for j in range(self.n):
            column = &self.columns[j]
            if self.kept[COLUMN, j] and column.linear:
                if is_driven(column.slope.lower, column.bounds.lower):
                    self.fix(j, column.bounds.lower)
                elif is_driven(-column.slope.upper, -column.bounds.upper):
                    self.fix(j, column.bounds.upper)
        for j in range(self.n):
            if j % POLL_LINES == POLL_LINES - 1:
                poll(self.monitor)
            if self.kept[COLUMN, j] and self.columns[j].linear and self.rereads >= 0:
                if not (self.columns[j].cost == 0 and self.removes_slack(j)):
                    self.eliminate_if_free(j)
        return 0

    cdef bint removes_slack(self, index_t j) except -1 nogil:
        """A variable without cost only widens its one row, or frees all its rows by running to infinity."""
        cdef Range bounds = self.columns[j].bounds, row, term
        cdef bint may_rise = isinf(bounds.upper), may_fall = isinf(bounds.lower)
        cdef offset_t e = self.A.first[COLUMN, j]
        cdef Step* step
        while e != NONE and (may_rise or may_fall):
            row = divided(self.rows[self.A.entries[e].line[ROW]].bounds, self.A.entries[e].value)
            if is_free(row):  # postsolve needs a bound to stop at
                return False
            may_rise, may_fall = may_rise and isinf(row.upper), may_fall and isinf(row.lower)
            e = self.A.entries[e].after[COLUMN]
        if not (may_rise or may_fall or self.A.count[COLUMN, j] == 1):
            return False
        if (may_rise or may_fall) and not is_free(bounds) and self.meets_free_variable(j):
            return False  # without the row, a vertex could leave that variable at 0 instead of in the basis
        cdef Kind kind = SLACK if self.A.count[COLUMN, j] <= 1 else FREED
        while self.A.first[COLUMN, j] != NONE:
            e = self.A.first[COLUMN, j]
            step, term = self.steps.record(kind, self.A, self.A.entries[e].line[ROW], j), self.term(e)
            step.entry, step.bounds, step.outer = self.A.entries[e].value, bounds, self.rows[step.i].bounds
            self.rows[step.i].bounds = Range(step.outer.lower - term.upper, step.outer.upper - term.lower)
            self.rows[step.i].changed = True
            self.rereads -= self.A.count[ROW, step.i]
            self.A.remove(e)
        self.fix(j, nearer_end(bounds) if kind == SLACK else bounds.upper if may_fall else bounds.lower)
        return True

    cdef bint meets_free_variable(self, index_t j) noexcept nogil:
        cdef offset_t f, e = self.A.first[COLUMN, j]
        while e != NONE:
            f = self.A.first[ROW, self.A.entries[e].line[ROW]]
            self.rereads -= self.A.count[ROW, self.A.entries[e].line[ROW]]
            while f != NONE:
                if is_free(self.columns[self.A.entries[f].line[COLUMN]].bounds):
                    return True
                f = self.A.entries[f].after[ROW]
            e = self.A.entries[e].after[COLUMN]
        return False

    cdef int eliminate_if_free(self, index_t j) except -1 nogil:
        """Substitute for a variable whose rows imply its bounds, if that adds no entries."""
        cdef offset_t e = self.A.first[COLUMN, j], best = NONE, count = self.A.count[COLUMN, j]
        cdef index_t i, length, shortest = self.n + 1 if count == 1 else MAX_SUBSTITUTED_LENGTH
        cdef double value, best_value = 0
        if count > 4:  # only an equation in two variables would do, and the rules for rows take those
            return 0
        while e != NONE:
            i = self.A.entries[e].line[ROW]
            length, value = self.A.count[ROW, i], self.rows[i].bounds.upper
            if count == 1 and (self.columns[j].cost > 0) == (self.A.entries[e].value > 0):
                value = self.rows[i].bounds.lower  # the cost drives the row there
            if (count == 1 or value == self.rows[i].bounds.lower) and isfinite(value):
                if length < shortest and (count - 2) * (length - 2) <= 2:
                    best, shortest, best_value = e, length, value
            e = self.A.entries[e].after[COLUMN]
        if best != NONE and self.is_implied_free(j) and self.is_pivot(self.A.entries[best]):
            self.substitute(self.A.entries[best], best_value)
        return 0

    cdef bint is_implied_free(self, index_t j) noexcept nogil:
        """The stored activities suggest a row for each bound. They may be stale, so that row is read anew."""
        cdef Range bounds = self.columns[j].bounds, implied, term
        cdef offset_t e = self.A.first[COLUMN, j], low = NONE, high = NONE
        cdef Activity rest
        while e != NONE:
            rest, term = self.rows[self.A.entries[e].line[ROW]].activity, self.term(e)
            add_term(&rest.low, term.lower, -1)
            add_term(&rest.high, term.upper, -1)
            implied = self.implied_bounds(e, rest)
            low = e if implied.lower >= bounds.lower else low
            high = e if implied.upper <= bounds.upper else high
            e = self.A.entries[e].after[COLUMN]
        return (
            low != NONE
            and high != NONE
            and (isinf(bounds.lower) or self.implied_bounds(low, self.reread(low)).lower >= bounds.lower)
            and (isinf(bounds.upper) or self.implied_bounds(high, self.reread(high)).upper <= bounds.upper)
        )

    cdef inline Activity reread(self, offset_t e) noexcept nogil:
        self.rereads -= self.A.count[ROW, self.A.entries[e].line[ROW]]
        return self.activity(self.A.entries[e].line[ROW], self.A.entries[e].line[COLUMN])

    cdef inline Range implied_bounds(self, offset_t e, Activity rest) noexcept nogil:
        cdef Range row = self.rows[self.A.entries[e].line[ROW]].bounds, reach = extent(rest)
        return divided(Range(row.lower - reach.upper, row.upper - reach.lower), self.A.entries[e].value)

    # Parallel rows and columns

    cdef int merge_parallel(
        self, int axis, index_t[::1] table, float[::1] keys, double[::1] zeros
    ) except -1 nogil:
        """Compare each line with the last one that has its key in a hash table."""
        cdef index_t k, other
        cdef uint32_t bits = 0
        cdef Py_ssize_t slot
        cdef double ratio
        table[:] = NONE
        self.A.direction_keys(axis, keys)
        for k in range(self.m if axis == ROW else self.n):
            if k % POLL_LINES == POLL_LINES - 1:
                poll(self.monitor)
            if self.A.count[axis, k] == 0 or (axis == COLUMN and not self.columns[k].linear):
                continue
            memcpy(&bits, &keys[k], sizeof(bits))
            slot = (<uint64_t><uint32_t>(bits * 2654435761U) * table.shape[0]) >> 32
            while table[slot] != NONE and keys[table[slot]] != keys[k]:
                slot = (slot + 1) % table.shape[0]
            other = table[slot]
            ratio = 0 if other == NONE else self.A.ratio(axis, other, k, zeros)
            if ratio != 0 and axis == ROW:
                self.merge_rows(other, k, ratio)
            elif ratio != 0:
                self.merge_columns(other, k, ratio)
            if self.kept[axis, k]:
                table[slot] = k
        return 0

    cdef int merge_rows(self, index_t i, index_t other, double ratio) except -1 nogil:
        """Rows that conflict are left for the methods, which find the certificate."""
        cdef Row* row = &self.rows[i]
        cdef Range bounds = divided(self.rows[other].bounds, ratio)
        cdef Step* step
        if difference(bounds.lower, row.bounds.upper) <= 0 <= difference(bounds.upper, row.bounds.lower):
            step = self.steps.record(MERGED_ROW, self.A, i, other)
            step.entry, step.sides = ratio, intersect(&row.bounds, bounds)
            row.moved, row.changed = max(row.moved, self.rows[other].moved / fabs(ratio)), True
            self.drop(ROW, other)
        return 0

    cdef int merge_columns(self, index_t j, index_t other, double ratio) except -1 nogil:
        """With costs in the same ratio they become one. Otherwise one may dominate the other."""
        cdef Range bounds = self.columns[j].bounds, term = scaled(self.columns[other].bounds, ratio)
        cdef double excess = difference(self.columns[other].cost, ratio * self.columns[j].cost)
        cdef Step* step
        if excess != 0:
            if not self.fixes_dominated(other, excess, divided(bounds, ratio)):
                self.fixes_dominated(j, -excess / ratio, term)
            return 0
        step = self.steps.record(MERGED_COLUMN, self.A, j, other)
        step.entry, step.bounds, step.outer = ratio, self.columns[other].bounds, bounds
        self.columns[j].bounds = Range(bounds.lower + term.lower, bounds.upper + term.upper)
        self.drop(COLUMN, other)
        return 0

    cdef bint fixes_dominated(self, index_t j, double excess, Range substitute) except -1 nogil:
        """xⱼ costs `excess` more than a variable with the same column, and the bounds `substitute`."""
        cdef double value = self.columns[j].bounds.lower if excess > 0 else self.columns[j].bounds.upper
        if isinf(value) or isfinite(substitute.upper if excess > 0 else substitute.lower):
            return False
        self.fix(j, value)
        return True


cdef inline bint is_free(Range bounds) noexcept nogil:
    return isinf(bounds.lower) and isinf(bounds.upper)


cdef inline bint is_driven(double least_slope, double lower) noexcept nogil:
    """Whether to fix a variable at its lower bound. A tie sends none away from 0: the bound may be huge."""
    return isfinite(lower) and (least_slope > 0 or (least_slope == 0 and lower >= 0))


cdef inline void add_term(Extreme* extreme, double term, int sign) noexcept nogil:
    if isinf(term):
        extreme.infinite += sign
    else:
        extreme.total += sign * term
        extreme.size += sign * fabs(term)


cdef inline Range extent(Activity activity) noexcept nogil:
    return Range(
        -INFINITY if activity.low.infinite else activity.low.total,
        INFINITY if activity.high.infinite else activity.high.total,
    )


cdef inline Range signs(Range bounds) noexcept nogil:
    """The values that the multiplier of these bounds may take."""
    return Range(-INFINITY if isfinite(bounds.lower) else 0, INFINITY if isfinite(bounds.upper) else 0)


cdef inline int intersect(Range* r, Range other) noexcept nogil:
    """Narrow r to a range that meets it, at least to rounding. Returns the sides that `other` has set."""
    cdef int sides = LOWER * (other.lower > r.lower) + UPPER * (other.upper < r.upper)
    r[0] = Range(clipped(other.lower, r[0]), clipped(other.upper, r[0]))
    return sides
