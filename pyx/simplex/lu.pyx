"""Solves with B = L R⁻¹ U, and Forrest and Tomlin's update when one column of B is replaced.

R is a product of row operations, one for each update. Column i of B has its pivot in row i, so no
permutation is ever applied.
"""

cimport cython
from libc.math cimport fabs

from .pool cimport Pool
from .sparse_lists cimport add, append, end, find, negligible, remove, reserve

import numpy as np


cdef extern from "platform.h" nogil:
    int lowest_bit(uint64_t word)
    int highest_bit(uint64_t word)


cdef double SPARSE = 0.3  # the density below which a solve visits only the nonzeros
cdef double HYPERSPARSE = 0.08  # the same for a product with R


@cython.final
cdef class Triangle:
    """A triangular factor in the form that its solve needs."""

    def __init__(self, Pool pool, Lists lists, Py_ssize_t capacity, *, backward, unit):
        self.lists, self.backward, self.unit = lists, backward, unit
        self.inverse = pool.values(lists.count.shape[0] + 1)
        self.inverse[:] = 1
        self.order, self.turn = pool.indices(capacity + 1), pool.indices(capacity + 1)
        self.busy = pool.indices(capacity + 1)
        self.pending = np.zeros(capacity // 64 + 1, np.uint64)

    cdef void arrange(self, const index_t[::1] order) noexcept nogil:
        cdef index_t k
        self.length, self.busy_count = <index_t>order.shape[0], 0
        for k in range(self.length):
            self.order[k], self.turn[order[k]], self.busy[self.busy_count] = order[k], k, order[k]
            self.busy_count += self.lists.count[order[k]] > 0

    cdef void sweep(self, double[::1] v) noexcept nogil:
        """Solve in place, visiting every unknown that needs work."""
        cdef const index_t* order = &self.busy[0] if self.unit else &self.order[0]
        cdef Py_ssize_t i, k, length = self.busy_count if self.unit else self.length
        cdef offset_t e, visited = 0
        cdef double known
        for k in range(length):
            i = order[length - 1 - k if self.backward else k]
            if i >= 0 and v[i] != 0:
                known = v[i] * self.inverse[i]
                if fabs(known) < 1e-200:  # a long decay would end in slow subnormal numbers
                    known = 0
                v[i] = known
                for e in range(self.lists.start[i], end(self.lists, i)):
                    v[self.lists.index[e]] -= known * self.lists.value[e]
                visited += 8 + self.lists.count[i]
        self.work += visited + length + v.shape[0]

    cdef void solve(self, SparseVector v) noexcept nogil:
        """A sparse solve marks the turn of each unknown that becomes nonzero, and visits only those."""
        if max(v.density, <double>v.count / v.value.shape[0]) >= SPARSE:
            self.sweep(v.value)
            v.gather()
            return
        cdef uint64_t* pending = &self.pending[0]
        cdef const index_t* turn = &self.turn[0]
        cdef index_t i, k, word, count = 0, words = self.length // 64 + 1
        cdef offset_t e, visited = 0
        cdef double known
        cdef int bit
        for k in range(v.count):
            mark(pending, turn[v.index[k]])
        for k in range(words):
            word = words - 1 - k if self.backward else k
            while pending[word]:
                bit = highest_bit(pending[word]) if self.backward else lowest_bit(pending[word])
                pending[word] ^= <uint64_t>1 << bit
                i = self.order[64 * word + bit]
                known = v.value[i] * self.inverse[i]
                if negligible(known):
                    v.value[i] = 0
                    continue
                v.value[i], v.index[count] = known, i
                count += 1
                for e in range(self.lists.start[i], end(self.lists, i)):
                    v.value[self.lists.index[e]] -= known * self.lists.value[e]
                    mark(pending, turn[self.lists.index[e]])
                visited += self.lists.count[i]
        v.count = count
        self.work += words + 12 * count + 2 * visited


cdef inline void mark(uint64_t* bits, index_t k) noexcept nogil:
    bits[k >> 6] |= <uint64_t>1 << (k & 63)


@cython.final
cdef class LU:
    """The factors of an m × m matrix. Run `elimination`, then `adopt` its result."""

    def __init__(self, Pool pool, m, entries):
        most_updates = min(100 + m // 20, 2000)
        self.m = m
        self.elimination = Elimination(pool, m, entries)
        self.L = Triangle(pool, self.elimination.lower, m, backward=False, unit=True)
        self.Lt = Triangle(pool, Lists(pool, m, entries), m, backward=True, unit=True)
        self.U = Triangle(pool, Lists(pool, m, entries), m + most_updates, backward=True, unit=False)
        self.Ut = Triangle(pool, self.elimination.upper, m + most_updates, backward=False, unit=False)
        self.Ut.order, self.Ut.turn, self.Ut.inverse = self.U.order, self.U.turn, self.U.inverse
        self.etas = Lists(pool, most_updates, entries)
        self.etas_by_row, self.eta_sums = Lists(pool, m, entries), pool.values(most_updates)
        self.eta_row = pool.indices(most_updates)
        self.spike, self.eta = SparseVector(pool, m), SparseVector(pool, m)

    cdef int adopt(self) except -1 nogil:
        cdef index_t k
        self.L.lists.transpose(self.Lt.lists)
        self.Ut.lists.transpose(self.U.lists)
        self.L.arrange(self.elimination.order)
        self.Lt.arrange(self.elimination.order)
        self.U.arrange(self.elimination.order)
        self.Ut.length = self.m
        for k in range(self.m):
            self.U.inverse[k] = 1 / self.elimination.diagonal[k]
        self.etas.clear()
        self.etas_by_row.clear()
        self.updates = self.added = 0
        self.allowance = 20 * (self.Lt.lists.used + self.U.lists.used + self.m)
        for k in range(self.m):
            self.allowance += 2 * <offset_t>self.L.lists.count[k] * self.Ut.lists.count[k]
        self.work += 3 * self.allowance
        return 0

    cdef void solve(self, SparseVector v, bint entering) noexcept nogil:
        """v = B⁻¹ v. `entering` says that v may become a column of B."""
        cdef index_t k
        cdef double product
        self.L.solve(v)
        if v.count < HYPERSPARSE * self.m:
            apply_sparse_etas(self, v)
        else:
            for k in range(self.updates):
                product = self.eta_product(k, v.value)
                if product != 0:
                    add(v, self.eta_row[k], product)
            self.work += self.etas.used
        if entering:
            self.spike.copy(v)
        self.U.solve(v)
        note_density(v)

    cdef void inverse_row(self, index_t p, SparseVector v) noexcept nogil:
        """v = B⁻ᵀ eₚ"""
        cdef index_t k
        cdef offset_t e
        cdef double known
        v.clear()
        add(v, p, 1)
        self.Ut.solve(v)
        self.eta.copy(v)
        for k in reversed(range(self.updates)):
            known = v.value[self.eta_row[k]]
            if not negligible(known):
                for e in range(self.etas.start[k], end(self.etas, k)):
                    add(v, self.etas.index[e], known * self.etas.value[e])
        self.Lt.solve(v)
        note_density(v)
        self.work += 3 * self.updates + 10 * self.eta.count

    cdef void solve_dense(self, double[::1] v) noexcept nogil:
        """v = B⁻¹ v"""
        cdef index_t k
        self.L.sweep(v)
        for k in range(self.updates):
            v[self.eta_row[k]] += self.eta_product(k, v)
        self.U.sweep(v)

    cdef void solve_dense_transposed(self, double[::1] v) noexcept nogil:
        """v = B⁻ᵀ v"""
        cdef index_t k
        cdef offset_t e
        self.Ut.sweep(v)
        for k in reversed(range(self.updates)):
            for e in range(self.etas.start[k], end(self.etas, k)):
                v[self.etas.index[e]] += v[self.eta_row[k]] * self.etas.value[e]
        self.Lt.sweep(v)

    cdef double eta_product(self, index_t k, const double[::1] v) noexcept nogil:
        cdef offset_t e
        cdef double total = 0
        for e in range(self.etas.start[k], end(self.etas, k)):
            total += self.etas.value[e] * v[self.etas.index[e]]
        return total

    cdef bint update(self, index_t p, double pivot) except -1 nogil:
        """Replace column p by the last entering vector a, where pivot = (B⁻¹ a)ₚ, after `inverse_row(p)`.

        False if the new matrix must be factored anew.
        """
        cdef index_t i, k
        cdef double diagonal, old = 1 / self.U.inverse[p]
        self.added += self.spike.count + self.eta.count
        self.allowance -= self.added
        if self.updates == self.eta_row.shape[0] or self.allowance < 0:
            return False
        # The row operation that clears row p of U.
        reserve(self.etas, self.updates, self.eta.count)
        for k in range(self.eta.count):
            i = self.eta.index[k]
            if i != p:
                append(self.etas, self.updates, i, old * self.eta.value[i])
                reserve(self.etas_by_row, i, 1)
                append(self.etas_by_row, i, self.updates, old * self.eta.value[i])
        diagonal = self.spike.value[p] + self.eta_product(self.updates, self.spike.value)
        if not fabs(diagonal - old * pivot) < 1e-8 * fabs(diagonal):  # both follow from det B
            return False
        self.eta_row[self.updates] = p
        self.updates += 1
        strike(self.U.lists, self.Ut.lists, p)
        strike(self.Ut.lists, self.U.lists, p)
        # The spike becomes the last column of U.
        reserve(self.U.lists, p, self.spike.count)
        for k in range(self.spike.count):
            i = self.spike.index[k]
            if i != p and not negligible(self.spike.value[i]):
                append(self.U.lists, p, i, self.spike.value[i])
                reserve(self.Ut.lists, i, 1)
                append(self.Ut.lists, i, p, self.spike.value[i])
        self.U.inverse[p] = 1 / diagonal
        self.U.order[self.U.turn[p]] = -1
        self.U.turn[p] = self.U.length
        self.U.order[self.U.length] = p
        self.U.length += 1
        self.Ut.length += 1
        return True


cdef inline void note_density(SparseVector v) noexcept nogil:
    v.density += 0.05 * (<double>v.count / v.value.shape[0] - v.density)


cdef void apply_sparse_etas(LU lu, SparseVector v) noexcept nogil:
    """v = Rv. Each entry, and each change in it, is handed to the later row operations that read it."""
    cdef index_t k, i
    cdef double change
    for k in range(v.count):
        hand_on(lu, v.index[k], v.value[v.index[k]], -1)
    for k in range(lu.updates):
        if lu.eta_sums[k] != 0:
            i, change, lu.eta_sums[k] = lu.eta_row[k], lu.eta_sums[k], 0
            if not negligible(change):
                add(v, i, change)
                hand_on(lu, i, change, k)


cdef inline void hand_on(LU lu, index_t i, double value, index_t after) noexcept nogil:
    cdef offset_t e = end(lu.etas_by_row, i) - 1
    while e >= lu.etas_by_row.start[i] and lu.etas_by_row.index[e] > after:
        lu.eta_sums[lu.etas_by_row.index[e]] += lu.etas_by_row.value[e] * value
        e -= 1
    lu.work += 3 + lu.etas_by_row.count[i]


cdef void strike(Lists lists, Lists transposed, index_t p) noexcept nogil:
    """Empty list p, in both copies of a matrix."""
    cdef offset_t e
    for e in range(lists.start[p], end(lists, p)):
        remove(transposed, lists.index[e], find(transposed, lists.index[e], p))
    lists.count[p] = 0
