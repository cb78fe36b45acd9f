"""An LP with one matrix, one basis and its factors, whose costs and bounds change from solve to solve.

It is held as min cᵀv with M v = 0 and lower ≤ v ≤ upper, where M = [A, -I] and v = (x, Ax). All scales are
powers of two, so a variable on a bound is exactly there in the caller's units too.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, frexp, ldexp
from libc.string cimport memset

from ..base.checks cimport check_sizes
from ..base.csr cimport Csr, trusted_csr
from ..base.types cimport index_t, offset_t
from .basis cimport Basis
from .tableau cimport nearest_bound

import numpy as np


cdef double TOLERANCE = 1e-9  # on bounds and on the signs of reduced costs
cdef double ROUNDING = 1e-15  # relative to the largest cost or forced value; no tolerance is below it
cdef double NEGLIGIBLE = 1e-11  # relative to the largest value, or to 1; such a one is likely a rounded zero
cdef double ROOT_HALF = 0.7071067811865476

cdef enum:
    MAX_EXPONENT = 256  # of a scale

cdef enum:  # in the order of sparsebox._result.BASIS_STATUSES
    BASIC
    LOWER
    UPPER
    ZERO


@cython.final
cdef class ScaledLp:
    """`rows` and `columns` are factors that balance A. It starts from the slack basis."""

    def __init__(self, Csr A, const double[::1] rows, const double[::1] columns, Monitor monitor, spare=None):
        check_sizes(len(rows) == A.rows and len(columns) == A.columns)
        cdef Py_ssize_t j, n = A.columns, size = n + A.rows
        cdef double[:, ::1] views = np.zeros((6, size))
        self.n, self.size = n, size
        self.scale, self.c, self.low, self.high = views[0], views[1], views[2], views[3]
        self.length, self.cost_unit, self.side = 1, 1, np.empty(size, np.int8)
        self.side[:] = ZERO
        for j in range(size):
            self.scale[j] = power_of_two(columns[j] if j < n else 1 / rows[j - n])
        basis = Basis(with_slacks(A, self.scale), monitor, spare)
        self.tableau = Tableau(basis, self.low, self.high, views[4], views[5], TOLERANCE, TOLERANCE)
        self.simplex = Simplex(self.tableau, self.c, self.low, self.high)

    @property
    def lower(self):
        return np.asarray(self.low)

    @property
    def upper(self):
        return np.asarray(self.high)

    def load(self, const double[::1] q, const double[::1] lower, const double[::1] upper):
        check_sizes(len(q) == self.n and len(lower) == len(upper) == self.size)
        with cython.boundscheck(False):  # they may be empty
            return self.take(&q[0], &lower[0], &upper[0])

    cdef bint take(self, const double* q, const double* lower, const double* upper) noexcept nogil:
        """False if bounds cross. Each nonbasic variable stays on its side, if it can."""
        load_costs(self, q)
        load_bounds(self, lower, upper)
        return place_variables(self, self.tableau)

    def run(self, Monitor monitor, long long most_pivots, double most_work):
        cdef Verdict verdict
        with nogil:
            verdict = self.pivot(monitor, most_pivots, most_work)
        return verdict

    cdef Verdict pivot(
        self, Monitor monitor, long long most_pivots, double most_work
    ) except? UNBOUNDED nogil:
        """Primal pivots if the basis is feasible, as after a change of costs, and else dual ones first."""
        cdef Py_ssize_t j
        cdef bint is_pulled_up
        if self.tableau.basis.monitor is not monitor:
            with gil:
                self.tableau.basis.monitor = monitor
        cdef Verdict verdict = self.simplex.solve(most_pivots, self.tableau.basis.work() + most_work)
        for j in range(self.size):
            is_pulled_up = self.low[j] == self.high[j] and self.tableau.d[j] < 0
            self.side[j] = UPPER if is_pulled_up else side_of(self.tableau, j)
        return verdict

    def statuses(self):
        result = np.empty(self.size, np.int8)
        cdef signed char[::1] statuses = result
        cdef Py_ssize_t j
        for j in range(self.size):
            statuses[j] = BASIC if self.tableau.basis.position[j] >= 0 else self.side[j]
        return result

    def start_from(self, const signed char[::1] statuses):
        """Before `load`. Slacks complete a basis that is too small or singular."""
        cdef Basis basis = self.tableau.basis
        cdef index_t j, given = 0
        check_sizes(len(statuses) == self.size)
        for j in range(self.size):
            self.side[j] = statuses[j] or ZERO
            if statuses[j] == BASIC and given < basis.m:
                basis.chosen[given] = j
                given += 1
        with nogil:
            basis.factor_chosen(given)

    def scaled(self, values, multipliers):
        """(v, d) for the caller's (x, Ax) and (z_box, y)."""
        return values / self.units(), multipliers * -self.prices()

    def units(self):
        """Of v, in the caller's."""
        return np.asarray(self.scale) * self.length

    def prices(self):
        """The factors that take the caller's costs to c."""
        return np.asarray(self.scale) / self.cost_unit

    def solution(self):
        """The caller's (x, y, z_box)."""
        values = np.empty(self.n + self.size + 1)
        cdef double[::1] out = values
        self.write_solution(&out[0], &out[self.n])
        return values[:self.n], values[2 * self.n:self.n + self.size], values[self.n:2 * self.n]

    cdef void write_solution(self, double* x, double* multipliers) noexcept nogil:
        """Only a bound that holds its variable has a multiplier."""
        cdef Py_ssize_t j
        cdef double v, d
        for j in range(self.size):
            v, d = min(max(self.tableau.x[j], self.low[j]), self.high[j]), self.tableau.d[j]
            d = d if v == (self.low[j] if d > 0 else self.high[j]) else 0
            multipliers[j] = 0.0 - d * self.cost_unit / self.scale[j]
            if j < self.n:
                x[j] = v * self.length * self.scale[j]

    @property
    def certificate(self):
        """That of `Simplex`, in the scaled variables."""
        return self.simplex.certificate


cdef inline signed char side_of(Tableau t, index_t j) noexcept nogil:
    cdef double bound = nearest_bound(t, j)
    return LOWER if bound == t.lower[j] else UPPER if bound == t.upper[j] else ZERO


cdef bint place_variables(ScaledLp lp, Tableau t) noexcept nogil:
    cdef Py_ssize_t j
    cdef double forced = 0, largest = 0
    cdef bint cross = False
    for j in range(lp.size):
        t.lower[j], t.upper[j], t.x[j] = lp.low[j], lp.high[j], 0
        if lp.side[j] == LOWER and lp.low[j] > -INFINITY:
            t.x[j] = lp.low[j]
        elif lp.side[j] == UPPER and lp.high[j] < INFINITY:
            t.x[j] = lp.high[j]
        else:
            t.x[j] = nearest_bound(t, j)
            lp.side[j] = side_of(t, j)
        cross |= lp.low[j] > lp.high[j]
        forced, largest = max(forced, lp.low[j], -lp.high[j]), max(largest, fabs(lp.c[j]))
    t.primal_tolerance = max(TOLERANCE, ROUNDING * forced)
    t.dual_tolerance = max(TOLERANCE, ROUNDING * largest)
    t.widest_flip = t.primal_tolerance / (10 * DBL_EPSILON)
    return not cross


cdef void load_costs(ScaledLp lp, const double* q) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(lp.n):
        lp.c[j] = q[j] * lp.scale[j]
    lp.cost_unit = typical_size(lp.c, 0.5)
    for j in range(lp.n):
        lp.c[j] /= lp.cost_unit


cdef void load_bounds(ScaledLp lp, const double* lower, const double* upper) noexcept nogil:
    """Large bounds often stand for none, so the length is a low quantile, and no more than they force."""
    cdef Py_ssize_t j
    cdef double forced = 0
    for j in range(lp.size):  # the tableau's x, which is about to be set, holds their sizes
        lp.low[j], lp.high[j] = lower[j] / lp.scale[j], upper[j] / lp.scale[j]
        forced = max(forced, lp.low[j], -lp.high[j])
        lp.tableau.x[j] = min(fabs(lp.low[j]) or INFINITY, fabs(lp.high[j]) or INFINITY)
    lp.length = min(typical_size(lp.tableau.x, 0.25), power_of_two(max(forced, 1.0)))
    for j in range(lp.size):
        lp.low[j], lp.high[j] = lp.low[j] / lp.length, lp.high[j] / lp.length


cdef double typical_size(const double[::1] values, double share) noexcept nogil:
    """The power of two near a quantile of the finite sizes that are not negligible. 1 if there are none."""
    cdef Py_ssize_t counts[2 * MAX_EXPONENT]
    cdef Py_ssize_t j, rank = 0
    cdef double largest = 0
    cdef int exponent = 0
    memset(counts, 0, sizeof(counts))
    for j in range(values.shape[0]):
        largest = max(largest, fabs(values[j]) if fabs(values[j]) < INFINITY else 0.0)
    for j in range(values.shape[0]):
        if NEGLIGIBLE * min(largest, 1.0) < fabs(values[j]) < INFINITY:
            frexp(values[j] * ROOT_HALF, &exponent)
            counts[min(max(exponent + MAX_EXPONENT, 0), 2 * MAX_EXPONENT - 1)] += 1
            rank += 1
    if rank == 0:
        return 1
    rank, exponent = <Py_ssize_t>((rank - 1) * share), 0
    while rank >= counts[exponent]:
        rank, exponent = rank - counts[exponent], exponent + 1
    return ldexp(1, exponent - MAX_EXPONENT)


cdef inline double power_of_two(double value) noexcept nogil:
    """The nearest one."""
    cdef int exponent = 0
    frexp(value * ROOT_HALF, &exponent)
    return ldexp(1, exponent)


cdef Csr with_slacks(Csr A, const double[::1] scale):
    """The columns of M, without stored zeros."""
    cdef Csr columns = A.transposed()
    cdef Py_ssize_t i, j, n = A.columns
    cdef offset_t k, count = 0
    cdef offset_t[::1] indptr = np.zeros(n + A.rows + 1, np.int64)
    cdef index_t[::1] indices = np.empty(A.nnz + A.rows, np.int32)
    cdef double[::1] data = np.empty(A.nnz + A.rows)
    for j in range(n):
        for k in range(columns.indptr[j], columns.indptr[j + 1]):
            i = columns.indices[k]
            indices[count], data[count] = i, columns.data[k] * scale[j] / scale[n + i]
            count += data[count] != 0
        indptr[j + 1] = count
    for i in range(A.rows):
        indices[count], data[count], indptr[n + i + 1] = i, -1, count + 1
        count += 1
    return trusted_csr(indptr, indices[:count], data[:count], A.rows)
