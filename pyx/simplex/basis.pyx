"""A basis B of M = [A, -I]: its choice, its repair, and products with B⁻¹N, which is never formed.

The columns of -I belong to the activities r = Ax, so M (x, r) = 0 and every limit is a bound. M has full
row rank whatever A is.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from ..base.checks cimport check_indices, check_sizes, require
from ..base.csr cimport row_dot
from ..base.types cimport offset_t
from .sparse_lists cimport add

import numpy as np


cdef double SINGULAR = 1e-11  # a basic column that elimination shrinks this much is given up
cdef double DEPENDENT = 1e-4  # the same, while a basis is being chosen
cdef double LARGEST_INVERSE = 1e7  # entry of B⁻¹ that a chosen basis may have
cdef int MAX_REPAIRS = 100


@cython.final
cdef class Basis:
    """Starts as the slack basis B = -I. `columns` are those of M, without stored zeros."""

    def __init__(self, Csr columns, Monitor monitor, Basis spare=None):
        """It takes over what memory it can from a `spare` one, which must not be used again."""
        m, size = columns.columns, columns.rows
        self.m, self.size, self.monitor, self.columns = m, size, monitor, columns
        self.rows = self.columns.transposed()
        require(ends_with_slacks(self.columns), "the last columns of the matrix must be those of -I")
        cdef Pool pool = Pool() if spare is None else spare.pool
        self.pool = pool
        self.lu = spare.lu if spare is not None and spare.m == m else LU(pool, m, 2 * min(columns.nnz, 8 * m))
        self.basic, self.chosen = pool.indices(m), pool.indices(m)
        self.position = pool.indices(size)
        self.column, self.inverse_row = SparseVector(pool, m), SparseVector(pool, m)
        self.row = SparseVector(pool, size)
        self.scratch = pool.values(m)
        self.factor_chosen(0)

    @property
    def variables(self):
        """The basic variables, by position."""
        return np.array(self.basic)

    @property
    def work_done(self):
        return self.work()

    cdef double work(self) noexcept nogil:
        """So far, in units of about the use of one entry of a sparse matrix."""
        cdef double solves = self.lu.L.work + self.lu.Lt.work + self.lu.U.work + self.lu.Ut.work
        return solves + self.lu.work + self.extra_work

    def choose(self, wanted):
        """Take as many of at most m variables as make a well-conditioned basis; slacks fill the rest."""
        cdef index_t given = len(wanted), _
        check_sizes(given <= self.m)
        np.asarray(self.chosen)[:given] = wanted
        check_indices[index_t](self.chosen[:given], self.size)
        with nogil:
            self.factor(given, DEPENDENT, True)
            for _ in range(MAX_REPAIRS):
                if self.monitor.interrupted() or not self.repair():
                    break

    def refreshed(self):
        cdef bint has_changed
        with nogil:
            has_changed = self.refresh()
        return has_changed

    def log_volume(self, weight):
        """The logarithm of |det B| times the weights of B's variables."""
        return float(np.log(weight[self.variables] / np.abs(self.lu.U.inverse[:self.m])).sum())

    def complete(self, x):
        """A copy of x with the basic part that M x = 0 implies: -B⁻¹N x_N."""
        check_sizes(len(x) == self.size)
        x = np.array(x, dtype=np.float64)
        self.solve_basics(x)
        return x

    def reduce(self, cost):
        """The reduced costs c - Mᵀ B⁻ᵀ c_B."""
        check_sizes(len(cost) == self.size)
        cost = np.array(cost, dtype=np.float64)
        self.price_out(cost)
        return cost

    cdef int factor(self, index_t given, double tolerance, bint strict) except -1 nogil:
        cdef index_t j, p, place
        self.lu.elimination.run(self.columns, self.chosen[:given], tolerance, strict, self.monitor)
        self.lu.adopt()
        self.extra_work += 10 * self.size + 4 * self.rows.nnz
        for j in range(self.size):
            self.position[j] = -1
        for p in range(self.m):
            place = self.lu.elimination.column_of[p]
            self.basic[p] = self.chosen[place] if place >= 0 else self.size - self.m + p
            self.position[self.basic[p]] = p
        return 0

    cdef int factor_chosen(self, index_t given) except -1 nogil:
        """Take the first variables of `chosen`, apart from any that make B singular."""
        return self.factor(given, SINGULAR, False)

    cdef bint refresh(self) except -1 nogil:
        """Clear the rounding that updates have left in the factors. False if there have been none."""
        if not self.lu.updates:
            return False
        self.refactor()
        return True

    cdef int refactor(self) except -1 nogil:
        """Factor B anew. If it is singular, slacks replace some of its variables."""
        cdef index_t p
        for p in range(self.m):
            self.chosen[p] = self.basic[p]
        return self.factor_chosen(self.m)

    cdef bint repair(self) except -1 nogil:
        """If B⁻¹ has a huge entry (p, i), put slack i in position p. False if there is none.

        Pivots of fair size do not rule that out: a bidiagonal B can have an inverse that overflows.
        """
        cdef index_t p, i, k
        for k in range(self.m):
            self.scratch[k] = 0.5 + (k * 0.6180339887) % 1  # uneven, so that nothing cancels
        self.lu.solve_dense(self.scratch)
        p = largest(self.scratch)
        if p < 0 or fabs(self.scratch[p]) < LARGEST_INVERSE:
            return False
        if not fabs(self.scratch[p]) < INFINITY:
            self.factor_chosen(0)
            return False
        self.load_inverse_row(p)
        i = largest(self.inverse_row.value)
        if fabs(self.inverse_row.value[i]) < LARGEST_INVERSE or self.position[self.size - self.m + i] >= 0:
            return False
        self.basic[p] = self.size - self.m + i
        self.refactor()
        return True

    cdef void load_column(self, index_t j) noexcept nogil:
        cdef offset_t e
        self.column.clear()
        for e in range(self.columns.indptr[j], self.columns.indptr[j + 1]):
            add(self.column, self.columns.indices[e], self.columns.data[e])
        self.lu.solve(self.column, True)

    cdef void load_inverse_row(self, index_t p) noexcept nogil:
        self.lu.inverse_row(p, self.inverse_row)

    cdef void load_row(self, index_t p) noexcept nogil:
        cdef index_t i, j, k
        cdef offset_t e
        cdef double weight
        self.load_inverse_row(p)
        self.row.clear()
        if self.inverse_row.count > 0.3 * self.m:
            for j in range(self.size):
                if self.position[j] < 0:
                    self.row.value[j] = row_dot(self.columns, j, self.inverse_row.value)
            self.row.gather()
            self.extra_work += self.columns.nnz + 4 * self.size
            return
        for k in range(self.inverse_row.count):
            i = self.inverse_row.index[k]
            weight = self.inverse_row.value[i]
            self.extra_work += 5 * (self.rows.indptr[i + 1] - self.rows.indptr[i])
            for e in range(self.rows.indptr[i], self.rows.indptr[i + 1]):
                if self.position[self.rows.indices[e]] < 0:
                    add(self.row, self.rows.indices[e], weight * self.rows.data[e])

    cdef bint trusts(self, index_t p, index_t j) except -1 nogil:
        """Whether the loaded row p and column j agree on their pivot. If not, B has been factored anew."""
        cdef double pivot = self.column.value[p], by_row = row_dot(self.columns, j, self.inverse_row.value)
        if self.lu.updates == 0 or fabs(pivot - by_row) < 1e-7 * fabs(pivot):
            return True
        self.refactor()
        return False

    cdef int exchange(self, index_t p, index_t j) except -1 nogil:
        """Put variable j in position p. Row p of B⁻¹ and column j must be loaded."""
        self.position[self.basic[p]] = -1
        self.position[j] = p
        self.basic[p] = j
        if not self.lu.update(p, self.column.value[p]):
            self.refactor()
        return 0

    cdef void solve_basics(self, double[::1] x) noexcept nogil:
        """x_B = -B⁻¹N x_N, with one step of refinement."""
        cdef index_t p, _
        for p in range(self.m):
            x[self.basic[p]] = 0
        for _ in range(2):
            self.rows.multiply(x, self.scratch)
            self.lu.solve_dense(self.scratch)
            for p in range(self.m):
                x[self.basic[p]] -= self.scratch[p]

    cdef void price_out(self, double[::1] d) noexcept nogil:
        """d -= Mᵀ B⁻ᵀ d_B, with one step of refinement."""
        cdef index_t p, _
        for _ in range(2):
            for p in range(self.m):
                self.scratch[p] = d[self.basic[p]]
            self.lu.solve_dense_transposed(self.scratch)
            self.rows.add_transposed(-1, self.scratch, d)
        for p in range(self.m):
            d[self.basic[p]] = 0


cdef bint ends_with_slacks(Csr columns) noexcept:
    cdef index_t i, n = columns.rows - columns.columns
    cdef offset_t k
    for i in range(columns.columns if n >= 0 else 0):
        k = columns.indptr[n + i]
        if columns.indptr[n + i + 1] != k + 1 or columns.indices[k] != i or columns.data[k] != -1:
            return False
    return n >= 0


cdef index_t largest(const double[::1] v) noexcept nogil:
    """The place of a NaN, else of the largest magnitude; -1 if v is empty."""
    cdef index_t k, best = -1
    for k in range(v.shape[0]):
        if v[k] != v[k]:
            return k
        if best < 0 or fabs(v[k]) > fabs(v[best]):
            best = k
    return best
